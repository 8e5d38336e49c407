//! A `periodic` value as the direction of a point in a plane, so that its range has no ends.
//!
//! The point's distance from the origin is one more coordinate, with a density of its own that integrates to 1. So
//! neither the posterior nor the evidence is changed.

use super::array::Array;
use super::emit::Emitter;
use super::interval::Interval;
use super::library::matrices::transposed;
use crate::density::primitive::Primitive::{Atan2, Cos, Sin};
use std::f64::consts::TAU;

/// The distance has a χ distribution with so many degrees of freedom. Fewer would make a well-known angle a sharp
/// wedge, and more would make an unknown one a thin ring.
const DEGREES: f64 = 10.0;

/// The `len` values at some pairs of coordinates, and the log density that each pair adds.
pub fn place(emitter: &mut Emitter, interval: &Interval, pairs: &Array, len: usize) -> (Array, Array) {
    let [low, high] = &interval.bounds;
    let [x, y] = [0, 1].map(|side| pairs.pick((0..len).map(|at| 2 * at + side)));
    let (square, per_radian) = (emitter.settled(x.square() + y.square()), (high - low) / TAU);
    let constant = (0.5 * DEGREES - 1.0) * 2f64.ln() + libm::lgamma(0.5 * DEGREES);
    let extra = square.ln() * (0.5 * DEGREES - 1.0) - &square * 0.5 + (per_radian.ln() - constant);
    (low * 0.5 + high * 0.5 + y.with(Atan2, x) * per_radian, extra)
}

/// Pairs of coordinates that give some values, at the likeliest distance.
pub fn coordinates(emitter: &mut Emitter, interval: &Interval, values: &Array, len: usize) -> Array {
    let [low, high] = &interval.bounds;
    let angle = emitter.settled(((values - low) / (high - low) - 0.5) * TAU);
    let sides = [Cos, Sin].map(|side| (angle.apply(side) * (DEGREES - 1.0).sqrt(), len));
    transposed(&emitter.join(&sides), 2, len)
}
