//! The first phase: finds the modes by climbing from many starts, and gives each a first Gaussian.
//!
//! Every job in hand adds its points to the same batch, so scouts advance in lockstep.

mod climb;
mod laplace;
mod rays;
mod steer;

use super::gaussian::Gaussian;
use super::mixture::Mixture;
use super::points::{Points, Sample};
use super::start::{Start, centre_and_scale};
use super::{Round, Step};
use crate::math::stats;
use climb::{Arrival, Climb};
use laplace::Laplace;
use nalgebra::DMatrix;
use rays::Rays;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Draws from the start among which one scout's starting point is chosen.
const POOL: usize = 24;
/// Draws from the start after which a density that was never finite is given up.
const MAX_SCREENED: usize = 50_000;
/// Early draws from the start that are kept.
const SEEN: usize = 400;
const MAX_SCOUTS: usize = 1500;
const MAX_MODES: usize = 150;
/// The most modes with no sure summit that may prolong the search.
const MAX_LIKELY: usize = 12;
/// A mode this many nats below the heaviest does not matter, even allowing for a rough fit.
const SLIGHT: f64 = 12.0;
/// A new summit within this many nats of the heaviest prolongs the search.
const NOTABLE: f64 = 6.0;
/// Evaluations worth spending on finding nothing new, in a simple landscape and in a rugged one.
const PATIENCE: [f64; 2] = [1500.0, 12_000.0];
/// A level ridge this many times as long as was first seen is taken to have no end.
const FAR: f64 = 30.0;
/// Repeats of one point that test for noise, and the noise that makes differences useless.
const REPEATS: usize = 4;
const NOISY: f64 = 2e-3;

#[derive(Clone, Serialize, Deserialize)]
struct Mode {
    gaussian: Arc<Gaussian>,
    peak: f64,
    /// Whether the density is far from quadratic here, so that the mass is a guess.
    rough: bool,
    /// Whether the gradient vanishes here. If not, it may be one of many stops on the same hill.
    summit: bool,
}

#[derive(Clone, Serialize, Deserialize)]
enum Job {
    /// Draws from the start, to choose this many scouts from.
    Screen {
        points: Points,
        scouts: usize,
    },
    Repeat(Vec<f64>),
    Climb(Climb),
    Measure {
        mode: usize,
        fit: Laplace,
    },
    Probe(Rays),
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
    probed: bool,
    /// Set once scouts have been sent from far away: the length of the level ridge that they test.
    ridge: Option<f64>,
    plateaus: Vec<(Arc<Gaussian>, f64)>,
    /// The standard deviation of repeated values at one point, once it is measured.
    pub noise: Option<f64>,
    /// A direction in which the posterior is improper, in the start's scales.
    pub flat: Option<Vec<f64>>,
}

impl Mode {
    fn log_mass(&self) -> f64 {
        self.peak + self.gaussian.log_det
    }

    fn is_clean(&self) -> bool {
        self.summit && !self.rough
    }

    /// Whether a point lies on this mode's own slopes.
    fn holds(&self, position: &[f64], value: f64) -> bool {
        let distance = self.gaussian.distance(position);
        distance < position.len() as f64 + 4.0 && (self.peak - 0.5 * distance - value).abs() < 1.0 + 0.25 * distance
    }
}

