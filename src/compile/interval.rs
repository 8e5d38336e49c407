//! The maps from the line onto an interval. None measures a value from a bound that is far from it.

use super::array::Array;
use super::emit::Emitter;
use super::tails::ln_width;
use crate::density::primitive::Primitive::*;

/// A bound this many times as large as a value leaves it ten digits, and fewer in the search's own sums.
pub const FAR: f64 = 1e6;
/// Over a greater width, a share of it can underflow while the gap is still an ordinary number.
const VAST_WIDTH: f64 = 1e100;
/// Nearer to zero than this share of its bounds, a centred value is its own coordinate to the last digit.
const STRAIGHT: f64 = 1e-100;

#[derive(Clone)]
pub struct Interval {
    pub bounds: [Array; 2],
    /// Whether elements with 0 between their bounds have their coordinate's origin there, and slope 1.
    pub is_centred: bool,
}

/// A value, with the logs of its derivative and of its distances from the bounds.
pub struct Placed {
    pub value: Array,
    pub slope: Array,
    pub gaps: [Array; 2],
}

fn is_finite(bound: &Array) -> Array {
    // One that depends on parameters counts as finite.
    if bound.known().is_some() { bound.apply(Abs).below(f64::INFINITY) } else { 1.0.into() }
}

impl Interval {
    /// Chooses by which bounds are finite.
    pub fn by_bounds(&self, both: Array, lower: Array, upper: Array, neither: Array) -> Array {
        let [low, high] = self.bounds.each_ref().map(is_finite);
        low.select(high.select(both, lower), high.select(upper, neither))
    }

    pub fn is_line(&self) -> bool {
        self.bounds.iter().all(|bound| bound.all(f64::is_infinite))
    }

    /// Whether the plain map already has its origin at 0, and coordinates of a size that a search can work with.
    pub fn is_symmetric(&self) -> bool {
        const WIDEST: f64 = 1e50;
        (&self.bounds[0] + &self.bounds[1]).all(|sum| sum == 0.0) && self.bounds[1].all(|high| high < WIDEST)
    }

    /// True where the data puts 0 strictly inside, and gives some bound.
    pub fn spans_zero(&self) -> Array {
        let [low, high] = &self.bounds;
        let spans = low.below(0.0) * high.above(0.0) * (is_finite(low) + is_finite(high));
        if spans.known().is_some() { spans } else { 0.0.into() }
    }

    /// Where the centred map applies, the sum of the bounds' reciprocal sizes, and each one's share of that.
    fn centring(&self) -> Option<(Array, Array, [Array; 2])> {
        let [below, above] = self.bounds.each_ref().map(|bound| 1.0 / bound.apply(Abs));
        let rate = &below + &above;
        self.is_centred.then(|| (self.spans_zero(), rate.clone(), [below / &rate, above / &rate]))
    }

    /// The value at the coordinate `u`. The log of the width is given if it is known better than from the bounds.
    pub fn place(&self, u: &Array, known_width: Option<&Array>) -> Placed {
        let [low, high] = &self.bounds;
        let (width, near) = (high - low, -u.apply(Abs));
        let ln_width = known_width.cloned().unwrap_or_else(|| ln_width(low, high));
        let between = if self.is_symmetric() {
            high * (u * 0.5).apply(Tanh)
        } else {
            // From the nearer end, to keep digits at both.
            let is_vast = width.known().is_some() && !width.all(|width| width < VAST_WIDTH);
            let gap =
                if is_vast { (&ln_width + &near - near.apply(Log1pExp)).exp() } else { near.apply(InvLogit) * &width };
            u.above(0.0).select(high - &gap, low + &gap)
        };
        let one_sided = |both: Array| self.by_bounds(both, u.clone(), u.clone(), 0.0.into());
        let mut placed = Placed {
            value: self.by_bounds(between, low + u.exp(), high - u.exp(), u.clone()),
            slope: one_sided(&ln_width + (&near - near.apply(Log1pExp) * 2.0)),
            gaps: [-u, u.clone()].map(|away| one_sided(&ln_width - away.apply(Log1pExp))),
        };
        if let Some((applies, rate, [below, above])) = self.centring() {
            let near = -(u * &rate).apply(Abs);
            let room = u.above(0.0).select(&below * near.exp() + &above, &above * near.exp() + &below);
            let curved = -near.apply(ExpM1) / (&room * rate) * u.apply(Sign);
            placed.value =
                applies.select(near.above(-STRAIGHT).select(u, curved.with(Max, low).with(Min, high)), placed.value);
            placed.slope = applies.select(near - 2.0 * room.ln(), placed.slope);
        }
        placed
    }

    pub fn coordinate(&self, x: &Array) -> Array {
        let [low, high] = &self.bounds;
        let (from_low, from_high) = ((x - low).ln(), (high - x).ln());
        let plain = self.by_bounds(&from_low - &from_high, from_low, from_high, x.clone());
        let Some((applies, rate, _)) = self.centring() else { return plain };
        let curved = ((-x / low).apply(Log1p) - (-x / high).apply(Log1p)) / &rate;
        applies.select((x * rate).apply(Abs).below(STRAIGHT).select(x, curved), plain)
    }

    /// The `value` at the coordinate `u`, stored with its distances from the bounds.
    pub fn with_tails(&self, emitter: &mut Emitter, value: &Array, u: &Array) -> Array {
        if self.is_line() {
            return value.clone();
        }
        let ([low, high], [rest, share]) = (&self.bounds, [-u, u.clone()].map(|u| u.apply(InvLogit)));
        let formula = self.by_bounds(low * &rest + high * &share, low + u.exp(), high - u.exp(), u.clone());
        let formula =
            if self.is_centred { self.spans_zero().select(emitter.settled(value.clone()), formula) } else { formula };
        let complement = (low.is(0.0) && high.is(1.0)).then(|| emitter.parameter(&rest, rest.clone(), None));
        emitter.parameter(value, formula, complement)
    }

    /// A value moved off any bound that the data gives and that it was rounded onto.
    pub fn inside(&self, x: &Array) -> Array {
        let next = |bound: &Array, step: fn(f64) -> f64| {
            Some(Array::data(bound.known()?.iter().copied().map(step).collect::<Vec<f64>>()))
        };
        let limits = [(Max, next(&self.bounds[0], f64::next_up)), (Min, next(&self.bounds[1], f64::next_down))];
        limits.into_iter().fold(x.clone(), |x, (keep, limit)| limit.map_or(x.clone(), |limit| x.with(keep, limit)))
    }
}
