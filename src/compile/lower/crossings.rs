//! Finds the times at which a function of `t` and data crosses a level, so that the solver can
//! restart there and never steps over a short pulse.

use crate::compile::array::Array;
use crate::compile::memory::View;
use crate::density::primitive::Primitive::*;
use crate::limits;

pub struct Crossings {
    pub time: View,
    /// The first and last time of the solve.
    pub span: (f64, f64),
    pub found: Vec<f64>,
    /// Steps of the search so far, which is bounded like the solve itself.
    pub effort: usize,
}

impl Crossings {
    /// Whether an array is a function of `t` and data, and of nothing else.
    pub fn reads_only_time(&self, array: &Array) -> bool {
        match (array, array.as_map()) {
            (Array::Stored(view), _) => view.shares_slot(&self.time),
            (_, Some((_, args))) => args.iter().all(|arg| arg.known().is_some() || self.reads_only_time(arg)),
            _ => false,
        }
    }

    /// Records where `formula`, which reads only the time, equals the known `level`.
    pub fn search(&mut self, formula: &Array, level: &Array) {
        self.effort += level.len();
        if self.effort > 100 * limits::SOLVER_STEPS {
            return;
        }
        let Some((primitive, args)) = formula.as_map() else {
            let (first, last) = self.span;
            return self
                .found
                .extend(level.known().unwrap_or_default().iter().filter(|&&time| time > first && time < last));
        };
        let known = |k: usize| args[k].known().is_some();
        match (primitive, args) {
            (Negate, [a]) => self.search(a, &-level),
            (Abs | Square, [a]) => {
                let size = if primitive == Square { level.apply(Sqrt) } else { level.clone() };
                self.search(a, &size);
                self.search(a, &-size);
            }
            (Floor | Ceil, [a]) => {
                [-1.0, 0.0, 1.0].into_iter().for_each(|shift| self.search(a, &(level.apply(Floor) + shift)))
            }
            (Add, [a, b] | [b, a]) if b.known().is_some() => self.search(a, &(level - b)),
            (Multiply, [a, b] | [b, a]) if b.known().is_some() => self.search(a, &(level / b)),
            (Subtract, [a, b]) if known(1) => self.search(a, &(level + b)),
            (Subtract, [a, b]) if known(0) => self.search(b, &(a - level)),
            (Divide, [a, b]) if known(1) => self.search(a, &(level * b)),
            (ProductPlus, [a, b, c]) if known(2) => self.search(&(a * b), &(level - c)),
            (ProductMinus, [a, b, c]) if known(2) => self.search(&(a * b), &(level + c)),
            (MinusProduct, [a, b, c]) if known(2) => self.search(&(a * b), &(c - level)),
            (Remainder, [a, Array::Scalar(period)]) => {
                let ends = [self.span.0, self.span.1].map(|time| at_time(a, time) / *period);
                let cycles = ends.iter().filter_map(Array::known).flatten();
                let (first, last) = cycles
                    .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &cycle| (low.min(cycle), high.max(cycle)));
                for cycle in 0..((last - first + 2.0) as usize).min(limits::SOLVER_STEPS) {
                    let wrap = (first.floor() + cycle as f64) * period;
                    self.search(a, &wrap.into());
                    self.search(a, &(level + wrap));
                }
            }
            _ => {}
        }
    }
}

/// The value of a formula that reads only the time.
fn at_time(formula: &Array, time: f64) -> Array {
    match formula.as_map() {
        Some((primitive, args)) => Array::map(
            primitive,
            &args.iter().map(|arg| at_time(arg, time)).collect::<Vec<_>>().iter().collect::<Vec<_>>(),
        ),
        None if formula.known().is_some() => formula.clone(),
        None => time.into(),
    }
}