impl Job {
    fn ask(&self) -> Points {
        match self {
            Job::Screen { points, .. } => points.clone(),
            Job::Repeat(point) => Points::from_rows(point.len(), point.repeat(REPEATS)),
            Job::Climb(climb) => climb.ask(),
            Job::Measure { fit, .. } => fit.ask(),
            Job::Probe(rays) => rays.ask(),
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
            Job::Screen { points, scouts } => points.dimension() == dimension && (1..=points.len()).contains(scouts),
            Job::Repeat(point) => point.len() == dimension,
            Job::Climb(climb) => climb.fits(dimension),
            Job::Measure { mode, fit } => *mode < self.modes.len() && fit.fits(dimension),
            Job::Probe(rays) => rays.fits(dimension),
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

    fn heaviest(&self) -> Option<&Mode> {
        self.modes.get(stats::arg_max(self.modes.iter().map(Mode::log_mass)))
    }

    fn weighty(&self) -> impl Iterator<Item = &Mode> {
        let floor = self.heaviest().map_or(0.0, Mode::log_mass) - SLIGHT;
        self.modes.iter().filter(move |mode| mode.log_mass() >= floor)
    }

    /// Whether every mode that matters is a smooth summit.
    pub fn is_plain(&self) -> bool {
        self.weighty().all(Mode::is_clean)
    }

    fn notable(&self) -> usize {
        let floor = self.heaviest().map_or(0.0, Mode::log_mass) - NOTABLE;
        self.modes.iter().filter(|mode| mode.is_clean() && mode.log_mass() >= floor).count()
    }

    /// Weighty modes that a Gaussian describes, where the scout stopped short of the top. On a thin
    /// curved sheet most real modes are like this, but a level ridge has any number of them.
    fn likely(&self) -> usize {
        let floor = self.heaviest().map_or(0.0, Mode::log_mass) - NOTABLE;
        self.modes.iter().filter(|mode| !mode.rough && !mode.summit && mode.log_mass() >= floor).count()
    }

    /// The peaks of the modes that matter.
    pub fn peaks(&self) -> Vec<&[f64]> {
        self.weighty().map(|mode| mode.gaussian.mean.as_slice()).collect()
    }

    /// Those of the peaks where the gradient vanishes. The rest may be many stops on one slope.
    pub fn summits(&self) -> Vec<&[f64]> {
        self.weighty().filter(|mode| mode.summit).map(|mode| mode.gaussian.mean.as_slice()).collect()
    }

    /// Whether smooth modes were still turning up when the search reached its limit.
    pub fn is_overwhelmed(&self) -> bool {
        (self.sent >= MAX_SCOUTS || self.notable() >= MAX_MODES) && self.quiet < 3 * self.notable()
    }

    /// How many scouts in a row must find nothing new. More modes, and cheaper scouts, ask for more.
    fn patience(&self, least: usize) -> usize {
        let [simple, rugged] =
            PATIENCE.map(|evaluations| (evaluations * self.sent as f64 / self.spent.max(1) as f64) as usize);
        let optima: usize = self.modes.iter().map(|mode| if mode.summit { 5 } else { 2 }).sum();
        let by_optima = (least + optima.saturating_sub(5)).min(rugged.clamp(2 * least, 200.max(2 * least)));
        let by_modes = least + 5 * (self.notable() + self.likely().min(MAX_LIKELY)).saturating_sub(1);
        by_optima.max(by_modes).max(simple.min(48))
    }

    pub fn ask(&mut self, round: &mut Round) -> Step {
        self.plan(round);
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

    /// The distance between two points, in the start's scales.
    fn separation(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(&self.start.scale).map(|((a, b), scale)| ((a - b) / scale).abs()).fold(0.0, f64::max)
    }

    /// The places as high as the best mode where a scout stopped without finding a smooth summit.
    fn level_stops(&self) -> impl Iterator<Item = &Mode> {
        let height = self.heaviest().map_or(0.0, |best| best.peak);
        self.modes.iter().filter(move |mode| !mode.is_clean() && (mode.peak - height).abs() < 0.1)
    }

    pub fn has_level_ridge(&self) -> bool {
        self.level_stops().count() >= 3
    }

    /// Where scouts stopped at several places of one height, the data leaves some direction free.
    /// Scouts from far away then show whether that ridge is closed, like a ring, or has no end.
    fn test_ridge(&mut self, round: &mut Round) {
        let Some(best) = self.heaviest() else { return };
        let length = self
            .level_stops()
            .map(|mode| self.separation(mode.gaussian.mean.as_slice(), best.gaussian.mean.as_slice()))
            .fold(1.0, f64::max);
        if self.has_level_ridge() {
            let wide: Vec<f64> = self.start.scale.iter().map(|scale| 10.0 * FAR * length * scale).collect();
            let points = Gaussian::diagonal(best.gaussian.mean.as_slice(), &wide).draw(16, false, round.generator);
            self.jobs.push(Job::Screen { scouts: points.len(), points });
        }
        self.ridge = Some(length);
    }

    /// Adds the jobs that are due.
    fn plan(&mut self, round: &mut Round) {
        let dimension = self.start.dimension();
        let climbing = self.jobs.iter().filter(|job| matches!(job, Job::Climb(_))).count();
        if self.flat.is_some() || self.is_noisy() {
            return self.jobs.clear();
        }
        if self.jobs.iter().any(|job| matches!(job, Job::Screen { .. } | Job::Repeat(_))) {
            return;
        }
        let (wide, least) = (round.settings.workers.div_ceil(2).min(64), round.settings.tuning.quiet_scouts);
        // The first few find a mode whose shape then speeds the rest. A small budget goes to fewer.
        let affordable = (round.allowance / (40 * (dimension + 3))).max(1);
        let width = wide.max(if self.modes.is_empty() { 3 } else { 8 }).min(affordable);
        let wanted = if self.sent >= MAX_SCOUTS
            || self.notable() >= MAX_MODES
            || self.screened >= MAX_SCREENED.max(self.seen.len() * 1000)
        {
            0
        } else {
            self.patience(least).saturating_sub(self.quiet + climbing).min(width.saturating_sub(climbing))
        };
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
        if self.jobs.is_empty() && self.ridge.is_none() {
            self.test_ridge(round);
        }
        if let Some(mode) = self.heaviest().filter(|_| self.jobs.is_empty() && !self.probed) {
            self.jobs.push(Job::Probe(Rays::new(&mode.gaussian, mode.peak, &self.start.centre, &self.start.scale)));
        }
    }

    pub fn tell(&mut self, told: &Sample) {
        self.spent += told.len();
        let waiting = self.jobs.split_off(self.asked);
        let mut values = &told.values[..];
        for job in std::mem::take(&mut self.jobs) {
            let own;
            (own, values) = values.split_at(job.ask().len());
            self.advance(job, own);
        }
        self.jobs.extend(waiting);
    }

    fn advance(&mut self, job: Job, values: &[f64]) {
        match job {
            Job::Screen { points, scouts } => self.send(&Sample { points, values: values.to_vec() }, scouts),
            Job::Repeat(_) => {
                let finite: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
                self.noise = Some(if finite.len() > 1 { stats::variance(&finite).sqrt() } else { 0.0 });
            }
            Job::Climb(mut climb) => {
                let summit = self.modes.iter().map(|mode| mode.peak).fold(f64::NEG_INFINITY, f64::max);
                let arrival = climb.tell(values, &self.start.scale, summit);
                match arrival {
                    _ if climb.has_moved()
                        && self.modes.iter().any(|mode| mode.holds(climb.position.as_slice(), climb.value)) =>
                    {
                        self.quiet += 1
                    }
                    Some(arrival) => self.arrive(climb, arrival),
                    None => self.jobs.push(Job::Climb(climb)),
                }
            }
            Job::Measure { mode, mut fit } => match fit.tell(values, &self.start.scale) {
                true => self.measured(mode, fit),
                false => self.jobs.push(Job::Measure { mode, fit }),
            },
            Job::Probe(mut rays) => match rays.tell(values) {
                true => {
                    let mass = self.heaviest().map_or(0.0, Mode::log_mass);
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

    fn plain_frame(&self) -> DMatrix<f64> {
        DMatrix::from_diagonal(&self.start.scale.clone().into()) * 0.1
    }

    /// Starts a scout from the most promising draw in each of `scouts` pools.
    fn send(&mut self, screened: &Sample, scouts: usize) {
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
        let summit = self.modes.iter().map(|mode| mode.peak).fold(f64::NEG_INFINITY, f64::max);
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

    /// Records where a scout ended, and measures the place if it is new and may matter.
    fn arrive(&mut self, climb: Climb, arrival: Arrival) {
        self.quiet += 1;
        if let Some((length, best)) = self.ridge.zip(self.heaviest()) {
            let (position, centre) = (climb.position.as_slice(), best.gaussian.mean.as_slice());
            if climb.value > best.peak - 0.5 && self.separation(position, centre) > FAR * length {
                // Every coordinate that differs along the ridge is involved.
                let differs = |axis: usize| {
                    f64::from(self.modes.iter().any(|mode| {
                        (mode.peak - best.peak).abs() < 0.02
                            && (mode.gaussian.mean[axis] - centre[axis]).abs() > 0.05 * self.start.scale[axis]
                    }))
                };
                self.flat = Some((0..position.len()).map(differs).collect());
            }
            return;
        }
        let near = climb.position.len() as f64;
        let covered =
            |mode: &Mode| mode.gaussian.distance(climb.position.as_slice()) < near && climb.value < mode.peak + 1.0;
        let Some(gaussian) =
            Gaussian::from_frame(climb.position.clone(), &climb.frame).filter(|_| !self.modes.iter().any(covered))
        else {
            return;
        };
        let mode = Mode {
            gaussian: Arc::new(gaussian),
            peak: climb.value,
            rough: arrival == Arrival::Stuck,
            summit: arrival == Arrival::Peak,
        };
        // A scout's frame can misjudge the volume badly, so a high peak is measured too.
        if self
            .heaviest()
            .is_none_or(|best| mode.log_mass().max(mode.peak + best.gaussian.log_det) > best.log_mass() - 2.0 * SLIGHT)
        {
            // On rough ground a frame collapses, so begin again from the coordinates.
            let frame = if mode.rough { self.plain_frame() } else { climb.frame };
            self.jobs
                .push(Job::Measure { mode: self.modes.len(), fit: Laplace::new(climb.position, climb.value, frame) });
        }
        self.modes.push(mode);
    }

    fn measured(&mut self, index: usize, fit: Laplace) {
        let summit = self.modes.iter().map(|mode| mode.peak).fold(f64::NEG_INFINITY, f64::max);
        let mode = &mut self.modes[index];
        mode.rough = (mode.rough || fit.rough) && !fit.polished;
        (mode.summit, mode.peak) = (mode.summit || fit.polished, fit.value);
        if let Some(gaussian) = Gaussian::from_frame(fit.position, &fit.frame) {
            mode.gaussian = Arc::new(gaussian);
        }
        // A scout can lose itself on a far, low plateau; the rays judge those.
        if fit.flat.is_some() && fit.value > summit - 2.0 * SLIGHT {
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
        if mass > others + if rough { 1.0 } else { -NOTABLE } {
            self.quiet = 0;
        }
    }

    /// A Gaussian over the part of the start that has density.
    pub fn broad(&self) -> Gaussian {
        let (centre, scale) = match self.seen.len() {
            0 => (self.start.centre.clone(), self.start.scale.clone()),
            1..20 => (
                self.seen.points.get(stats::arg_max(self.seen.values.iter().copied())).to_vec(),
                self.start.scale.iter().map(|scale| 0.3 * scale).collect(),
            ),
            _ => centre_and_scale(&self.seen.points),
        };
        Gaussian::diagonal(&centre, &scale)
    }

    /// Whether VIPS++ needs a broad start too: climbing failed to describe the best mode, or draws
    /// from the start show mass that no mode accounts for, as under a spike.
    pub fn needs_broad_start(&self) -> bool {
        let (Some(best), broad) = (self.heaviest(), self.broad()) else { return false };
        let (known, distances) = (self.known(&self.seen), broad.distances(self.seen.points.as_slice()));
        let unexplained = (0..self.seen.len()).filter(|&at| self.seen.values[at] > known[at] + 5.0);
        let log_weights: Vec<f64> = unexplained
            .map(|at| self.seen.values[at] + 0.5 * distances[at].min(2.0 * broad.dimension() as f64) + broad.log_det)
            .collect();
        best.rough || stats::log_sum_exp(&log_weights) - (self.seen.len() as f64).ln() > best.log_mass() - 3.0
    }

    /// The log density that the modes so far predict at some points.
    fn known(&self, sample: &Sample) -> Vec<f64> {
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

    /// The modes found so far as a mixture, with unfinished scouts standing in if there are none.
    pub fn mixture(&self) -> Mixture {
        let mut modes: Vec<Mode> = self.weighty().cloned().collect();
        let summit = modes.iter().map(|mode| mode.peak).fold(f64::NEG_INFINITY, f64::max);
        for job in &self.jobs {
            if let Job::Climb(climb) = job
                && climb.value > summit + 1.0
                && let Some(gaussian) = Gaussian::from_frame(climb.position.clone(), &climb.frame)
            {
                modes.push(Mode { gaussian: Arc::new(gaussian), peak: climb.value, rough: true, summit: false });
            }
        }
        let mut modes = stats::sorted_by(&modes, |mode| -mode.log_mass());
        let (floor, mut rough) = (modes.first().map_or(0.0, Mode::log_mass) - SLIGHT, 0);
        modes.retain(|mode| {
            rough += usize::from(mode.rough);
            mode.log_mass() >= floor && (!mode.rough || rough <= 16)
        });
        if modes.is_empty() {
            return Mixture::new([(Arc::new(self.broad()), 0.0)]);
        }
        Mixture::new(
            modes.iter().map(|mode| (mode.gaussian.clone(), mode.log_mass())).chain(self.plateaus.iter().cloned()),
        )
    }
}
