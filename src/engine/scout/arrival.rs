//! Judges where a scout ended: whether the place is new, worth measuring, and a reason to search on.

use super::climb::{Arrival, Climb};
use super::descent::Descent;
use super::ending::MAX_LIKELY;
use super::hops::SAME_HEIGHT;
use super::known::{Mode, NOTABLE, SLIGHT, highest_peak};
use super::laplace::Laplace;
use super::{Job, Scout};
use crate::engine::doubt::Doubt;
use crate::engine::gaussian::Gaussian;
use std::sync::Arc;

/// The nats by which a stop must beat a known mode, in height or in mass, to count as better. Less could be the
/// scatter of stops on one hill.
const CLEAR_GAIN: f64 = 1.0;
/// A stop within this many nats of the best may matter. The margin over `SLIGHT` is for a mass not yet measured.
const MAY_MATTER: f64 = 2.0 * SLIGHT;

impl Scout {
    /// Ends a scout if it is on a known mode's slopes, and returns whether it is.
    pub(super) fn rejoins(&mut self, position: &[f64], value: f64, parent: f64) -> bool {
        let Some(mode) = self.modes.iter_mut().find(|mode| mode.holds(position, value)) else { return false };
        self.quiet += 1;
        mode.arrivals += usize::from(mode.peak > parent + SAME_HEIGHT);
        true
    }

    /// Climbs on by values alone from where a descent ended, if the place may matter or the residuals led nowhere.
    pub(super) fn end_descent(&mut self, descent: &Descent, arrival: Arrival) {
        let mut climb = self.climb(descent.position(), descent.value(), descent.frame());
        climb.parent = descent.parent;
        let others = self.jobs.iter().filter_map(|job| if let Job::Climb(own) = job { Some(own.value) } else { None });
        let top = others.fold(highest_peak(&self.modes), f64::max);
        if climb.value > top - MAY_MATTER || arrival == Arrival::Stuck {
            self.jobs.push(Job::Climb(climb.unsure()));
        } else {
            self.arrive(climb, Arrival::Stuck);
        }
    }

    /// Records where a scout ended, and measures the place if it is new and may matter.
    pub(super) fn arrive(&mut self, climb: Climb, arrival: Arrival) {
        self.quiet += 1;
        if let Some(length) = self.ridge.filter(|_| self.heaviest().is_some()) {
            return self.judge_ridge(&climb, length);
        }
        let near = climb.position.len() as f64;
        let covers = |mode: &&mut Mode| {
            climb.value < mode.peak + CLEAR_GAIN
                && mode.gaussian.distance_under(climb.position.as_slice(), near).is_some()
        };
        if let Some(mode) = self.modes.iter_mut().find(covers) {
            mode.arrivals += usize::from(mode.peak > climb.parent + SAME_HEIGHT);
            return;
        }
        let Some(gaussian) = Gaussian::from_frame(climb.position.clone(), &climb.frame) else { return };
        let mut mode = Mode::new(gaussian, climb.value, arrival == Arrival::Stuck, arrival == Arrival::Peak);
        mode.arrivals = usize::from(climb.value > climb.parent + SAME_HEIGHT);
        // A scout's frame can misjudge the volume badly, so a high peak is measured too.
        if self
            .heaviest()
            .is_none_or(|best| mode.log_mass().max(mode.peak + best.gaussian.log_det) > best.log_mass() - MAY_MATTER)
        {
            // On rough ground a frame collapses, so begin again from the coordinates.
            let frame = if mode.rough { self.plain_frame() } else { climb.frame };
            self.jobs
                .push(Job::Measure { mode: self.modes.len(), fit: Laplace::new(climb.position, climb.value, frame) });
        }
        self.modes.push(mode);
    }

    pub(super) fn measured(&mut self, index: usize, fit: Laplace) {
        let summit = highest_peak(&self.modes);
        let mode = &mut self.modes[index];
        // Under proper priors, level ground is only a place where the density has lost its digits.
        if fit.flat.as_ref().is_some_and(|line| self.start.is_proper_along(&Doubt::involved(line))) {
            mode.rough = true;
            return;
        }
        mode.rough = (mode.rough || fit.rough) && !fit.polished;
        (mode.summit, mode.peak) = (mode.summit || fit.polished, fit.value);
        if let Some(gaussian) = Gaussian::from_frame(fit.position, &fit.frame) {
            mode.gaussian = Arc::new(gaussian);
        }
        // A scout can lose itself on a far, low plateau; the rays judge those.
        if fit.flat.is_some() && fit.value > summit - MAY_MATTER {
            self.flat = fit.flat;
        }
        let (mass, rough, is_summit) = (mode.log_mass(), mode.rough, mode.summit);
        let rough = rough || !is_summit && self.likely() > MAX_LIKELY;
        let others = self
            .modes
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != index)
            .map(|(_, other)| other.log_mass())
            .fold(f64::NEG_INFINITY, f64::max);
        // Rough ground has any number of small optima, so there only a clear gain is news.
        if mass > others + if rough || self.is_rugged { CLEAR_GAIN } else { -NOTABLE } {
            self.quiet = 0;
        }
    }
}
