//! Works out which elements a list of indices selects.

use super::array::{Array, Numbers, is_run};
use super::missing::is_missing;
use super::value::{Arg, Cells, Positions, Shape, Value, describe, elements};
use crate::syntax::{Checked, Span};
use crate::text::{counted, excerpt};
use std::rc::Rc;

/// Some elements of an array, and the shape that they take.
pub struct Selection {
    pub shape: Shape,
    pub positions: Positions,
}

impl Selection {
    pub fn whole(shape: &[usize]) -> Selection {
        Selection { shape: shape.into(), positions: Positions::Run(0) }
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn position(&self, element: usize) -> f64 {
        self.positions.at(element)
    }

    /// Applies indices, where `None` is `:`. `name` is what messages call the indexed value.
    pub fn index(&self, indices: &[Option<Arg>], name: &str, span: Span) -> Checked<Selection> {
        if indices.len() > self.shape.len() {
            let given = if indices.len() == 1 { "1 index".to_owned() } else { format!("{} indices", indices.len()) };
            return Err(span
                .error(format!("`{}` {}, so it cannot take {given}", excerpt(name), describe(&self.shape)))
                .help("remove an index"));
        }
        // Leading scalar indices, the usual case in a loop, need no list of positions.
        let (mut start, mut axis) = (0, 0);
        while let Some(Some(index)) = indices.get(axis)
            && let (true, &Array::Scalar(at)) = (index.is_scalar(), &index.array)
            && in_range(at, self.shape[axis])
        {
            start = start * self.shape[axis] + at as usize - 1;
            axis += 1;
        }
        if let (true, Positions::Run(first)) = (indices[axis..].iter().all(Option::is_none), &self.positions) {
            let shape: Shape = self.shape[axis..].into();
            return Ok(Selection { positions: Positions::Run(first + start * shape.iter().product::<usize>()), shape });
        }

        let (mut shape, mut list) = (Shape::new(), vec![start as f64]);
        for (axis, &size) in self.shape.iter().enumerate().skip(axis) {
            let index = indices.get(axis).and_then(Option::as_ref);
            shape.extend_from_slice(index.map_or(&[size], |index| &index.shape));
            let len = elements(&shape, span)?;
            let chosen = match index {
                Some(index) => self.checked(index, axis, name)?,
                None => Numbers::new((1..=size).map(|at| at as f64).collect::<Vec<f64>>()),
            };
            let mut longer = Vec::with_capacity(len);
            for &outer in &list {
                let position = |&at: &f64| {
                    [outer, at].into_iter().find(|&at| is_missing(at)).unwrap_or(outer * size as f64 + at - 1.0)
                };
                longer.extend(chosen.iter().map(position));
            }
            list = longer;
        }
        list.iter_mut().filter(|at| !is_missing(**at)).for_each(|at| *at = self.position(*at as usize));
        let positions = match list.first() {
            Some(&first) if !is_run(&list) || is_missing(first) => Positions::List(Numbers::new(list)),
            first => Positions::Run(first.map_or(0, |&first| first as usize)),
        };
        Ok(Selection { shape, positions })
    }

    /// The elements of a matrix at each pair of a row and a column, in this shape.
    pub fn pairs(&self, [rows, columns]: [&Arg; 2], shape: Shape, name: &str) -> Checked<Selection> {
        let (rows, columns) = (self.checked(rows, 0, name)?, self.checked(columns, 1, name)?);
        let position = |(&row, &column): (&f64, &f64)| {
            [row, column]
                .into_iter()
                .find(|&at| is_missing(at))
                .unwrap_or((row - 1.0) * self.shape[1] as f64 + column - 1.0)
        };
        let list = rows.iter().cycle().zip(columns.iter().cycle()).take(shape.iter().product()).map(position);
        Ok(Selection { positions: Positions::List(Numbers::new(list.collect::<Vec<f64>>())), shape })
    }

    fn checked(&self, index: &Arg, axis: usize, name: &str) -> Checked<Rc<Numbers>> {
        if index.shape.len() > 1 {
            return Err(index.wrong_shape("an index must be a scalar or a vector"));
        }
        let (values, size) = (index.data("an index")?, self.shape[axis]);
        let Some(bad) = values.iter().position(|&at| !in_range(at, size) && !is_missing(at)) else { return Ok(values) };
        let (found, name) = (index.element_is(bad), excerpt(name));
        let extent = match (self.shape.len(), axis) {
            (1, _) => counted(size, "element"),
            (2, 0) => counted(size, "row"),
            (2, _) => counted(size, "column"),
            _ => format!("{size} along axis {}", axis + 1),
        };
        Err(match values[bad] {
            0.0 if !index.is_scalar() && values.iter().all(|&at| at == 0.0 || at == 1.0) => index
                .span
                .error(format!("{found}, but indices of `{name}` start at 1"))
                .help("to select by a condition, write `x[which(condition)]`"),
            at if at < 1.0 => index
                .span
                .error(format!("{found}, but indices of `{name}` start at 1"))
                .help("the first element is `x[1]`, and the last `x[length(x)]`"),
            at if at.fract() != 0.0 => index
                .span
                .error(format!("{found}, but an index of `{name}` must be a whole number"))
                .help("round it with `floor` or `round`"),
            _ => index
                .span
                .error(format!("{found}, but `{name}` has only {extent}"))
                .help(format!("keep the index from 1 to {size}")),
        })
    }

    /// The part of a value, which still knows any data that it is made of.
    pub fn part_of(&self, whole: &Value) -> Value {
        let within = |outer: &Positions| match (outer, &self.positions) {
            (Positions::Run(0), own) => own.clone(),
            (Positions::Run(first), Positions::Run(start)) => Positions::Run(first + start),
            _ => {
                let position = |at: f64| if is_missing(at) { at } else { outer.at(at as usize) };
                Positions::List(Numbers::new(
                    (0..self.len()).map(|at| position(self.position(at))).collect::<Vec<f64>>(),
                ))
            }
        };
        let cells = whole
            .cells
            .as_ref()
            .map(|own| Cells { variable: own.variable, positions: own.positions.as_ref().map(within) });
        Value { cells, ..self.read(&whole.array) }
    }

    pub fn read(&self, array: &Array) -> Value {
        let array = match &self.positions {
            Positions::Run(start) => array.slice(*start, self.len()),
            Positions::List(list) if list.iter().any(|&at| is_missing(at)) => {
                let mapped = |each: fn(f64) -> f64| list.iter().map(|&at| each(at)).collect::<Vec<f64>>();
                let gaps = Array::data(list.to_vec());
                let present = Numbers::new(mapped(|at| if is_missing(at) { 0.0 } else { at }));
                let found = if array.len() == 0 { gaps.clone() } else { array.gather(&present) };
                Array::data(mapped(|at| f64::from(is_missing(at)))).select(gaps, found)
            }
            Positions::List(list) => array.gather(list),
        };
        Value::new(&self.shape, array)
    }
}

fn in_range(index: f64, size: usize) -> bool {
    index >= 1.0 && index <= size as f64 && index.fract() == 0.0
}
