//! Takes over from another engine's search.

use super::known::Mode;
use super::{Job, Scout};
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::points::{Points, Sample};
use crate::engine::start::Start;
use crate::math::stats;

/// The most components that get a scout of their own. Many more would cost as much as a new search.
const REVISITED: usize = 64;
/// Scouts that start from an inherited batch: as many as a new search begins with.
const FROM_BATCH: usize = 3;
/// A run of quiet scouts longer than any search asks for.
const ENDED: usize = 1 << 30;

impl Scout {
    /// Takes the peaks of a complete search. Each is given the shape of the component that holds it.
    pub fn accept(&mut self, peaks: &Points, mixture: &Mixture, noise: Option<f64>) {
        for peak in peaks.iter() {
            let holder = &mixture.components[stats::arg_max(mixture.log_shares(peak))];
            let Some(gaussian) = Gaussian::new(peak.to_vec().into(), holder.root.clone()) else { continue };
            // Their masses are not known, so all count alike.
            let peak = -gaussian.log_det;
            self.modes.push(Mode { arrivals: ENDED, swept: Some(true), ..Mode::new(gaussian, peak, false, true) });
        }
        (self.quiet, self.noise) = (ENDED, noise);
    }

    /// Sends the first scouts from the heaviest components, so that no mode known so far is lost.
    pub fn revisit(&mut self, mixture: &Mixture) {
        let mut points = Points::empty(mixture.dimension());
        for k in stats::order(&mixture.log_weights).into_iter().rev().take(REVISITED) {
            points.extend(mixture.components[k].mean.as_slice());
        }
        self.send_from(points);
    }

    /// Sends a scout from each of some points.
    pub fn send_from(&mut self, points: Points) {
        self.jobs.push(Job::each_of(points));
    }

    /// Sends scouts from the most promising of some points that it did not ask for.
    pub fn consider(&mut self, told: &Sample) {
        self.send(told, &[f64::NEG_INFINITY; FROM_BATCH]);
    }

    pub fn origin(&self) -> &Start {
        &self.start
    }

    pub fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }
}
