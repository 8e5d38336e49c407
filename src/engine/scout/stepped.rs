//! Sends crowds over ground that is made of steps, where a climb stops at the first and no summit can be counted.

use super::crowd::Crowd;
use super::{Job, Scout};
use crate::math::{Generator, stats};

/// Ground that may jump is stepped if half of the scouts, and this many, each stopped at a place of their own.
const LONE_STOPS: usize = 12;
/// In more dimensions than this, a crowd's walks are too short to get anywhere.
const MOST_DIMENSIONS: usize = 24;
/// Crowds are sent until so many walkers have come within so many nats of the greatest height, or this many have gone.
const CONFIRMATIONS: usize = 5;
const SAME_HEIGHT: f64 = 3.0;
const MOST_CROWDS: usize = 5;

impl Scout {
    pub(super) fn is_stepped(&self) -> bool {
        let lone = || self.modes.iter().filter(|mode| !mode.summit && mode.arrivals <= 1).count();
        self.start.has_jumps && self.dimension() <= MOST_DIMENSIONS && lone() >= LONE_STOPS.max(self.sent / 2)
    }

    fn confirmations(&self) -> usize {
        let top = stats::max(&self.heights);
        self.heights.iter().filter(|height| **height > top - SAME_HEIGHT).count()
    }

    /// Whether every crowd has gone, and still only one walker has reached the top.
    pub(super) fn is_top_unconfirmed(&self) -> bool {
        self.crowds >= MOST_CROWDS && self.confirmations() == 1
    }

    /// Sends a crowd if one is due. The first takes the highest stop along.
    pub(super) fn send_crowd(&mut self, generator: &mut Generator) {
        if self.crowds < MOST_CROWDS && self.confirmations() < CONFIRMATIONS && self.is_stepped() {
            let highest =
                self.modes.get(stats::arg_max(self.modes.iter().map(|mode| mode.peak))).filter(|_| self.crowds == 0);
            let known = highest.map(|mode| (mode.gaussian.mean.as_slice(), mode.peak));
            self.jobs.push(Job::Crowd(Box::new(Crowd::new(known, &mut self.start, generator))));
            self.crowds += 1;
        }
    }

    pub(super) fn take_crowd(&mut self, crowd: &Crowd) {
        self.heights.extend(crowd.heights());
        self.modes.extend(crowd.modes(&self.start.scale));
    }
}
