//! What the search hands to learning: a Gaussian at each mode, and a broad one if those fall short.

use super::known::{Mode, SLIGHT, highest_peak};
use super::{Job, Scout};
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::start::centre_and_scale;
use crate::math::stats;
use std::sync::Arc;

impl Scout {
    /// A Gaussian over the part of the start that has density.
    pub fn broad(&self) -> Gaussian {
        /// Fewer draws with density than this give no usable spread.
        const ENOUGH: usize = 20;
        /// The width about the best of so few, in the start's scales. It is under 1, since most of the start is
        /// empty.
        const NARROWED: f64 = 0.3;

        let (centre, scale) = match self.seen.len() {
            0 => (self.start.centre.clone(), self.start.scale.clone()),
            1..ENOUGH => (
                self.seen.points.get(stats::arg_max(self.seen.values.iter().copied())).to_vec(),
                self.start.scale.iter().map(|scale| NARROWED * scale).collect(),
            ),
            _ => centre_and_scale(&self.seen.points),
        };
        Gaussian::diagonal(&centre, &scale)
    }

    /// Whether VIPS++ needs a broad start too: climbing failed to describe the best mode, or draws
    /// from the start show mass that no mode accounts for, as under a spike.
    pub fn needs_broad_start(&self) -> bool {
        /// A draw this many nats above what the modes predict is not theirs. Tuned: less also counts their own tails,
        /// where those are a little heavier than a Gaussian's.
        const UNEXPLAINED: f64 = 5.0;
        /// The cap on a draw's squared distance, over D. The start may have heavier tails than the broad Gaussian,
        /// which would give an outlier too much weight.
        const MAX_DISTANCE: f64 = 2.0;
        /// Unexplained mass within this many nats of the best mode's, about 5% of it, is worth learning.
        const MISSING: f64 = 3.0;

        let (Some(best), broad) = (self.heaviest(), self.broad()) else { return false };
        let (known, distances) = (self.known(&self.seen), broad.distances(self.seen.points.as_slice()));
        let unexplained = (0..self.seen.len()).filter(|&at| self.seen.values[at] > known[at] + UNEXPLAINED);
        let log_weights: Vec<f64> = unexplained
            .map(|at| {
                self.seen.values[at] + 0.5 * distances[at].min(MAX_DISTANCE * broad.dimension() as f64) + broad.log_det
            })
            .collect();
        best.rough || stats::log_sum_exp(&log_weights) - (self.seen.len() as f64).ln() > best.log_mass() - MISSING
    }

    /// The modes found so far as a mixture, with unfinished scouts standing in if there are none.
    pub fn mixture(&self) -> Mixture {
        /// An unfinished scout this many nats above every peak is on its way to a new one, and not to one of those.
        const HIGHER: f64 = 1.0;
        /// The most rough modes that are kept. Rough ground has any number, and learning pays for each.
        const MAX_ROUGH: usize = 16;

        let mut modes: Vec<Mode> = self.weighty().cloned().collect();
        let summit = highest_peak(&modes);
        for job in &self.jobs {
            if let Job::Climb(climb) = job
                && climb.value > summit + HIGHER
                && let Some(gaussian) = Gaussian::from_frame(climb.position.clone(), &climb.frame)
            {
                modes.push(Mode::new(gaussian, climb.value, true, false));
            }
        }
        let mut modes = stats::sorted_by(&modes, |mode| -mode.log_mass());
        let (floor, mut rough) = (modes.first().map_or(0.0, Mode::log_mass) - SLIGHT, 0);
        modes.retain(|mode| {
            rough += usize::from(mode.rough);
            mode.log_mass() >= floor && (!mode.rough || rough <= MAX_ROUGH)
        });
        if modes.is_empty() {
            return Mixture::new([(Arc::new(self.broad()), 0.0)]);
        }
        Mixture::new(
            modes.iter().map(|mode| (mode.gaussian.clone(), mode.log_mass())).chain(self.plateaus.iter().cloned()),
        )
    }
}
