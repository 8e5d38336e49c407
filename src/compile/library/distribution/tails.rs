//! The probability beyond a value, or between two.

use super::{Bounds, Distribution, INFINITY, mix, plain_support};
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::library::weights::Weights;
use crate::compile::tails::signed;
use crate::density::primitive::Primitive::*;
use std::f64::consts::LN_2;

impl Distribution {
    /// log P(X > x) if `upper`, otherwise log P(X ≤ x).
    pub fn log_tail(&self, emitter: &mut Emitter, x: &Array, upper: bool) -> Array {
        let tail = self.tail(emitter, x, upper);
        self.where_valid(emitter, tail)
    }

    fn tail(&self, emitter: &mut Emitter, x: &Array, upper: bool) -> Array {
        match self {
            Distribution::Plain { family, arguments, .. } => {
                let [low, high] = plain_support(family.support, arguments);
                let (x, before) = if self.is_discrete() { (x.apply(Floor), Below) } else { (x.clone(), AtMost) };
                let (none, all) = if upper { (0.0, -INFINITY) } else { (-INFINITY, 0.0) };
                // A value that rounds onto 0 or 1 is still inside.
                let is_before = if low.is(0.0) { signed(&x) } else { x.clone() }.with(before, low);
                let is_past = if high.is(1.0) { signed(&(1.0 - &x)).with(AtMost, 0.0) } else { high.with(AtMost, &x) };
                let within = family.tail.map_or(f64::NAN.into(), |tail| tail(&x, arguments, upper));
                let tail = is_before.select(none, is_past.select(all, within));
                x.with(Equal, &x).select(tail, &x)
            }
            Distribution::Mixture { weights: Weights::Cuts { x: centre, edges }, .. } if x.known().is_some() => {
                let codes = x.known().unwrap_or_default();
                let edge = edges.pick(codes.iter().map(|&code| (code as usize).min(edges.len() - 1)));
                x.with(Equal, x).select(-(if upper { edge - centre } else { centre - edge }).apply(Log1pExp), x)
            }
            Distribution::Mixture { weights, parts } => {
                mix(emitter, weights, parts, |emitter, part| part.tail(emitter, x, upper))
            }
        }
    }

    /// The bound just outside the lower one: for counts, both ends are included.
    fn just_below(&self, low: &Array) -> Array {
        if self.is_discrete() { low.apply(Ceil) - 1.0 } else { low.clone() }
    }

    /// The log probability between two bounds, from whichever tail keeps its digits.
    pub fn log_mass(&self, emitter: &mut Emitter, bounds: &Bounds) -> Array {
        match self {
            Distribution::Mixture { weights, parts } if !self.is_categorical() => {
                mix(emitter, weights, parts, |emitter, part| part.log_mass(emitter, bounds))
            }
            // Its only bounds are those of its own support.
            _ if !self.has_tails() => 0.0.into(),
            _ => self.mass_by_tails(emitter, bounds),
        }
    }

    fn mass_by_tails(&self, emitter: &mut Emitter, [low, high]: &Bounds) -> Array {
        /// A log density that changes by less is level. The tails then differ in their last digits, if at all.
        const LEVEL: f64 = 1e-4;

        let low = self.just_below(low);
        let mut tail = |x: &Array, upper: bool| {
            let tail = self.tail(emitter, x, upper);
            emitter.bounded(tail)
        };
        if low.is(-INFINITY) {
            return if high.is(INFINITY) { 0.0.into() } else { tail(high, false) };
        }
        let from_low = tail(&low, true);
        if high.is(INFINITY) {
            return from_low;
        }
        let is_upper = from_low.below(-LN_2);
        let (larger, smaller) =
            (is_upper.select(&from_low, tail(high, false)), is_upper.select(tail(high, true), tail(&low, false)));
        let larger = emitter.bounded(larger);
        let gap = emitter.bounded(smaller - &larger);
        let mut mass = larger.with(Equal, -INFINITY).select(&larger, &larger + gap.apply(Log1mExp));
        if !self.is_categorical() {
            let whole = |x: Array| if self.is_discrete() { x.apply(Floor) } else { x };
            let (first, last) = (&low + f64::from(self.is_discrete()), whole(high.clone()));
            let places = [first.clone(), whole(0.5 * first + 0.5 * &last), last.clone()];
            let [first, middle, end] = places.each_ref().map(|x| {
                let density = self.within_support(emitter, x);
                emitter.bounded(density)
            });
            let is_level = (&first - &middle).apply(Abs).with(Max, (&end - &middle).apply(Abs)).below(LEVEL);
            // There the mass is the width times the density's mean, by Simpson's rule or its twin for counts.
            let mean = match self.is_discrete() {
                true => mean_over_counts(&places, &[first, middle, end]),
                false => (first + 4.0 * middle + end) / 6.0,
            };
            mass = is_level.select(mean + (last - &low).ln(), mass);
        }
        emitter.bounded(mass)
    }

    /// log P(X > x) if `upper`, otherwise log P(X ≤ x), counting only what lies within any bounds.
    pub fn log_tail_within(&self, emitter: &mut Emitter, x: &Array, upper: bool, bounds: Option<&Bounds>) -> Array {
        let Some([low, high]) = bounds else { return self.tail(emitter, x, upper) };
        match self {
            Distribution::Mixture { weights, parts } if !self.is_categorical() => {
                mix(emitter, weights, parts, |emitter, part| part.log_tail_within(emitter, x, upper, bounds))
            }
            _ => {
                let next = if self.is_discrete() { x.apply(Floor) + 1.0 } else { x.clone() };
                let part = if upper { [low.with(Max, next), high.clone()] } else { [low.clone(), high.with(Min, x)] };
                part[1].below(&part[0]).select(-INFINITY, self.log_mass(emitter, &part))
            }
        }
    }
}

/// The mean of the parabola through three heights, over the whole numbers from the first place to the last.
/// With fewer than three of those, the middle place is the first.
fn mean_over_counts([low, centre, high]: &[Array; 3], [first, middle, end]: &[Array; 3]) -> Array {
    let rise = |from: &Array, run: Array| (middle - from) / run.with(Max, 1.0);
    (first + end) * 0.5 + (rise(first, centre - low) + rise(end, high - centre)) * ((high - low - 1.0) / 6.0)
}
