//! The first phase: finds the modes by climbing from many starts, and gives each a first Gaussian.
//!
//! Every job in hand adds its points to the same batch, so scouts advance in lockstep.

mod arrival;
mod climb;
mod crowd;
mod descent;
mod ending;
mod handover;
mod hops;
mod known;
mod laplace;
mod rays;
mod ridge;
mod rugged;
mod starts;
mod steer;
mod stepped;
mod sweep;
mod warm;

pub use known::{NOTABLE, SLIGHT};

use super::gaussian::Gaussian;
use super::points::{Points, Sample};
use super::start::Start;
use super::{Round, Step};
use crate::math::stats;
use climb::Climb;
use crowd::Crowd;
use descent::Descent;
use known::{Mode, highest_peak};
use laplace::Laplace;
use nalgebra::DMatrix;
use rays::Rays;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use sweep::Sweep;

/// Repeats of one point that test for noise. A few will do, since a density without noise repeats exactly.
const REPEATS: usize = 4;
/// The standard deviation of repeats above which scouting is skipped. It would move a central difference's curvature
/// by about half.
const NOISY: f64 = 2e-3;

/// What the caller can tell of a point beside its value.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Aid {
    /// Numbers whose squares, halved, are most of what the density lacks. The value may then be very rough.
    Residuals,
    Gradients,
}

