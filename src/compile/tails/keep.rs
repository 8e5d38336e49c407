//! Stores arrays with their tails, in the statements whose tails are wanted.

use super::note::{self, Mark, Note, Sides, Split, Survey};
use super::scaled::{self, Scaled};
use super::term::same;
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::memory::View;
use crate::density::primitive::Primitive::*;

/// The largest formula that a note holds. A larger one is worked out as logarithms at once.
const HEAVIEST: usize = 64;

fn is_link(array: &Array) -> bool {
    matches!(array.as_map(), Some((Exp | InvLogit | Phi, _)))
}

/// Whether a formula reads part of a variable, which holding it would keep from being changed in place.
fn reads_variable(array: &Array) -> bool {
    note::source(array).is_some_and(View::is_variable)
        || array.as_map().is_some_and(|(_, args)| args.iter().any(reads_variable))
}

fn split(array: &Array, sides: Sides) -> Split {
    let term = scaled::read(array);
    let low = Scaled::of(&term);
    let (is_high, Scaled { factor, ln }) = match sides {
        Sides::Lower if low.is_plain() => (0.0.into(), low),
        Sides::Lower => (0.0.into(), low.normalised()),
        Sides::Both => {
            let (low, high) = (low.normalised(), Scaled::of(&scaled::read(&(1.0 - array))).normalised());
            let is_high = high.ln.below(&low.ln);
            let nearer = Scaled::choice(&is_high, &high, &low);
            (is_high, nearer)
        }
    };
    Split { parts: [is_high, factor, ln], is_written: term.has_written_link() || sides == Sides::Both, sides }
}

