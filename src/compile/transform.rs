//! Maps between a parameter's declared scale and the unconstrained space that the optimizer sees.

use super::array::Array;
use super::emit::Emitter;
use super::library::distribution::Bounds;
use super::library::matrices::transposed;
use crate::density::primitive::Primitive::{self, *};
use std::f64::consts::LN_2;

/// The set that a parameter lives in. The last three apply along its last axis or two.
pub enum Constraint {
    Interval(Bounds),
    Ordered(Bounds),
    Simplex,
    CorrelationFactor,
}

impl Constraint {
    /// The name that saved fits know its map by. A map that changes needs a new name.
    pub fn map(&self) -> &'static str {
        match self {
            Constraint::Interval(_) => "interval",
            Constraint::Ordered(_) => "ordered",
            Constraint::Simplex => "simplex",
            Constraint::CorrelationFactor => "correlation_factor",
        }
    }

    pub fn known_bounds(&self) -> [Option<Vec<f64>>; 2] {
        let (Constraint::Interval(bounds) | Constraint::Ordered(bounds)) = self else { return [None, None] };
        bounds.each_ref().map(|bound| bound.known().map(<[f64]>::to_vec))
    }
}

/// A parameter as `rows` vectors of `n` elements, or `rows` matrices of n × n.
pub struct Transform {
    pub constraint: Constraint,
    pub rows: usize,
    pub n: usize,
}

/// Chooses by which bounds are finite. One that depends on parameters counts as finite.
fn by_bounds([low, high]: &Bounds, both: Array, lower: Array, upper: Array, neither: Array) -> Array {
    let finite =
        |bound: &Array| if bound.known().is_some() { bound.apply(Abs).below(f64::INFINITY) } else { 1.0.into() };
    finite(low).select(finite(high).select(both, lower), finite(high).select(upper, neither))
}

/// The value, and the log of its derivative.
fn from_line(u: &Array, bounds: &Bounds) -> (Array, Array) {
    let [low, high] = bounds;
    let (width, near) = (high - low, -u.apply(Abs));
    // Measure from the nearer end, to keep digits at both.
    let gap = near.apply(InvLogit) * &width;
    let between = u.above(0.0).select(high - &gap, low + &gap);
    let slope = width.ln() + (&near - near.apply(Log1pExp) * 2.0);
    (
        by_bounds(bounds, between, low + u.exp(), high - u.exp(), u.clone()),
        by_bounds(bounds, slope, u.clone(), u.clone(), 0.0.into()),
    )
}

fn to_line(x: &Array, bounds: &Bounds) -> Array {
    let (from_low, from_high) = ((x - &bounds[0]).ln(), (&bounds[1] - x).ln());
    by_bounds(bounds, &from_low - &from_high, from_low, from_high, x.clone())
}

/// A correlation matrix's Cholesky factor from the inverse tanh of its partial correlations, and
/// the log Jacobian.
pub fn correlation_factor(emitter: &mut Emitter, u: &Array, n: usize) -> (Array, Array) {
    let size = u.apply(Abs);
    let (partial, log_rest) =
        (emitter.settled(u.apply(Tanh)), emitter.settled(LN_2 - &size - (size * -2.0).apply(Log1pExp)));
    let (mut parts, mut jacobian) = (Vec::new(), emitter.sum(&log_rest, n * (n - 1) / 2) * 2.0);
    for i in 0..n {
        // The log of the length still to be shared out along the row.
        let mut log_left = Array::from(0.0);
        for k in (0..i).map(|j| i * (i - 1) / 2 + j) {
            parts.push((partial.element(k) * log_left.exp(), 1));
            jacobian = emitter.bounded(jacobian + &log_left);
            log_left = emitter.settled(log_left + log_rest.element(k));
        }
        parts.extend([(log_left.exp(), 1), (0.0.into(), n - 1 - i)]);
    }
    (emitter.join(&parts), jacobian)
}

impl Transform {
    pub fn len(&self) -> usize {
        self.rows * self.n * if matches!(self.constraint, Constraint::CorrelationFactor) { self.n } else { 1 }
    }

