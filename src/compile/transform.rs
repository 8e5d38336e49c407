//! Maps between a parameter's declared scale and the unconstrained space that the optimizer sees.

use super::array::Array;
use super::circle;
use super::emit::Emitter;
use super::interval::Interval;
use super::library::matrices::transposed;
use crate::density::primitive::Primitive::{self, *};
use std::f64::consts::LN_2;

/// The set that a parameter lives in. The last three apply along its last axis or two.
pub enum Constraint {
    Interval(Interval),
    Circle(Interval),
    Ordered(Interval),
    Simplex,
    CorrelationFactor,
}

impl Constraint {
    /// The name that saved fits know its map by. A map that changes needs a new name.
    pub fn map(&self) -> &'static str {
        match self {
            Constraint::Interval(Interval { is_centred: true, .. }) => "centred_interval",
            Constraint::Ordered(Interval { is_centred: true, .. }) => "centred_ordered",
            Constraint::Interval(_) => "interval",
            Constraint::Ordered(_) => "ordered",
            Constraint::Circle(_) => "circle",
            Constraint::Simplex => "simplex",
            Constraint::CorrelationFactor => "correlation_factor",
        }
    }

    pub fn interval(&self) -> Option<&Interval> {
        match self {
            Constraint::Interval(interval) | Constraint::Circle(interval) | Constraint::Ordered(interval) => {
                Some(interval)
            }
            Constraint::Simplex | Constraint::CorrelationFactor => None,
        }
    }

    pub fn known_bounds(&self) -> [Option<Vec<f64>>; 2] {
        let known = |interval: &Interval| interval.bounds.each_ref().map(|bound| bound.known().map(<[f64]>::to_vec));
        self.interval().map_or([None, None], known)
    }
}

/// A parameter as `rows` vectors of `n` elements, or `rows` matrices of n × n.
pub struct Transform {
    pub constraint: Constraint,
    pub rows: usize,
    pub n: usize,
}

/// The Cholesky factors of `count` correlation matrices, from the inverse tanh of their partial correlations, and
/// the log Jacobian.
pub fn correlation_factors(emitter: &mut Emitter, u: &Array, count: usize, n: usize) -> (Array, Array) {
    let (size, free) = (u.apply(Abs), n * (n - 1) / 2);
    let (partial, log_rest) =
        (emitter.settled(u.apply(Tanh)), emitter.settled(LN_2 - &size - (size * -2.0).apply(Log1pExp)));
    let (mut shares, mut logs, mut jacobian) = (Vec::new(), Vec::new(), emitter.sum(&log_rest, count * free) * 2.0);
    for (matrix, i) in (0..count * n).map(|row| (row / n, row % n)) {
        // The log of the length still to be shared out along the row.
        let (mut log_left, first) = (Array::from(0.0), matrix * free + (i * i - i) / 2);
        for k in first..first + i {
            logs.push((log_left.clone(), 1));
            jacobian = emitter.bounded(jacobian + &log_left);
            log_left = emitter.settled(log_left + log_rest.element(k));
        }
        logs.push((log_left, n - i));
        shares.extend([(partial.slice(first, i), i), (1.0.into(), 1), (0.0.into(), n - 1 - i)]);
    }
    let formula = emitter.join(&shares) * emitter.join(&logs).exp();
    (if n > 1 { emitter.parameter(&formula, formula.clone(), None) } else { formula }, jacobian)
}

impl Transform {
    pub fn len(&self) -> usize {
        self.rows * self.n * if matches!(self.constraint, Constraint::CorrelationFactor) { self.n } else { 1 }
    }

    /// The element that each coordinate belongs to.
    pub fn free_elements(&self) -> impl Iterator<Item = usize> + Clone {
        let count = |at: usize| match self.constraint {
            Constraint::Circle(_) => 2,
            Constraint::Simplex => usize::from(at % self.n + 1 < self.n),
            Constraint::CorrelationFactor => usize::from(at % self.n < at / self.n % self.n),
            _ => 1,
        };
        (0..self.len()).flat_map(move |at| std::iter::repeat_n(at, count(at)))
    }

    fn column(&self, array: &Array, k: usize) -> Array {
        array.pick((0..self.rows).map(|row| row * self.n + k))
    }

    /// The interval of element `k` of an ordered vector, given the element before it.
    fn ordered_interval(&self, whole: &Interval, k: usize, before: Option<&Array>) -> Interval {
        let [low, high] = whole.bounds.each_ref().map(|bound| self.column(bound, k));
        let low = before.map_or(low.clone(), |before| before.with(Max, &low));
        Interval { bounds: [low, high], is_centred: whole.is_centred && k == 0 }
    }

