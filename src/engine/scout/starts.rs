//! Chooses where scouts start: screens draws from the start, and sends a scout from the most promising.

use super::descent::Descent;
use super::known::highest_peak;
use super::{Job, Scout, steer};
use crate::engine::Round;
use crate::engine::gaussian::Gaussian;
use crate::engine::points::Sample;
use crate::math::stats;
use nalgebra::DMatrix;

/// Draws from the start among which one scout's starting point is chosen. They cost less than the climb.
const POOL: usize = 24;
/// The same on deceptive ground, where a start's height says little of where it leads.
const DECEPTIVE_POOL: usize = 8;
/// Early draws from the start that are kept: enough to give each coordinate a centre and a spread.
const SEEN: usize = 400;
/// A first guess at a mode's width, in the start's scales, since a posterior is usually narrower than its prior.
const PLAIN_WIDTH: f64 = 0.1;

impl Scout {
    /// Adds a job of draws to choose starts from, if more scouts are due.
    pub(super) fn screen(&mut self, round: &mut Round) {
        /// One screening takes at most one in this many of the evaluations left, so that most go to climbing.
        const BUDGET_PARTS: usize = 4;
        /// Draws with no density after which the start is spread twice as wide. The spread grows as the square, to a
        /// hundredfold by the time that the search is given up.
        const REACH_DOUBLES: f64 = 5000.0;
        /// The most modes that starts are steered away from, since each costs D² a point at every step.
        const MAX_AVOIDED: usize = 32;

        let climbing = self.jobs.iter().filter(|job| job.is_scout()).count();
        let (width, least) = (self.width(round), round.settings.tuning.quiet_scouts);
        let wanted = self.scouts_lacking(least, climbing).min(width.saturating_sub(climbing));
        let awaits_first = self.modes.is_empty() && climbing > 0;
        let measuring_first = self.modes.len() == 1 && self.jobs.len() > climbing;
        let is_half_idle = 2 * climbing <= width;
        if wanted == 0 || !is_half_idle || awaits_first || measuring_first {
            return;
        }
        let pool = if self.is_deceptive() { DECEPTIVE_POOL } else { POOL * self.pool_factor() };
        let count = (wanted * pool).min(round.allowance.div_ceil(BUDGET_PARTS)).max(wanted);
        let reach = if self.has_seen_density() { 1.0 } else { 1.0 + (self.screened as f64 / REACH_DOUBLES).powi(2) };
        let known: Vec<&Gaussian> =
            self.modes.iter().filter(|mode| mode.is_clean()).take(MAX_AVOIDED).map(|mode| &*mode.gaussian).collect();
        let mut points = steer::away_from(&known, &self.start.draw(count, reach, round.generator), &self.start);
        let parents = self.hop(&mut points, wanted, round.generator);
        self.jobs.push(Job::Screen { points, parents });
    }

    /// How many scouts may climb at once.
    fn width(&self, round: &Round) -> usize {
        /// Scouts at once, before a mode is known and after. The first few find a mode whose shape then speeds the
        /// rest.
        const FIRST_WIDTH: usize = 3;
        const LATER_WIDTH: usize = 8;
        /// More scouts keep many workers busy, each asking for a few points at a time. They are capped, since scouts
        /// that climb together cannot use what the others find.
        const WORKERS_PER_SCOUT: usize = 2;
        const MAX_WIDTH: usize = 64;
        /// So many descents fill a block of lanes with their trials.
        const DECEPTIVE_WIDTH: usize = 32;
        /// A rough cost of one climb: this many steps, each of D differences and a few trials. A small budget goes to
        /// as few scouts as can finish.
        const CLIMB_STEPS: usize = 40;
        const LINE_TRIALS: usize = 3;

        let workers = round.settings.workers.div_ceil(WORKERS_PER_SCOUT);
        let least = if self.is_rugged {
            MAX_WIDTH
        } else if self.is_deceptive() {
            DECEPTIVE_WIDTH
        } else {
            0
        };
        let wide = workers.clamp(least, MAX_WIDTH);
        let affordable = (round.allowance / (CLIMB_STEPS * (self.start.dimension() + LINE_TRIALS))).max(1);
        wide.max(if self.modes.is_empty() { FIRST_WIDTH } else { LATER_WIDTH }).min(affordable)
    }