#[derive(Clone, Serialize, Deserialize)]
enum Job {
    /// Draws from the start in pools, each to choose a scout from, and the height of any stop that each pool is near.
    Screen {
        points: Points,
        parents: Vec<f64>,
    },
    /// The start's hints, which each get a scout.
    Hints(Points),
    Repeat(Vec<f64>),
    Descend(Box<Descent>),
    Climb(Climb),
    Measure {
        mode: usize,
        fit: Laplace,
    },
    Sweep(Sweep),
    Probe(Rays),
    Crowd(Box<Crowd>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Scout {
    start: Start,
    jobs: Vec<Job>,
    /// How many of the jobs have points in the batch that is out.
    asked: usize,
    modes: Vec<Mode>,
    /// Early draws from the start that had some density.
    seen: Sample,
    screened: usize,
    sent: usize,
    /// Scouts that have ended since the last one to find a mode that matters.
    quiet: usize,
    /// Scouts that had no need to climb, since a known mode's Gaussian foretold their first value.
    spared: usize,
    spent: usize,
    /// Set for good, once the ground has shown itself so.
    is_rugged: bool,
    pub aid: Option<Aid>,
    /// The top when it last rose clearly, and the scouts that had ended by then.
    record: (f64, usize),
    /// The most crests that a sweep has met.
    most_crests: usize,
    /// The crowds that have gone, and the greatest value of each walker in their last heats.
    crowds: usize,
    heights: Vec<f64>,
    probed: bool,
    /// Set once scouts have been sent from far away: the length of the level ridge that they test.
    ridge: Option<f64>,
    plateaus: Vec<(Arc<Gaussian>, f64)>,
    /// The standard deviation of repeated values at one point, once it is measured.
    pub noise: Option<f64>,
    /// A direction in which the posterior is improper, in the start's scales.
    pub flat: Option<Vec<f64>>,
}

impl Job {
    /// A scout from each of some points.
    fn each_of(points: Points) -> Job {
        Job::Screen { parents: vec![f64::NEG_INFINITY; points.len()], points }
    }

    fn is_scout(&self) -> bool {
        matches!(self, Job::Descend(_) | Job::Climb(_))
    }

    fn needs_aid(&self) -> bool {
        matches!(self, Job::Descend(_)) || matches!(self, Job::Climb(climb) if climb.needs_gradient())
    }

    fn ask(&self) -> Points {
        match self {
            Job::Screen { points, .. } | Job::Hints(points) => points.clone(),
            Job::Repeat(point) => Points::from_rows(point.len(), point.repeat(REPEATS)),
            Job::Descend(descent) => descent.ask(),
            Job::Climb(climb) => climb.ask(),
            Job::Measure { fit, .. } => fit.ask(),
            Job::Sweep(sweep) => sweep.ask(),
            Job::Probe(rays) => rays.ask(),
            Job::Crowd(crowd) => crowd.ask(),
        }
    }
}

impl Scout {
    pub fn new(start: Start) -> Scout {
        let seen = Sample::empty(start.dimension());
        let (jobs, modes, plateaus) = Default::default();
        Scout {
            start,
            jobs,
            asked: 0,
            modes,
            seen,
            screened: 0,
            sent: 0,
            quiet: 0,
            spared: 0,
            spent: 0,
            is_rugged: false,
            aid: None,
            record: (f64::MIN, 0),
            most_crests: 0,
            crowds: 0,
            heights: Vec::new(),
            probed: false,
            ridge: None,
            plateaus,
            noise: None,
            flat: None,
        }
    }

    /// Whether a loaded state is whole. `pending` is the size of the batch that is out.
    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        let job_fits = |job: &Job| match job {
            Job::Screen { points, parents } => {
                points.dimension() == dimension && (1..=points.len()).contains(&parents.len())
            }
            Job::Descend(descent) => descent.fits(dimension),
            Job::Hints(points) => points.dimension() == dimension,
            Job::Repeat(point) => point.len() == dimension,
            Job::Climb(climb) => climb.fits(dimension),
            Job::Measure { mode, fit } => *mode < self.modes.len() && fit.fits(dimension),
            Job::Sweep(sweep) => sweep.fits(dimension),
            Job::Probe(rays) => rays.fits(dimension),
            Job::Crowd(crowd) => crowd.fits(dimension),
        };
        let gaussians =
            self.modes.iter().map(|mode| &mode.gaussian).chain(self.plateaus.iter().map(|(gaussian, _)| gaussian));
        self.start.dimension() == dimension
            && self.start.is_valid()
            && self.seen.fits(dimension)
            && self.jobs.iter().all(job_fits)
            && gaussians.into_iter().all(|gaussian| gaussian.dimension() == dimension)
            && self.flat.as_ref().is_none_or(|flat| flat.len() == dimension)
            && pending.is_none_or(|pending| {
                self.jobs
                    .get(..self.asked)
                    .is_some_and(|jobs| jobs.iter().map(|job| job.ask().len()).sum::<usize>() == pending)
            })
    }

    pub fn dimension(&self) -> usize {
        self.start.dimension()
    }

    pub fn scale(&self) -> &[f64] {
        &self.start.scale
    }

    pub fn start(&mut self) -> &mut Start {
        &mut self.start
    }

    pub fn is_noisy(&self) -> bool {
        self.noise.is_some_and(|noise| noise > NOISY)
    }

    pub fn has_seen_density(&self) -> bool {
        self.seen.len() > 0
    }

    pub fn ask(&mut self, round: &mut Round) -> Step {
        self.plan(round);
        // What needs aid comes first. Descents' slopes go together, since a block of lanes is as slow as its slowest solve.
        self.jobs.sort_by_key(|job| (!job.needs_aid(), matches!(job, Job::Descend(own) if !own.has_moved())));
        let mut points = Points::empty(self.start.dimension());
        self.asked = 0;
        for job in &self.jobs {
            let own = job.ask();
            if points.len() + own.len() > round.allowance {
                break;
            }
            points.extend(own.as_slice());
            self.asked += 1;
        }
        match (self.jobs.is_empty(), self.asked) {
            (true, _) => Step::Done,
            (false, 0) => Step::OutOfBudget,
            _ => Step::Ask(points),
        }
    }

    /// How many of the first points in the batch that is out need aid.
    pub fn aided_points(&self) -> usize {
        self.jobs.iter().take(self.asked).filter(|job| job.needs_aid()).map(|job| job.ask().len()).sum()
    }

    fn has_residuals(&self) -> bool {
        self.aid == Some(Aid::Residuals)
    }

    fn climb(&self, position: &[f64], value: f64, frame: DMatrix<f64>) -> Climb {
        Climb::new(position, value, frame, self.aid == Some(Aid::Gradients))
    }

    /// Adds the jobs that are due.
    fn plan(&mut self, round: &mut Round) {
        if self.flat.is_some() || self.is_noisy() {
            return self.jobs.clear();
        }
        if self.jobs.iter().any(|job| matches!(job, Job::Screen { .. } | Job::Repeat(_))) {
            return;
        }
        self.note_record();
        self.screen(round);
        if let Some(points) = self.start.hints.take_if(|_| self.jobs.is_empty()) {
            return self.jobs.push(Job::Hints(points));
        }
        if self.jobs.is_empty() && self.ridge.is_none() && !self.is_rugged {
            self.sweep(round.generator);
        }
        let was_rugged = self.is_rugged;
        self.judge_ground();
        if self.is_rugged && !was_rugged {
            self.screen(round);
        }
        let is_surveying = self.jobs.iter().any(|job| matches!(job, Job::Measure { .. } | Job::Sweep(_)));
        if self.is_rugged && self.ridge.is_none() && !is_surveying && !self.is_spent() {
            self.sweep(round.generator);
        }
        if self.jobs.is_empty() && self.ridge.is_none() {
            self.test_ridge(round);
        }
        if let Some(mode) = self.heaviest().filter(|_| self.jobs.is_empty() && !self.probed) {
            self.jobs.push(Job::Probe(Rays::new(&mode.gaussian, mode.peak, &self.start.centre, &self.start.scale)));
        }
        if self.jobs.is_empty() {
            self.send_crowd(round.generator);
        }
    }

    pub fn tell(&mut self, told: &Sample, mut aid: &[f64]) {
        let width = aid.len() / self.aided_points().max(1);
        self.spent += told.len();
        let waiting = self.jobs.split_off(self.asked);
        let mut values = &told.values[..];
        for job in std::mem::take(&mut self.jobs) {
            let own;
            (own, values) = values.split_at(if let Job::Climb(climb) = &job { climb.count() } else { job.ask().len() });
            let beside;
            (beside, aid) = aid.split_at(aid.len().min(width * own.len()));
            self.advance(job, own, beside);
        }
        self.jobs.extend(waiting);
    }

    fn advance(&mut self, job: Job, values: &[f64], aid: &[f64]) {
        match job {
            Job::Screen { points, parents } => self.send(&Sample { points, values: values.to_vec() }, &parents),
            Job::Hints(points) => {
                for (point, &value) in points.iter().zip(values).filter(|(_, value)| value.is_finite()) {
                    self.jobs.push(Job::Climb(self.climb(point, value, self.plain_frame())));
                }
            }
            Job::Repeat(_) => {
                let finite: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
                self.noise = Some(if finite.len() > 1 { stats::variance(&finite).sqrt() } else { 0.0 });
            }
            Job::Descend(mut descent) => match descent.tell(values, aid, highest_peak(&self.modes)) {
                _ if descent.has_moved() && self.rejoins(descent.position(), descent.value(), descent.parent) => {}
                Some(arrival) => self.end_descent(&descent, arrival),
                None => self.jobs.push(Job::Descend(descent)),
            },
            Job::Climb(mut climb) => match climb.tell(values, aid, &self.start.scale, highest_peak(&self.modes)) {
                _ if climb.has_moved() && self.rejoins(climb.position.as_slice(), climb.value, climb.parent) => {}
                Some(arrival) => self.arrive(climb, arrival),
                None => self.jobs.push(Job::Climb(climb)),
            },
            Job::Measure { mode, mut fit } => match fit.tell(values, &self.start.scale) {
                true => self.measured(mode, fit),
                false => self.jobs.push(Job::Measure { mode, fit }),
            },
            Job::Sweep(mut sweep) => match sweep.tell(values) {
                true => self.climb_crests(&sweep),
                false => self.jobs.push(Job::Sweep(sweep)),
            },
            Job::Crowd(mut crowd) => match crowd.tell(values, &mut self.start) {
                true => self.take_crowd(&crowd),
                false => self.jobs.push(Job::Crowd(crowd)),
            },
            Job::Probe(mut rays) => match rays.tell(values) {
                true => {
                    let mass = self.top_log_mass();
                    self.plateaus = rays
                        .plateaus()
                        .into_iter()
                        .map(|(gaussian, share)| (Arc::new(gaussian), mass + share))
                        .collect();
                    (self.flat, self.probed) = (rays.endless(&self.start.scale), true);
                }
                false => self.jobs.push(Job::Probe(rays)),
            },
        }
    }
}
