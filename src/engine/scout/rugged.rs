//! Searches on from the best peaks, and much further where the ground is rugged.
//!
//! Every peak counts here, however low: the share of scouts that ended on a peak seen only once is about the chance
//! that the next finds a new one (Good 1953). While it is large, many more scouts are sent. The highest peak may have
//! the smallest basin, so the best are also swept along each coordinate.

use super::known::{Mode, NOTABLE};
use super::sweep::Sweep;
use super::{Job, Scout};
use crate::math::{Generator, stats};
use rand::RngExt;

/// So many of the heaviest peaks are swept: on plain ground only those that are notable.
const SWEPT_PEAKS: usize = 8;
/// All but the heaviest are swept only along so many coordinates, those in which they are narrowest.
const SWEPT_AXES: usize = 8;
/// The first points of a sweep: where there is one summit, and at most where there are more, or the ground is rugged.
const POINTS: [usize; 3] = [8, 256, 1024];
/// Within that, it has so many for each of the peak's widths in the start's scale.
const POINTS_PER_WIDTH: f64 = 2.0;
/// The highest crests of a sweep that get a scout.
const CRESTS: usize = 5;

/// The ground is judged after so many scouts, or when the usual search ends.
const JUDGED_AFTER: usize = 64;
/// It is rugged with so many lone summits and such a share of the scouts on them, or with so many crests in a sweep;
/// unless this share of the scouts reach the heaviest peak, which shows that a high peak has a wide basin here.
const LONE_SUMMITS: usize = 3;
const LONE_SHARE: f64 = 0.04;
const MANY_CRESTS: usize = 8;
const DOMINANT: f64 = 0.4;
/// The scouts that it then gets if every one ends on a new peak, and the fewest. Tuned: more find rarer
/// peaks, and slow every rugged fit.
const DUE: [f64; 2] = [3000.0, 150.0];
/// Scouts that must reach the heaviest summit. A heavier one with a basin as large is then missed e⁻⁵ of the time.
const CONFIRMATIONS: usize = 5;
/// The share of the mass in lone summits is about that in summits not yet found. The search goes on while it passes the
/// first, and cannot be trusted if at its limit it passes the second.
const UNSEEN_MASS: [f64; 2] = [0.02, 0.1];
/// That limit, in scouts and in evaluations.
const MOST_SCOUTS: usize = 4000;
const MOST_SPENT: usize = 1_000_000;

impl Scout {
    fn lone_summits(&self) -> impl Iterator<Item = &Mode> {
        self.modes.iter().filter(|mode| mode.summit && mode.arrivals <= 1)
    }

    /// The chance that the next scout ends on a new summit.
    fn novelty(&self) -> f64 {
        self.lone_summits().count() as f64 / self.sent.max(1) as f64
    }

    fn unseen_mass(&self) -> f64 {
        let top = self.top_log_mass();
        let mass = |mode: &Mode| (mode.log_mass() - top).exp();
        self.lone_summits().filter(|mode| mode.is_clean()).map(mass).sum::<f64>()
            / self.modes.iter().map(mass).sum::<f64>()
    }

    /// Marks the ground as rugged, once it has shown itself so.
    pub(super) fn judge_ground(&mut self) {
        let is_judged = !self.is_rugged && self.ridge.is_none() && (self.sent >= JUDGED_AFTER || self.jobs.is_empty());
        let Some(best) = self.heaviest().filter(|_| is_judged && !self.is_stepped()) else { return };
        let has_many = self.lone_summits().count() >= LONE_SUMMITS && self.novelty() > LONE_SHARE;
        self.is_rugged =
            (has_many || self.most_crests >= MANY_CRESTS) && (best.arrivals as f64) < DOMINANT * self.sent as f64;
    }

    pub(super) fn is_spent(&self) -> bool {
        self.sent >= MOST_SCOUTS || self.spent >= MOST_SPENT
    }

    /// Whether rugged ground needs more scouts. The later half of them must have found nothing clearly better.
    pub(super) fn is_unexplored(&self) -> bool {
        let is_unconfirmed = self.heaviest().is_some_and(|best| best.is_clean() && best.arrivals < CONFIRMATIONS);
        (self.sent as f64) < (DUE[0] * self.novelty()).max(DUE[1])
            || 2 * self.quiet < self.sent
            || is_unconfirmed
            || self.unseen_mass() > UNSEEN_MASS[0]
    }

    /// Whether much of the mass is likely to lie in summits that were not found.
    pub(super) fn has_unseen_mass(&self) -> bool {
        self.unseen_mass() > UNSEEN_MASS[1]
    }

    /// Sweeps from the best peaks that have had no sweep.
    pub(super) fn sweep(&mut self, generator: &mut Generator) {
        let floor = if self.is_rugged { f64::NEG_INFINITY } else { self.top_log_mass() - NOTABLE };
        let has_several = self.modes.iter().filter(|mode| mode.summit && mode.log_mass() >= floor).count() > 1;
        let most = POINTS[if self.is_rugged { 2 } else { usize::from(has_several) }];
        let heaviest = stats::order(&self.modes.iter().map(|mode| -mode.log_mass()).collect::<Vec<f64>>());
        for (rank, at) in heaviest.into_iter().take(SWEPT_PEAKS).enumerate() {
            let mode = &mut self.modes[at];
            let is_worth = rank == 0 || mode.summit && mode.log_mass() >= floor;
            if !is_worth || mode.swept.is_some_and(|finely| finely || !self.is_rugged) {
                continue;
            }
            mode.swept = Some(self.is_rugged);
            let scales = self.start.scale.iter().enumerate();
            let shares: Vec<f64> = scales.map(|(axis, scale)| mode.gaussian.width_along(axis) / scale).collect();
            for axis in stats::order(&shares).into_iter().take(if rank == 0 { usize::MAX } else { SWEPT_AXES }) {
                let peak = (mode.gaussian.mean.as_slice(), mode.peak);
                let count = ((POINTS_PER_WIDTH / shares[axis]) as usize).clamp(POINTS[0], most);
                // A value of an order is swept twice: with the later ones, for data that fixes their gaps, and alone.
                let own = self.start.orders.iter().filter(|order| order.axes.contains(&axis));
                for order in [None].into_iter().chain(own.map(Some)) {
                    self.jobs.push(Job::Sweep(Sweep::new(peak, (axis, order), &self.start, count, generator.random())));
                }
            }
        }
    }

    /// Sends scouts from the highest crests of a finished sweep.
    pub(super) fn climb_crests(&mut self, sweep: &Sweep) {
        let crests = sweep.crests();
        self.most_crests = self.most_crests.max(crests.len());
        for (point, value) in crests.into_iter().take(CRESTS) {
            self.jobs.push(Job::Climb(self.climb(&point, value, self.first_frame())));
            self.sent += 1;
        }
    }
}