    fn ordered(&self, emitter: &mut Emitter, whole: &Interval, u: &Array) -> (Array, Array) {
        let (rows, n) = (self.rows, self.n);
        let has_tails = !whole.is_line() && !whole.is_centred && whole.bounds.iter().all(|bound| bound.len() == 1);
        let (mut values, mut coordinates) = (Vec::<(Array, usize)>::new(), Vec::new());
        // The logs of the latest element's distances from the bounds of the whole.
        let (mut from_low, mut from_high, mut jacobian) = (Array::from(f64::NEG_INFINITY), None, Array::from(0.0));
        for k in 0..n {
            let own = self.ordered_interval(whole, k, values.last().map(|(x, _)| x));
            let placed = own.place(&self.column(u, k), from_high.as_ref());
            let slope = emitter.sum(&placed.slope, rows);
            jacobian = emitter.bounded(jacobian + slope);
            values.push((emitter.settled(placed.value), rows));
            if has_tails {
                let [step, left] = placed.gaps.map(|gap| emitter.settled(gap));
                from_low = emitter.settled(from_low.with(LogAddExp, step));
                coordinates
                    .push((whole.by_bounds(&from_low - &left, from_low.clone(), left.clone(), 0.0.into()), rows));
                from_high = Some(left);
            }
        }
        let x = transposed(&emitter.join(&values), n, rows);
        if !has_tails {
            return (x, jacobian);
        }
        let coordinates = transposed(&emitter.join(&coordinates), n, rows);
        (whole.with_tails(emitter, &x, &coordinates), jacobian)
    }

    /// The coordinates are log ratios to the last element.
    fn simplex(&self, emitter: &mut Emitter, u: &Array) -> (Array, Array) {
        let (n, mut logs, mut rests) = (self.n, Vec::new(), Vec::new());
        for row in 0..self.rows {
            let ratios = emitter.join(&[(u.slice(row * (n - 1), n - 1), n - 1), (0.0.into(), 1)]);
            let [top, rest] = emitter.top_and_rest(&ratios, n);
            let excess = emitter.settled((&rest - &top).apply(Log1pExp));
            let own = emitter.settled(&ratios - &top - &excess);
            rests.push((ratios.below(&top).select(own.apply(Log1mExp), rest - top - excess), n));
            logs.push((own, n));
        }
        let [logs, rests] = [logs, rests].map(|rows| {
            let joined = emitter.join(&rows);
            emitter.settled(joined)
        });
        let complement = emitter.parameter(&rests.exp(), rests.exp(), None);
        (emitter.parameter(&logs.exp(), logs.exp(), Some(complement)), emitter.sum(&logs, self.len()))
    }

    /// The declared value at unconstrained `u`, and the log Jacobian.
    pub fn constrain(&self, emitter: &mut Emitter, u: &Array) -> (Array, Array) {
        let (rows, n) = (self.rows, self.n);
        match &self.constraint {
            _ if self.len() == 0 => (u.clone(), 0.0.into()),
            Constraint::Interval(interval) => {
                let placed = interval.place(u, None);
                (interval.with_tails(emitter, &placed.value, u), emitter.sum(&placed.slope, self.len()))
            }
            Constraint::Circle(interval) => {
                let (value, extra) = circle::place(emitter, interval, u, self.len());
                (value, emitter.sum(&extra, self.len()))
            }
            Constraint::Ordered(interval) => self.ordered(emitter, interval, u),
            Constraint::Simplex if n == 1 => (1.0.into(), 0.0.into()),
            Constraint::Simplex => self.simplex(emitter, u),
            Constraint::CorrelationFactor => correlation_factors(emitter, u, rows, n),
        }
    }

    /// A value as it is shown: strictly inside its support, even if it is nearer to the edge than a float can tell.
    pub fn inside(&self, x: &Array) -> Array {
        let least = 0f64.next_up();
        match &self.constraint {
            Constraint::Interval(interval) | Constraint::Ordered(interval) if interval.is_line() => x.clone(),
            Constraint::Interval(interval) | Constraint::Circle(interval) | Constraint::Ordered(interval) => {
                interval.inside(x)
            }
            Constraint::Simplex => x.with(Max, least),
            Constraint::CorrelationFactor => {
                let floor = |at: usize| if at % self.n == at / self.n % self.n { least } else { -1.0 };
                x.with(Max, Array::data((0..self.len()).map(floor).collect::<Vec<f64>>()))
            }
        }
    }

    /// The unconstrained coordinates of a declared value.
    pub fn unconstrain(&self, emitter: &mut Emitter, x: &Array) -> Array {
        let (n, free) = (self.n, self.free_elements());
        match &self.constraint {
            Constraint::Interval(interval) => interval.coordinate(x),
            Constraint::Circle(interval) => circle::coordinates(emitter, interval, x, self.len()),
            Constraint::Ordered(whole) => {
                let column = |k: usize| {
                    let before = k.checked_sub(1).map(|k| self.column(x, k));
                    (self.ordered_interval(whole, k, before.as_ref()).coordinate(&self.column(x, k)), self.rows)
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
        let Some(Interval { bounds: [low, high], .. }) = self.constraint.interval() else { return 0.0.into() };
        let inside = low.with(within, x) * x.with(within, high) * x.apply(Abs).below(f64::INFINITY);
        let outside = emitter.sum(&inside.apply(Not), self.len());
        let later = (0..self.len()).filter(|at| at % self.n > 0 && matches!(self.constraint, Constraint::Ordered(_)));
        outside + emitter.sum(&x.pick(later.clone()).below(x.pick(later.clone().map(|at| at - 1))), later.count())
    }
}
