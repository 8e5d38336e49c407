//! The modes found so far, and what they say of the density.

use super::Scout;
use crate::engine::gaussian::Gaussian;
use crate::engine::points::Sample;
use crate::math::stats;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A mode this many nats below the heaviest does not matter, even allowing for a rough fit.
pub const SLIGHT: f64 = 12.0;
/// A new summit within this many nats of the heaviest prolongs the search. That is a quarter of a percent of its
/// mass, or ten draws in 4,000.
pub const NOTABLE: f64 = 6.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Mode {
    pub gaussian: Arc<Gaussian>,
    pub peak: f64,
    /// Whether the density is far from quadratic here, so that the mass is a guess.
    pub rough: bool,
    /// Whether the gradient vanishes here. If not, it may be one of many stops on the same hill.
    pub summit: bool,
    /// The scouts that have ended here.
    pub arrivals: usize,
    /// Once it has been swept, whether finely.
    pub swept: Option<bool>,
}

impl Mode {
    pub fn new(gaussian: Gaussian, peak: f64, rough: bool, summit: bool) -> Mode {
        Mode { gaussian: Arc::new(gaussian), peak, rough, summit, arrivals: 1, swept: None }
    }

    pub fn log_mass(&self) -> f64 {
        self.peak + self.gaussian.log_det
    }

    pub fn is_clean(&self) -> bool {
        self.summit && !self.rough
    }

    /// Whether a point lies on this mode's own slopes.
    pub fn holds(&self, position: &[f64], value: f64) -> bool {
        /// How far past D, that of a typical draw, a squared distance may be. Tuned: more stops scouts sooner, but
        /// may take a close neighbour for this mode.
        const MARGIN: f64 = 4.0;
        /// The nats by which the Gaussian may miss the value: at the peak, and more for each unit of squared
        /// distance, since real slopes are less quadratic further out.
        const MISFIT: f64 = 1.0;
        const MISFIT_GROWTH: f64 = 0.25;

        (self.gaussian.distance_under(position, position.len() as f64 + MARGIN))
            .is_some_and(|distance| (self.peak - 0.5 * distance - value).abs() < MISFIT + MISFIT_GROWTH * distance)
    }
}

pub fn highest_peak(modes: &[Mode]) -> f64 {
    modes.iter().map(|mode| mode.peak).fold(f64::NEG_INFINITY, f64::max)
}

impl Scout {
    pub(super) fn heaviest(&self) -> Option<&Mode> {
        self.modes.get(stats::arg_max(self.modes.iter().map(Mode::log_mass)))
    }

    pub(super) fn top_log_mass(&self) -> f64 {
        self.heaviest().map_or(0.0, Mode::log_mass)
    }

    /// The modes whose mass is within some nats of the heaviest's.
    fn within(&self, nats: f64) -> impl Iterator<Item = &Mode> {
        let floor = self.top_log_mass() - nats;
        self.modes.iter().filter(move |mode| mode.log_mass() >= floor)
    }

    pub(super) fn weighty(&self) -> impl Iterator<Item = &Mode> {
        self.within(SLIGHT)
    }

    /// Whether every mode that matters is a smooth summit.
    pub fn is_plain(&self) -> bool {
        self.weighty().all(Mode::is_clean)
    }

    /// How many smooth summits hold real mass.
    pub(super) fn notable(&self) -> usize {
        self.within(NOTABLE).filter(|mode| mode.is_clean()).count()
    }

    /// Weighty modes that a Gaussian describes, where the scout stopped short of the top. On a thin
    /// curved sheet most real modes are like this, but a level ridge has any number of them.
    pub(super) fn likely(&self) -> usize {
        self.within(NOTABLE).filter(|mode| !mode.rough && !mode.summit).count()
    }

    /// Whether the highest peak has several equals, as it has under a symmetry.
    pub fn are_modes_alike(&self) -> bool {
        /// The nats within which climbs agree on one height, and more equals than chance would give.
        const ALIKE: f64 = 0.01;
        const EQUALS: usize = 3;

        let top = highest_peak(&self.modes);
        self.modes.iter().filter(|mode| mode.is_clean() && mode.peak > top - ALIKE).count() > EQUALS
    }

    /// The peaks of the modes that matter.
    pub fn peaks(&self) -> Vec<&[f64]> {
        self.weighty().map(|mode| mode.gaussian.mean.as_slice()).collect()
    }

    /// The heaviest of those modes, each with its height. Learning cannot start from so many.
    pub fn stops(&self) -> Vec<(Arc<Gaussian>, f64)> {
        /// A bound on the cost of checking them, and on the size of a saved fit.
        const MOST: usize = 300;

        let heaviest = stats::sorted_by(&self.weighty().collect::<Vec<_>>(), |mode| -mode.log_mass());
        heaviest.into_iter().take(MOST).map(|mode| (mode.gaussian.clone(), mode.peak)).collect()
    }

    /// Those of the peaks where the gradient vanishes. The rest may be many stops on one slope.
    pub fn summits(&self) -> Vec<&[f64]> {
        self.weighty().filter(|mode| mode.summit).map(|mode| mode.gaussian.mean.as_slice()).collect()
    }

    /// The smooth summits that matter, but for the one that a point is nearest to, and each one's log mass over that one's.
    pub fn summits_beside(&self, point: &[f64]) -> Vec<(&[f64], f64)> {
        let nearest = stats::arg_max(self.modes.iter().map(|mode| -mode.gaussian.distance(point)));
        let Some(home) = self.modes.get(nearest) else { return Vec::new() };
        let others = self.weighty().filter(|mode| mode.is_clean() && !std::ptr::eq(*mode, home));
        others.map(|mode| (mode.gaussian.mean.as_slice(), mode.log_mass() - home.log_mass())).collect()
    }

    /// The log density that the modes so far predict at some points.
    pub(super) fn known(&self, sample: &Sample) -> Vec<f64> {
        let mut known = vec![f64::NEG_INFINITY; sample.len()];
        for mode in &self.modes {
            let distances = mode.gaussian.distances(sample.points.as_slice());
            known
                .iter_mut()
                .zip(distances)
                .for_each(|(known, distance)| *known = known.max(mode.peak - 0.5 * distance));
        }
        known
    }
}
