//! Finds where the density is above zero, when draws from the start all miss it.

use super::{Model, gradient};
use crate::Result;
use crate::compile::{Input, Output};
use crate::engine::{Points, centre_and_scale};
use crate::math::stats;
use std::time::Instant;

/// Points that walk toward the support, each on its own so that none of its pieces is favoured, and their most steps.
const WALKERS: usize = 256;
const STEPS: usize = 400;
/// A step goes this many times as far as would just reach the support, were the shortfall linear. So it ends inside.
const OVERSHOOT: f64 = 1.3;
/// The longest step along any coordinate, in the start's scales.
const STRIDE: f64 = 2.0;
/// Where no walker arrives, so many batches of so many numbers are drawn from the start, or until so many have hit.
const BATCHES: u64 = 32;
const BATCH: usize = 1 << 16;
const ENOUGH_HITS: usize = 16;
/// Points that are evaluated between two looks at the clock.
const SLICE: usize = 64;

/// Moves a point by Polyak's step down a shortfall. Its direction keeps clear of the last one, in `course`, so that it
/// does not zigzag along a narrow wedge (Camerini, Fratta and Maffioli 1975).
fn step(point: &mut [f64], course: &mut [f64], shortfall: f64, gradient: &[f64], scale: &[f64]) {
    let slopes: Vec<f64> = gradient.iter().zip(scale).map(|(slope, scale)| slope * scale).collect();
    let kept = (-stats::dot(&slopes, course) / stats::dot(course, course)).max(0.0);
    course.iter_mut().zip(&slopes).for_each(|(own, slope)| *own = slope + kept * *own);
    // Straight back, as from the far side of a thin slab, leaves no direction to keep.
    if !(stats::dot(course, course) > f64::EPSILON * stats::dot(&slopes, &slopes)) {
        course.copy_from_slice(&slopes);
    }
    let longest = STRIDE / course.iter().fold(0.0, |most: f64, own| most.max(own.abs()));
    let length = (OVERSHOOT * shortfall / stats::dot(course, course)).min(longest);
    if length.is_finite() {
        point.iter_mut().zip(&*course).zip(scale).for_each(|((own, slope), scale)| *own -= length * slope * scale);
    }
}

impl Model {
    /// Those of some points that have a density, up to the slice that brings `enough`, or until patience runs out.
    fn inside(&self, points: &Points, enough: usize, began: Instant) -> Points {
        let mut inside = Points::empty(points.dimension());
        for slice in points.as_slice().chunks(SLICE * points.dimension()) {
            let own = slice.chunks_exact(points.dimension()).zip(self.totals(slice));
            own.filter(|(_, total)| total.value.is_finite()).for_each(|(point, _)| inside.extend(point));
            if inside.len() >= enough || Model::has_tried_enough(began.elapsed()) {
                break;
            }
        }
        inside
    }

    /// Where some of the `starts` come to by following an output down to 0.
    pub(super) fn walk(&self, output: Output, starts: &Points, mut points: Points, began: Instant) -> Result<Points> {
        let (program, n) = (self.program(Input::Unconstrained, output)?.0, self.dimension());
        let scale = centre_and_scale(starts).1;
        let mut courses = vec![0.0; points.as_slice().len()];
        for _ in 0..STEPS {
            let (shortfalls, gradients) = gradient::split(&program, points.as_slice(), n);
            if !shortfalls.iter().any(|own| *own > 0.0) || Model::has_tried_enough(began.elapsed()) {
                break;
            }
            let walkers = points.as_mut_slice().chunks_exact_mut(n).zip(courses.chunks_exact_mut(n));
            for ((point, course), (shortfall, gradient)) in walkers.zip(shortfalls.into_iter().zip(gradients.chunks(n)))
            {
                if shortfall > 0.0 {
                    step(point, course, shortfall, gradient, &scale);
                }
            }
        }
        Ok(points)
    }

    /// Points that have a density, if none of the `starts` has. It gives none if it finds none, or has no need to look.
    pub(super) fn find_support(&self, starts: &Points, seed: u64) -> Result<Points> {
        let (began, mut found) = (Instant::now(), Points::empty(self.dimension()));
        // One point nearly always settles it, and a slow model cannot spare a slice.
        if [&starts.range(0, starts.len().min(1)), starts].iter().any(|own| !self.inside(own, 1, began).is_empty()) {
            return Ok(found);
        }
        if self.has_gradients() {
            let walkers = starts.range(0, starts.len().min(WALKERS));
            found = self.inside(&self.walk(Output::Shortfall, starts, walkers, began)?, usize::MAX, began);
        }
        for batch in 1..=BATCHES {
            if found.len() >= ENOUGH_HITS || Model::has_tried_enough(began.elapsed()) {
                break;
            }
            let draws = self.drawn_starts(BATCH.div_ceil(self.dimension()), seed.wrapping_add(batch << 32))?;
            found.extend(self.inside(&draws, usize::MAX, began).as_slice());
        }
        Ok(found)
    }
}