    /// The elements that have a coordinate of their own, in the coordinates' order.
    pub fn free_elements(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.len()).filter(|at| match self.constraint {
            Constraint::Simplex => at % self.n + 1 < self.n,
            Constraint::CorrelationFactor => at % self.n < at / self.n % self.n,
            _ => true,
        })
    }

    fn column(&self, array: &Array, k: usize) -> Array {
        array.pick((0..self.rows).map(|row| row * self.n + k))
    }

    /// The bounds of element `k` of an ordered vector, given the element before it.
    fn ordered_bounds(&self, [low, high]: &Bounds, k: usize, before: Option<&Array>) -> Bounds {
        let low = self.column(low, k);
        [before.map_or(low.clone(), |before| before.with(Max, &low)), self.column(high, k)]
    }

    /// The declared value at unconstrained `u`, and the log Jacobian.
    pub fn constrain(&self, emitter: &mut Emitter, u: &Array) -> (Array, Array) {
        let (rows, n) = (self.rows, self.n);
        let (mut parts, mut jacobian) = (Vec::<(Array, usize)>::new(), Array::from(0.0));
        match &self.constraint {
            _ if self.len() == 0 => return (u.clone(), jacobian),
            Constraint::Interval(bounds) => {
                let (x, slopes) = from_line(u, bounds);
                return (x, emitter.sum(&slopes, self.len()));
            }
            Constraint::Ordered(bounds) => {
                for k in 0..n {
                    let (x, slopes) =
                        from_line(&self.column(u, k), &self.ordered_bounds(bounds, k, parts.last().map(|(x, _)| x)));
                    let slope = emitter.sum(&slopes, rows);
                    jacobian = emitter.bounded(jacobian + slope);
                    parts.push((emitter.settled(x), rows));
                }
                return (transposed(&emitter.join(&parts), n, rows), jacobian);
            }
            Constraint::Simplex => {
                // The coordinates are log ratios to the last element.
                for row in 0..rows {
                    let ratios = emitter.join(&[(u.slice(row * (n - 1), n - 1), n - 1), (0.0.into(), 1)]);
                    let logs = &ratios - emitter.log_sum_exp(&ratios, n);
                    let slope = emitter.sum(&logs, n);
                    jacobian = emitter.bounded(jacobian + slope);
                    parts.push((logs.exp(), n));
                }
            }
            Constraint::CorrelationFactor => {
                let free = n * (n - 1) / 2;
                for row in 0..rows {
                    let (factor, slope) = correlation_factor(emitter, &u.slice(row * free, free), n);
                    jacobian = emitter.bounded(jacobian + slope);
                    parts.push((factor, n * n));
                }
            }
        }
        (emitter.join(&parts), jacobian)
    }

    /// The unconstrained coordinates of a declared value.
    pub fn unconstrain(&self, emitter: &mut Emitter, x: &Array) -> Array {
        let (n, free) = (self.n, self.free_elements());
        match &self.constraint {
            Constraint::Interval(bounds) => to_line(x, bounds),
            Constraint::Ordered(bounds) => {
                let column = |k: usize| {
                    let before = k.checked_sub(1).map(|k| self.column(x, k));
                    (to_line(&self.column(x, k), &self.ordered_bounds(bounds, k, before.as_ref())), self.rows)
                };
                transposed(&emitter.join(&(0..n).map(column).collect::<Vec<_>>()), n, self.rows)
            }
            Constraint::Simplex => (x.pick(free.clone()) / x.pick(free.map(|at| at / n * n + n - 1))).ln(),
            Constraint::CorrelationFactor => {
                let coordinate = |at: usize| {
                    let left = emitter.sum(&x.slice(at, n - at % n).square(), n - at % n);
                    let partial = x.element(at) / left.apply(Sqrt);
                    (0.5 * (partial.apply(Log1p) - (-partial).apply(Log1p)), 1)
                };
                let coordinates: Vec<_> = free.map(coordinate).collect();
                emitter.join(&coordinates)
            }
        }
    }

    /// Nonzero if a declared value is outside the bounds or out of order. A prior checks the rest.
    /// `within` compares a bound with a value: `AtMost` allows the bounds themselves, `Below` does not.
    pub fn violations(&self, emitter: &mut Emitter, x: &Array, within: Primitive) -> Array {
        let (Constraint::Interval([low, high]) | Constraint::Ordered([low, high])) = &self.constraint else {
            return 0.0.into();
        };
        let inside = low.with(within, x) * x.with(within, high) * x.apply(Abs).below(f64::INFINITY);
        let outside = emitter.sum(&inside.apply(Not), self.len());
        let later = (0..self.len()).filter(|at| at % self.n > 0 && matches!(self.constraint, Constraint::Ordered(_)));
        outside + emitter.sum(&x.pick(later.clone()).below(x.pick(later.clone().map(|at| at - 1))), later.count())
    }
}