impl Emitter {
    /// What becomes of the tails of a value that is made from some arrays: the sides to keep, or else any note.
    fn fate<'v>(&self, sources: impl IntoIterator<Item = &'v Array>, has_tails: bool) -> Result<Sides, Option<Mark>> {
        let surveys: Vec<Survey> = sources.into_iter().map(Survey::of).collect();
        if self.solve.is_some() || !has_tails && !surveys.iter().any(|survey| survey.has_tails) {
            return Err(None);
        }
        let Some(keepers) = &self.keepers else {
            let subtracts = surveys.iter().any(|survey| survey.subtracts);
            let marks = surveys.iter().flat_map(|survey| &survey.marks);
            self.demand.borrow_mut().link(self.site, marks.map(|(mark, sides)| (mark.site, *sides)));
            return Err(Some(Mark { site: self.site, demand: self.demand.clone(), is_link: false, subtracts }));
        };
        keepers.get(&self.site).copied().ok_or(None)
    }

    fn noted(array: Array, note: Option<Note>) -> Array {
        if let (Array::Stored(view), Some(note)) = (&array, note) {
            note.attach(view);
        }
        array
    }

    /// A parameter's value, which is the rounding of `formula`.
    pub fn parameter(&mut self, value: &Array, formula: Array, complement: Option<Array>) -> Array {
        Emitter::noted(Array::Stored(self.copy(value, value.len())), Some(Note::Parameter { formula, complement }))
    }

    /// A formula with all but its tails stored, so that to take its logarithm repeats no other work.
    fn shell(&mut self, array: &Array) -> Array {
        self.shell_beside(array, &mut Vec::new())
    }

    /// Equal parts get one shell, since what cancels is found by their being equal.
    fn shell_beside(&mut self, array: &Array, done: &mut Vec<[Array; 2]>) -> Array {
        if array.size() == 0 || note::source(array).is_some() {
            return array.clone();
        } else if let Some([_, shell]) = done.iter().find(|[part, _]| same(part, array)) {
            return shell.clone();
        }
        let shell = match array.as_map() {
            Some((primitive, args)) if Survey::of(array).has_tails => {
                let args: Vec<Array> = args.iter().map(|arg| self.shell_beside(arg, done)).collect();
                Array::map(primitive, &args.iter().collect::<Vec<&Array>>())
            }
            _ => Array::Stored(self.store(array, array.len())),
        };
        done.push([array.clone(), shell.clone()]);
        shell
    }

    fn stored_split(&mut self, array: &Array, sides: Sides) -> Split {
        let Split { parts, is_written, sides } = split(array, sides);
        let parts = parts.map(|part| match &part {
            Array::Stored(view) => Array::Stored(self.copy(&part, view.len)),
            Array::Formula(node) => Array::Stored(self.store(&part, node.len)),
            _ => part,
        });
        Split { parts, is_written, sides }
    }

    /// A copy of an array in a slot of its own. Its note holds no formula, so a loop builds no chain of them.
    pub fn copy_with_tails(&mut self, array: &Array) -> Array {
        match self.fate([array], false) {
            Ok(sides) => {
                let shell = self.shell(array);
                let (copy, split) = (self.copy(&shell, array.len()), self.stored_split(&shell, sides));
                Emitter::noted(Array::Stored(copy), (!split.parts[2].is(0.0)).then_some(Note::Split(split)))
            }
            Err(mark) => Emitter::noted(Array::Stored(self.copy(array, array.len())), mark.map(Note::Dropped)),
        }
    }

    fn store_with_tails(&mut self, array: &Array) -> Array {
        match (self.fate([array], false), array.len()) {
            (Ok(_), len) => match Survey::of(array).weight {
                weight if weight > HEAVIEST || reads_variable(array) => self.copy_with_tails(array),
                weight => {
                    let formula = self.shell(array);
                    Emitter::noted(Array::Stored(self.copy(&formula, len)), Some(Note::Formula { formula, weight }))
                }
            },
            (Err(mark), len) => {
                let note = mark.map(|mark| Note::Dropped(Mark { is_link: is_link(array), ..mark }));
                Emitter::noted(Array::Stored(self.store(array, len)), note)
            }
        }
    }

    /// [`Emitter::settled`], for the model's own values.
    pub fn settled_with_tails(&mut self, array: Array) -> Array {
        if Emitter::would_settle(&array) { self.store_with_tails(&array) } else { array }
    }

    /// [`Emitter::bounded`], for the model's own values.
    pub fn bounded_with_tails(&mut self, array: Array) -> Array {
        if Emitter::is_too_large(&array) { self.store_with_tails(&array) } else { array }
    }

    /// The value of a variable that is given a new one whole.
    pub fn assigned_with_tails(&mut self, array: &Array) -> Option<Array> {
        (Emitter::would_settle(array) || matches!(Note::of(array).as_deref(), Some(Note::Formula { .. })))
            .then(|| self.fate([array], false))
            .filter(|fate| !matches!(fate, Err(None)))
            .map(|_| self.copy_with_tails(array))
    }

    /// [`Emitter::join`], for the model's own values.
    pub fn join_with_tails(&mut self, parts: &[(Array, usize)]) -> Array {
        let is_new = parts.iter().filter(|(_, len)| *len > 0).count() > 1;
        match self.fate(parts.iter().map(|(array, _)| array), false) {
            Ok(sides) if is_new => self.join_splits(parts, sides),
            Err(Some(mark)) if is_new => Emitter::noted(self.join(parts), Some(Note::Dropped(mark))),
            _ => self.join(parts),
        }
    }

    fn join_splits(&mut self, parts: &[(Array, usize)], sides: Sides) -> Array {
        let splits: Vec<Split> = parts.iter().map(|(array, _)| split(array, sides)).collect();
        let joined = [0, 1, 2].map(|k| {
            let own: Vec<_> =
                splits.iter().zip(parts).map(|(split, (_, len))| (split.parts[k].clone(), *len)).collect();
            match own.first() {
                Some(&(Array::Scalar(first), _)) if own.iter().all(|(part, _)| part.is(first)) => first.into(),
                _ => self.join(&own),
            }
        });
        let is_written = splits.iter().any(|split| split.is_written);
        Emitter::noted(self.join(parts), Some(Note::Split(Split { parts: joined, is_written, sides })))
    }

    /// Readies the note of a variable of `len` elements for some `new` ones. If the tails are kept, it
    /// returns the writes that the note needs too: each an array of the new elements' length, and where it goes.
    pub fn note_for_overwrite(&mut self, old: &Array, len: usize, new: &Array) -> (Option<Note>, Vec<(View, Array)>) {
        let sides = match self.fate([old, new], false) {
            Ok(sides) => sides,
            Err(mark) => return (mark.map(Note::Dropped), Vec::new()),
        };
        let new = self.stored_split(new, sides);
        let is_own = matches!(old, Array::Stored(view) if view.is_unique() && view.is_whole() && view.len == len);
        let mut whole = match Note::of(old).as_deref() {
            Some(Note::Split(split)) if is_own && split.sides == sides => split.clone(),
            _ => self.stored_split(old, sides),
        };
        if let (true, Array::Stored(view)) = (is_own, old) {
            view.set_note(None);
        }
        let mut writes = Vec::new();
        for (part, new) in whole.parts.iter_mut().zip(new.parts) {
            let view = match &*part {
                &Array::Scalar(value) if new.is(value) => continue,
                Array::Stored(view) if view.is_unique() && view.len == len => view.clone(),
                shared => self.copy(shared, len),
            };
            *part = Array::Stored(view.clone());
            writes.push((view, new));
        }
        whole.is_written |= new.is_written;
        (Some(Note::Split(whole)), writes)
    }

    /// A value that was worked out from `source`, with the formula for it that `exact` gives if that is wanted.
    fn with_formula(
        &mut self,
        value: Array,
        (source, has_tails): (&Array, bool),
        exact: &dyn Fn(&mut Emitter, Scaled, Sides) -> Array,
    ) -> Array {
        let note = match self.fate([source], has_tails) {
            _ if value.known().is_some() || source.len() == 1 => return value,
            Err(None) => return value,
            Err(Some(mark)) => Note::Dropped(mark),
            Ok(sides) => {
                let Scaled { factor, ln } = Scaled::of(&scaled::read(source)).normalised();
                let scaled = Scaled { factor: self.settled(factor), ln: self.settled(ln) };
                Note::Formula { formula: exact(self, scaled, sides), weight: 1 }
            }
        };
        Emitter::noted(Array::Stored(self.store(&value, value.len())), Some(note))
    }

    pub fn sum_with_tails(&mut self, array: &Array, len: usize) -> Array {
        let value = self.sum(array, len);
        self.with_formula(value, (array, false), &|emitter, Scaled { factor, ln }, sides| {
            if factor.is(1.0) && sides == Sides::Lower {
                return emitter.log_sum_exp(&ln, len).exp();
            } else if factor.is(1.0) {
                // The largest comes last, so that to take it off again leaves the rest whole.
                let [top, rest] = emitter.top_and_rest(&ln, len);
                return rest.exp() + top.exp();
            }
            let top = emitter.reduce(Max, &ln, len);
            let top = emitter.settled(top.apply(Abs).below(f64::INFINITY).select(&top, 0.0));
            let rest = emitter.sum(&(factor * (ln - &top).exp()), len);
            emitter.settled(rest) * top.exp()
        })
    }

    pub fn product_with_tails(&mut self, array: &Array, len: usize) -> Array {
        let value = self.reduce(Multiply, array, len);
        self.with_formula(value, (array, true), &|emitter, Scaled { factor, ln }, _| {
            let ln = emitter.sum(&ln, len);
            emitter.reduce(Multiply, &factor, len) * emitter.settled(ln).exp()
        })
    }

    /// The largest of some logs, and the log of the sum of the others.
    pub fn top_and_rest(&mut self, logs: &Array, len: usize) -> [Array; 2] {
        let top = self.reduce(Max, logs, len);
        let is_less = logs.below(&top);
        let ties = (len as f64 - 1.0) - self.sum(&is_less, len);
        let rest = self.log_sum_exp(&is_less.select(logs, f64::NEG_INFINITY), len).with(LogAddExp, ties.ln() + &top);
        [top, self.settled(rest)]
    }
}