    /// How many times its usual size each scout's pool should be.
    fn pool_factor(&self) -> usize {
        /// Pools grow by their usual size for every so many draws screened to one kept, so that they still hold a few
        /// with density where that is scarce. As only `SEEN` are kept, a long search grows them too.
        const SCREENED_PER_KEPT: usize = 4;
        /// The most that they grow so, which holds a pool to about a thousand draws.
        const MAX_SCARCITY: usize = 40;
        /// The first pools are larger, since the first mode lends its shape to later scouts.
        const FIRST_FACTOR: usize = 3;
        /// With several modes, or one that foretells the draws, pools grow with the dimension up to a limit. Tuned: a
        /// climb costs more in more dimensions, so a better start is worth more draws.
        const DIMENSIONS_PER_POOL: usize = 6;
        const MAX_DIMENSION: usize = 30;
        /// Rugged ground needs many scouts more than well-chosen ones.
        const RUGGED_FACTOR: usize = 2;

        if self.is_rugged {
            return RUGGED_FACTOR;
        }
        let scarcity = (self.screened / (SCREENED_PER_KEPT * self.seen.len() + 1)).clamp(1, MAX_SCARCITY);
        let choice = if self.sent == 0 {
            FIRST_FACTOR
        } else if self.notable() > 1 || self.spared > 1 {
            1 + self.start.dimension().min(MAX_DIMENSION) / DIMENSIONS_PER_POOL
        } else {
            1
        };
        scarcity.max(choice)
    }

    pub(super) fn plain_frame(&self) -> DMatrix<f64> {
        DMatrix::from_diagonal(&self.start.scale.clone().into()) * PLAIN_WIDTH
    }

    /// The frame that a scout begins with: the best mode's shape, if that is known.
    pub(super) fn first_frame(&self) -> DMatrix<f64> {
        self.heaviest().filter(|mode| !mode.rough).map_or_else(|| self.plain_frame(), |mode| mode.gaussian.root.clone())
    }

    /// Starts a scout from the most promising draw in each pool. `parents` has a height for each pool.
    pub(super) fn send(&mut self, screened: &Sample, parents: &[f64]) {
        /// The ways of choosing a start, taken in turn. The last is plain chance, which no known mode can mislead.
        const TURNS: usize = 4;
        const BY_CHANCE: usize = TURNS - 1;
        /// The paper's greatest depth Δ: a prediction further below the highest peak counts as this far.
        const DEPTH: f64 = 1000.0;
        /// A value this near its prediction, as a share of its depth, is on a known mode and needs no climb. It is so
        /// small that only a truly Gaussian mode is likely to pass.
        const FORETOLD: f64 = 1e-5;

        let finite: Vec<usize> = (0..screened.len()).filter(|&at| screened.values[at].is_finite()).collect();
        self.screened += screened.len();
        let is_fair = self.ridge.is_none() && parents.iter().all(|parent| !parent.is_finite());
        let room = if is_fair { SEEN.saturating_sub(self.seen.len()) } else { 0 };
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
        let frame = self.first_frame();
        // Hops keep to their own pools. Fair draws are shared out evenly, however few have density.
        let (size, even) = (screened.len().div_ceil(parents.len()), candidates.len().div_ceil(parents.len()));
        let edge = |pool: usize| {
            if is_fair { (pool * even).min(finite.len()) } else { finite.partition_point(|&at| at < pool * size) }
        };
        for (number, &parent) in parents.iter().enumerate().filter(|(number, _)| edge(*number) < edge(number + 1)) {
            let (first, pool) = (edge(number), edge(number)..edge(number + 1));
            // In turn: the paper's adding heuristic at two depths, the best value, and plain chance.
            let promise = |at: usize| match self.sent % TURNS {
                _ if self.modes.is_empty() || parent.is_finite() => candidates.values[at],
                0 => candidates.values[at] - known[at],
                1 => candidates.values[at] - known[at].max(summit - DEPTH),
                2 => candidates.values[at],
                _ => 0.0,
            };
            let best = first + stats::arg_max(pool.map(promise));
            let is_foretold = (candidates.values[best] - known[best]).abs() < FORETOLD * (summit - known[best]);
            if is_foretold && is_fair && self.sent % TURNS != BY_CHANCE {
                (self.quiet, self.spared) = (self.quiet + 1, self.spared + 1);
                let point = candidates.points.get(best);
                let source =
                    stats::arg_max(self.modes.iter().map(|mode| mode.peak - 0.5 * mode.gaussian.distance(point)));
                self.modes[source].arrivals += 1;
            } else {
                let (point, value) = (candidates.points.get(best), candidates.values[best]);
                self.jobs.push(match self.has_residuals() && self.ridge.is_none() {
                    true => Job::Descend(Box::new(Descent::new(point, value, &self.start.scale, parent))),
                    false => Job::Climb(self.climb(point, value, frame.clone())),
                });
            }
            self.sent += 1;
        }
    }
}
