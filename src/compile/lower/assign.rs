//! Assignments to variables and to their parts.

use super::{Bound, Lowering};
use crate::compile::array::{Array, Numbers};
use crate::compile::index::Selection;
use crate::compile::memory::View;
use crate::compile::missing;
use crate::compile::value::{Arg, Positions, Value};
use crate::syntax::Checked;
use crate::syntax::ast::{Expr, Operator, Place};
use std::rc::Rc;

impl<'a> Lowering<'a> {
    /// The elements that a place stands for, and a value that fits them.
    pub(super) fn destination(&mut self, place: &'a Place, value: &'a Expr) -> Checked<(Selection, Arg<'a>)> {
        let mut selection = Selection::whole(&self.value_of(&place.name)?.shape);
        for indices in &place.indices {
            selection = self.select(&selection, indices, place.name.span, place.span)?;
        }
        if let Positions::List(list) = &selection.positions
            && let Some(cell) = missing::first(list)
        {
            return Err(self.context.missing(cell, place.span));
        }
        let value = self.arg(value)?;
        if !value.is_scalar() && value.shape != selection.shape {
            let left = Arg { value: Value::new(&selection.shape, 0.0.into()), span: place.span, context: self.context };
            return Err(left
                .mismatch(&value)
                .help("the value must have the shape of what it is given to, or be a scalar"));
        }
        Ok((selection, value))
    }

    pub(super) fn assign(&mut self, place: &'a Place, operator: Option<Operator>, value: &'a Expr) -> Checked<()> {
        let (selection, mut value) = self.destination(place, value)?;
        let Bound::Variable { value: mut whole, depth } = std::mem::take(&mut self.bound[place.name.id]) else {
            return Err(place.name.span.error(format!("`{}` cannot be changed here", place.name.text)));
        };
        if let Some(operator) = operator {
            if let Positions::List(list) = &selection.positions
                && crate::math::stats::sorted(list.iter().copied()).windows(2).any(|pair| pair[0] == pair[1])
            {
                return Err(place
                    .span
                    .error("an index is repeated, so it is unclear how often this applies")
                    .help("use a `for` loop"));
            }
            let old = Arg { value: selection.read(&whole.array), span: place.span, context: self.context };
            value.value = self.binary(operator, &old, &value, place.span)?;
        }
        let is_whole = selection.len() == whole.len() && matches!(selection.positions, Positions::Run(_));
        let stays = whole.cells.take().filter(|_| operator.is_none() && (!is_whole || self.masks.len() > depth));
        let cells = self.shared_cells(stays.iter().chain(&value.cells), place.span);
        let mut new = value.value.array;
        if self.masks.len() > depth {
            new = self.masked(new, selection.read(&whole.array).array);
        }
        if is_whole {
            whole.array = 0.0.into();
            let new = new.slice(0, selection.len());
            whole = match self.emitter.assigned_with_tails(&new) {
                Some(array) => Value { array, ..whole },
                None => self.kept(Value { array: new, ..whole }),
            };
        } else if selection.len() > 0 {
            self.emitter.afford(if whole.array.len() == 1 { whole.len() } else { 0 }, place.span)?;
            self.overwrite(&mut whole, &selection, new);
        }
        // The axes of a variable stay its own, but its elements are no longer those of any data.
        let trail = whole.trail.take().filter(|trail| trail.places.is_none());
        self.bound[place.name.id] = Bound::Variable { value: Value { cells, trail, ..whole }, depth };
        Ok(())
    }

    /// Changes some elements, in place if nothing else refers to the array.
    fn overwrite(&mut self, whole: &mut Value, selection: &Selection, mut new: Array) {
        let len = whole.len();
        if let (Some(&[value]), Some(_)) = (whole.array.known(), new.known()) {
            whole.array = Array::Data(Numbers::new(vec![value; len]));
        }
        if let (Array::Data(values), Some(new)) = (&mut whole.array, new.known()) {
            self.emitter.spend_once(if Rc::strong_count(values) > 1 { len } else { 0 });
            let values = Numbers::make_mut(values);
            (0..selection.len())
                .zip(new.iter().cycle())
                .for_each(|(i, &value)| values[selection.position(i) as usize] = value);
            return;
        }
        let (note, writes) = self.emitter.note_for_overwrite(&whole.array, len, &new);
        // Work the new value out first, so that it no longer refers to the old one.
        new = match (&new, &whole.array) {
            (Array::Stored(view), Array::Stored(own)) if view.shares_slot(own) => {
                Array::Stored(self.emitter.copy(&new, view.len))
            }
            (Array::Formula(node), _) => Array::Stored(self.emitter.store(&new, node.len)),
            _ => new.clone(),
        };
        let own = match &whole.array {
            Array::Stored(view) if view.is_unique() && view.len == len => view.clone(),
            shared => self.emitter.copy(shared, len),
        };
        for (into, new) in writes.iter().chain([&(own.clone(), new)]) {
            self.write_selection(into, selection, new);
        }
        own.mark_variable();
        own.set_note(note.map(|note| Rc::new(note) as _));
        whole.array = Array::Stored(own);
    }

    pub(super) fn write_selection(&mut self, into: &View, selection: &Selection, new: &Array) {
        match &selection.positions {
            Positions::Run(start) => self.emitter.write(new, &into.slice(*start, selection.len())),
            Positions::List(list) => self.emitter.write_at(new, into, list),
        }
    }
}
