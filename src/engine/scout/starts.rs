//! Chooses where scouts start: screens draws from the start, and sends a scout from the most promising.

use super::climb::Climb;
use super::known::highest_peak;
use super::{Job, Scout, steer};
use crate::engine::Round;
use crate::engine::gaussian::Gaussian;
use crate::engine::points::Sample;
use crate::math::stats;
use nalgebra::DMatrix;

/// Draws from the start among which one scout's starting point is chosen.
const POOL: usize = 24;
/// Early draws from the start that are kept.
const SEEN: usize = 400;

impl Scout {
    /// Adds a job of draws to choose starts from, if more scouts are due.
    pub(super) fn screen(&mut self, round: &mut Round) {
        let dimension = self.start.dimension();
        let climbing = self.jobs.iter().filter(|job| matches!(job, Job::Climb(_))).count();
        let (wide, least) = (round.settings.workers.div_ceil(2).min(64), round.settings.tuning.quiet_scouts);
        // The first few find a mode whose shape then speeds the rest. A small budget goes to fewer.
        let affordable = (round.allowance / (40 * (dimension + 3))).max(1);
        let width = wide.max(if self.modes.is_empty() { 3 } else { 8 }).min(affordable);
        let wanted = self.scouts_lacking(least, climbing).min(width.saturating_sub(climbing));
        let measuring_first = self.modes.len() == 1 && self.jobs.len() > climbing;
        if wanted > 0 && 2 * climbing <= width && !(measuring_first || self.modes.is_empty() && climbing > 0) {
            // Look further where little of the start has any density.
            let scarcity = (self.screened / (4 * self.seen.len() + 1)).clamp(1, 40);
            let choice = if self.sent == 0 {
                3
            } else if self.notable() > 1 || self.spared > 1 {
                1 + dimension.min(30) / 6
            } else {
                1
            };
            let count = (wanted * POOL * scarcity.max(choice)).min(round.allowance.div_ceil(4)).max(wanted);
            let reach = if self.has_seen_density() { 1.0 } else { 1.0 + (self.screened as f64 / 5000.0).powi(2) };
            let known: Vec<&Gaussian> =
                self.modes.iter().filter(|mode| mode.is_clean()).take(32).map(|mode| &*mode.gaussian).collect();
            let points = steer::away_from(&known, &self.start.draw(count, reach, round.generator), &self.start);
            self.jobs.push(Job::Screen { points, scouts: wanted });
        }
    }

    pub(super) fn plain_frame(&self) -> DMatrix<f64> {
        DMatrix::from_diagonal(&self.start.scale.clone().into()) * 0.1
    }

    /// Starts a scout from the most promising draw in each of `scouts` pools.
    pub(super) fn send(&mut self, screened: &Sample, scouts: usize) {
        let finite: Vec<usize> = (0..screened.len()).filter(|&at| screened.values[at].is_finite()).collect();
        self.screened += screened.len();
        let room = if self.ridge.is_none() { SEEN.saturating_sub(self.seen.len()) } else { 0 };
        self.seen.append(&screened.select(&finite[..finite.len().min(room)]));
        if finite.is_empty() {
            return;
        }
        let candidates = screened.select(&finite);
        if self.noise.is_none() {
            self.jobs
                .push(Job::Repeat(candidates.points.get(stats::arg_max(candidates.values.iter().copied())).to_vec()));
        }
        let known = self.known(&candidates);
        let summit = highest_peak(&self.modes);
        let frame = self.heaviest().filter(|mode| !mode.rough).map(|mode| mode.gaussian.root.clone());
        let frame = frame.unwrap_or_else(|| self.plain_frame());
        for first in (0..candidates.len()).step_by(candidates.len().div_ceil(scouts)) {
            let pool = first..candidates.len().min(first + candidates.len().div_ceil(scouts));
            // In turn: the paper's adding heuristic at two depths, the best value, and plain chance.
            let promise = |at: usize| match self.sent % 4 {
                _ if self.modes.is_empty() => candidates.values[at],
                0 => candidates.values[at] - known[at],
                1 => candidates.values[at] - known[at].max(summit - 1000.0),
                2 => candidates.values[at],
                _ => 0.0,
            };
            let best = first + stats::arg_max(pool.map(promise));
            if (candidates.values[best] - known[best]).abs() < 1e-5 * (summit - known[best])
                && self.ridge.is_none()
                && self.sent % 4 != 3
            {
                (self.quiet, self.spared) = (self.quiet + 1, self.spared + 1);
            } else {
                self.jobs.push(Job::Climb(Climb::new(
                    candidates.points.get(best),
                    candidates.values[best],
                    frame.clone(),
                )));
            }
            self.sent += 1;
        }
    }
}
