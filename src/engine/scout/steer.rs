//! Moves starting points to where the known modes say least, at no cost in evaluations.
//!
//! Far from all modes the widest one has the most density, so in many dimensions a narrow mode's
//! basin may hold almost none of the start. It shows along the known modes' own narrow directions.

use crate::engine::gaussian::Gaussian;
use crate::engine::points::Points;
use crate::engine::start::Start;
use crate::math::{dense, stats};
use nalgebra::DVector;

/// The most steps, and each one's share of the point's distance from the start's centre. Together they can turn a
/// point through a little more than a right angle.
const STEPS: usize = 16;
const STRIDE: f64 = 0.12;
/// The steps that moved points take, in turn, since it is not known how far off a missing mode lies.
const STEP_COUNTS: [usize; 4] = [2, 5, 10, STEPS];
/// How many of the start's scales a coordinate may be pushed out to, so that it stays plausible under the start.
const REACH: f64 = 2.5;

/// The points, with every second one moved by a varying number of steps. Each keeps its distance
/// from the start's centre, and steps away from whichever mode is nearest.
pub fn away_from(modes: &[&Gaussian], points: &Points, start: &Start) -> Points {
    let (centre, scale) = (DVector::from_column_slice(&start.centre), DVector::from_column_slice(&start.scale));
    let precisions: Vec<_> = modes.iter().map(|mode| mode.precision()).collect();
    let mut moved = points.clone();
    for step in 0..if modes.is_empty() { 0 } else { STEPS } {
        let movers: Vec<usize> =
            (0..points.len()).filter(|at| at % 2 == 1 && STEP_COUNTS[at / 2 % STEP_COUNTS.len()] > step).collect();
        let own = moved.select(&movers);
        let distances: Vec<Vec<f64>> = modes.iter().map(|mode| mode.distances(own.as_slice())).collect();
        for (k, (&at, point)) in movers.iter().zip(own.iter()).enumerate() {
            let (nearest, point) =
                (stats::arg_max(distances.iter().map(|own| -own[k])), DVector::from_column_slice(point));
            let away = dense::product(&precisions[nearest], (&point - &modes[nearest].mean).as_slice())
                .column(0)
                .component_mul(&scale);
            let offset = (point - &centre).component_div(&scale);
            let stepped = (&offset + away.normalize() * (STRIDE * offset.norm())).normalize() * offset.norm();
            let limited = stepped.zip_map(&offset, |new, old| new.max(-old.abs().max(REACH)).min(old.abs().max(REACH)));
            if stepped.iter().all(|value| value.is_finite()) {
                moved.set(at, (limited.component_mul(&scale) + &centre).as_slice());
            }
        }
    }
    moved
}
