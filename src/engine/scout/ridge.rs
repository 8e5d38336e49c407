//! The test of a level ridge: whether it is closed, or has no end and makes the posterior improper.

use super::climb::Climb;
use super::known::Mode;
use super::{Job, Scout};
use crate::engine::Round;
use crate::engine::doubt::Doubt;
use crate::engine::gaussian::Gaussian;

/// Stops within this many nats of the best peak suggest a level ridge. It allows for scouts that stop a little short
/// of the crest.
const LEVEL: f64 = 0.1;
/// Only stops within this many nats name the ridge's coordinates. It is stricter than `LEVEL`, since a stop off the
/// crest also differs in coordinates that the data fix.
const STRICTLY_LEVEL: f64 = 0.02;
/// Level stops that make a ridge. Two may be no more than mirror images.
const LEAST_STOPS: usize = 3;
/// A ridge counts as at least this many of the start's scales long, so that far scouts begin outside the start.
const LEAST_LENGTH: f64 = 1.0;
/// A level ridge this many times as long as was first seen is taken to have no end. The margin is wide, since the
/// first stops may cover only part of a closed one.
const FAR: f64 = 30.0;
/// The spread of the far scouts' starts, in ridge lengths. It is well past `FAR`, since they lose distance on their
/// way to the ridge.
const LAUNCH: f64 = 10.0 * FAR;
/// Scouts sent from far away. One that ends high is proof, but many find no density or get stuck.
const FAR_SCOUTS: usize = 16;
/// A far scout within this many nats of the best peak has reached the ridge. It is looser than `LEVEL`, since
/// climbing is less exact far out.
const ON_RIDGE: f64 = 0.5;
/// A coordinate is named if level stops differ in it by this many of the start's scales. Tuned: less also names
/// coordinates that differ only by where a climb happened to stop.
const INVOLVED: f64 = 0.05;

impl Scout {
    /// The distance between two points, in the start's scales.
    fn separation(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(&self.start.scale).map(|((a, b), scale)| ((a - b) / scale).abs()).fold(0.0, f64::max)
    }

    /// The places as high as the best mode where a scout stopped without finding a smooth summit.
    fn level_stops(&self) -> impl Iterator<Item = &Mode> {
        let height = self.heaviest().map_or(0.0, |best| best.peak);
        self.modes.iter().filter(move |mode| !mode.is_clean() && (mode.peak - height).abs() < LEVEL)
    }

    pub fn has_level_ridge(&self) -> bool {
        self.level_stops().count() >= LEAST_STOPS
    }

    /// Where scouts stopped at several places of one height, the data leaves some direction free.
    /// Scouts from far away then show whether that ridge is closed, like a ring, or has no end.
    pub(super) fn test_ridge(&mut self, round: &mut Round) {
        let Some(best) = self.heaviest() else { return };
        let length = self
            .level_stops()
            .map(|mode| self.separation(mode.gaussian.mean.as_slice(), best.gaussian.mean.as_slice()))
            .fold(LEAST_LENGTH, f64::max);
        if self.has_level_ridge() && !self.start.is_proper() {
            let wide: Vec<f64> = self.start.scale.iter().map(|scale| LAUNCH * length * scale).collect();
            let points =
                Gaussian::diagonal(best.gaussian.mean.as_slice(), &wide).draw(FAR_SCOUTS, false, round.generator);
            self.jobs.push(Job::each_of(points));
        }
        self.ridge = Some(length);
    }

    /// Takes the end of a scout from far away. If it is high and still far, the ridge has no end.
    pub(super) fn judge_ridge(&mut self, climb: &Climb, length: f64) {
        let Some(best) = self.heaviest() else { return };
        let (position, centre) = (climb.position.as_slice(), best.gaussian.mean.as_slice());
        if climb.value > best.peak - ON_RIDGE && self.separation(position, centre) > FAR * length {
            // Every coordinate that differs along the ridge is involved.
            let differs = |axis: usize| {
                f64::from(self.modes.iter().any(|mode| {
                    (mode.peak - best.peak).abs() < STRICTLY_LEVEL
                        && (mode.gaussian.mean[axis] - centre[axis]).abs() > INVOLVED * self.start.scale[axis]
                }))
            };
            let line: Vec<f64> = (0..position.len()).map(differs).collect();
            let is_closed = line.contains(&1.0) && self.start.is_proper_along(&Doubt::involved(&line));
            self.flat = self.flat.take().or((!is_closed).then_some(line));
        }
    }
}
