//! The correction: particles in each mode take turns of jumps to fresh draws of its component, and of Hamiltonian
//! flights. The better the component, the fewer flights they need. The jumps also give a bridge to the evidence.

use super::history::History;
use super::learner::Learner;
use super::reach::Reach;
use super::request::{Request, Want};
use super::settling::ACCEPTANCE;
use super::swarm::{Flight, Flock, Landing, Pace, Rule, Sloped, Swarm, members, owners};
use crate::engine::gaussian::standard_normals;
use crate::engine::points::{Points, Sample};
use crate::engine::settings::Settings;
use crate::math::{Generator, bridge, stats};
use rand::RngExt;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

/// The share of jumps taken above which a turn has two.
const JUMPY: f64 = 0.1;
/// Above each of these shares, flights are needed only once in so many turns.
const PERIODS: [(f64, usize); 2] = [(0.6, 6), (0.35, 3)];
/// The most jumps of one mode that its bridge uses.
const MOST_PROPOSALS: usize = 20_000;
/// The largest standard error of a bridge that is to be believed. Past it, a few draws carry all the overlap.
const HONEST_ERROR: f64 = 0.25;
/// Turns that fit the step to the final shape, and those before the first look at how well they mix.
const TUNING: usize = 6;
const FIRST_LOOK: usize = 32;
/// The share of the target effective size that the worst coordinate must reach. Most others are then past all of it.
const WORST_SHARE: f64 = 0.6;
/// Trajectories are suited to the worst coordinates while those gain less from a turn than this share of a draw.
const SLOW: f64 = 0.2;
/// Under this share, the shape is at fault, and is learned again.
const STUCK: f64 = 0.06;
/// The batches that it may ask for, for each of `max_sweeps`. It stops early if it would need so many times that.
const BATCHES_PER_SWEEP: f64 = 60.0;
const HOPELESS: f64 = 4.0;
/// Turns after which the effective size is known well enough for that.
const FORESIGHT: usize = 250;
/// The share of trajectories that may diverge. More show a neck that they cannot enter.
const DIVERGENT: f64 = 0.004;
/// The steps are then shortened by this factor, at most so many times.
const CAUTION: (f64, usize) = (0.6, 3);
/// The most numbers in the histories, which holds them to 200 MB, and the most rows for each draw that is wanted.
const MOST_NUMBERS: usize = 50_000_000;
const ROWS_PER_DRAW: usize = 8;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Mode {
    history: History,
    /// The log density less that of the component, at the component's own draws.
    proposals: Vec<f64>,
    /// The worth of each coordinate's draws, at the latest look.
    sizes: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Task {
    /// So many are left in this turn, this one included.
    Jump(usize),
    Refresh,
    Fly,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sampler {
    pub swarm: Swarm,
    modes: Vec<Mode>,
    task: Task,
    /// The log density of each particle's component: where it is, and where it would jump to.
    covered: Vec<f64>,
    offered: Vec<f64>,
    /// Whether any particle has jumped since its gradient was found.
    is_stale: bool,
    /// Jumps taken and tried.
    jumps: [usize; 2],
    /// Turns from one flight to the next.
    period: usize,
    reach: Reach,
    turns: usize,
    batches: usize,
    /// Turns from one kept to the next, and the turn after which the next look is due.
    stride: usize,
    next_look: usize,
    /// Trajectories that diverged and all of them, since the steps were last shortened, and how often they were.
    divergences: [usize; 2],
    cautions: usize,
}

pub enum Sampled {
    Ask(Request),
    /// It cannot mix under these shapes.
    Stuck,
    Done,
}

impl Sampler {
    pub fn new(swarm: Swarm, learner: &Learner) -> Sampler {
        let mut sampler = Sampler {
            modes: vec![Mode::default(); swarm.flocks.len()],
            swarm,
            task: Task::Fly,
            covered: Vec::new(),
            offered: Vec::new(),
            is_stale: false,
            jumps: [0; 2],
            period: 1,
            reach: Reach::new(),
            turns: 0,
            batches: 0,
            stride: 1,
            next_look: TUNING + FIRST_LOOK,
            divergences: [0; 2],
            cautions: 0,
        };
        sampler.cover(learner);
        sampler
    }

    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        let count = self.swarm.len();
        let mode_fits = |(mode, flock): (&Mode, &Flock)| {
            mode.history.fits(dimension, flock.count) && mode.sizes.len() <= dimension + 1
        };
        self.swarm.fits(dimension)
            && self.modes.len() == self.swarm.flocks.len()
            && self.stride.min(self.period) > 0
            && self.covered.len() == count
            && self.modes.iter().zip(&self.swarm.flocks).all(mode_fits)
            && pending.is_none_or(|pending| {
                [pending, self.offered.len()] == [count; 2] && self.swarm.is_flying() == (self.task == Task::Fly)
            })
    }

    fn cover(&mut self, learner: &Learner) {
        let (points, flocks) = (&self.swarm.now.points, members(&self.swarm.flocks).zip(&learner.components));
        self.covered = flocks
            .flat_map(|((_, own), component)| component.log_densities(points.range(own.start, own.len()).as_slice()))
            .collect();
    }

    fn jump_rate(&self) -> f64 {
        self.jumps[0] as f64 / self.jumps[1].max(1) as f64
    }

    /// Begins a turn.
    pub fn ask(&mut self, learner: &Learner, generator: &mut Generator) -> Request {
        self.jump(1 + usize::from(self.jump_rate() > JUMPY), learner, generator)
    }

    fn jump(&mut self, left: usize, learner: &Learner, generator: &mut Generator) -> Request {
        let (n, mut points) = (self.swarm.dimension(), Vec::new());
        (self.task, self.offered) = (Task::Jump(left), Vec::new());
        for (flock, component) in self.swarm.flocks.iter().zip(&learner.components) {
            let (white, peak) = (standard_normals(flock.count * n, generator), component.log_peak());
            self.offered.extend(white.chunks_exact(n).map(|own| peak - 0.5 * stats::dot(own, own)));
            points.push(component.points(white).into_vec());
        }
        Request(
            Want::Values,
            Points::from_rows(n, if let [_] = points[..] { points.remove(0) } else { points.concat() }),
        )
    }

    fn take_jumps(&mut self, told: &Sloped, generator: &mut Generator) {
        let (owners, now) = (owners(&self.swarm.flocks, &told.points), &mut self.swarm.now);
        for (k, ((_, own), mode)) in members(&self.swarm.flocks).zip(&mut self.modes).enumerate() {
            for at in own {
                let gap = if owners[at] == k { told.values[at] - self.offered[at] } else { f64::NEG_INFINITY };
                mode.proposals.extend(Some(gap).filter(|_| mode.proposals.len() < MOST_PROPOSALS));
                let is_taken = generator.random::<f64>().ln() < gap - (now.values[at] - self.covered[at]);
                if is_taken {
                    now.points.set(at, told.points.get(at));
                    (now.values[at], self.covered[at], self.is_stale) = (told.values[at], self.offered[at], true);
                }
                self.jumps = [self.jumps[0] + usize::from(is_taken), self.jumps[1] + 1];
            }
        }
    }

    fn launch(&mut self, generator: &mut Generator) -> Request {
        (self.task, self.is_stale) = (Task::Fly, false);
        let plan = self.reach.plan(&self.swarm, generator);
        Request(Want::Gradients, self.swarm.launch(plan, generator))
    }

    pub fn tell(&mut self, told: Sloped, learner: &Learner, settings: &Settings, generator: &mut Generator) -> Sampled {
        self.batches += 1;
        match self.task {
            Task::Jump(left) => {
                self.take_jumps(&told, generator);
                if left > 1 {
                    return Sampled::Ask(self.jump(left - 1, learner, generator));
                } else if self.turns.is_multiple_of(self.period) && self.is_stale {
                    self.task = Task::Refresh;
                    return Sampled::Ask(Request(Want::Gradients, self.swarm.now.points.clone()));
                } else if self.turns.is_multiple_of(self.period) {
                    return Sampled::Ask(self.launch(generator));
                }
            }
            Task::Refresh => {
                self.swarm.now.gradients = told.gradients;
                return Sampled::Ask(self.launch(generator));
            }
            Task::Fly => match self.swarm.fly(told, Rule::WithinMode, generator) {
                Flight::Onward(points) => return Sampled::Ask(Request(Want::Gradients, points)),
                Flight::Landed(landings) => self.land(&landings, learner),
            },
        }
        self.end_turn(settings);
        let verdict = (self.turns >= self.next_look).then(|| self.look(learner, settings)).flatten();
        verdict.unwrap_or_else(|| Sampled::Ask(self.ask(learner, generator)))
    }

    /// The most rows that one mode's history holds.
    fn room(&self, settings: &Settings) -> usize {
        let rows = (MOST_NUMBERS / self.swarm.dimension() / self.modes.len())
            .min(ROWS_PER_DRAW * settings.target_ess() as usize);
        rows.max(FIRST_LOOK * self.swarm.flocks[0].count)
    }

    fn land(&mut self, landings: &[Landing], learner: &Learner) {
        self.cover(learner);
        self.reach.note_landing(&self.swarm);
        if self.turns < TUNING {
            self.swarm.adapt(landings, ACCEPTANCE, Pace::Gentle);
        } else {
            self.divergences[0] += landings.iter().filter(|landing| landing.has_diverged).count();
            self.divergences[1] += landings.len();
        }
    }

    fn end_turn(&mut self, settings: &Settings) {
        self.turns += 1;
        let Some(turn) = self.turns.checked_sub(TUNING).filter(|turn| *turn > 0) else {
            let rate = if self.turns == TUNING { self.jump_rate() } else { 0.0 };
            self.period = PERIODS.iter().find(|(least, _)| rate > *least).map_or(1, |(_, period)| *period);
            return;
        };
        if !turn.is_multiple_of(self.stride) {
            return;
        }
        if self.modes[0].history.len() >= self.room(settings) {
            self.modes.iter_mut().zip(&self.swarm.flocks).for_each(|(mode, flock)| mode.history.thin(flock.count));
            self.stride *= 2;
        }
        let n = self.swarm.dimension();
        for (mode, (flock, own)) in self.modes.iter_mut().zip(members(&self.swarm.flocks)) {
            let (points, values) =
                (&self.swarm.now.points.as_slice()[own.start * n..own.end * n], &self.swarm.now.values[own.clone()]);
            let gaps = values.iter().zip(&self.covered[own]).map(|(value, covered)| value - covered);
            mode.history.push(&flock.shape, points, values, gaps);
        }
    }

    /// The effective size to reach. A model too wide for many draws needs fewer.
    pub fn target(&self, settings: &Settings) -> f64 {
        /// A history that has just been thinned fills half of its room.
        const FULLEST: f64 = 0.45;
        (WORST_SHARE * settings.target_ess()).min(FULLEST * self.room(settings) as f64)
    }

    /// Measures the mixing, and says if it is time to stop.
    fn look(&mut self, learner: &Learner, settings: &Settings) -> Option<Sampled> {
        /// The least and most that the run grows by before the next look.
        const GROWTH: [f64; 2] = [1.1, 3.0];
        /// It aims a little past the target, so that the next look is the last.
        const MARGIN: f64 = 1.03;

        self.modes
            .iter_mut()
            .zip(&self.swarm.flocks)
            .for_each(|(mode, flock)| mode.sizes = mode.history.effective_sizes(flock.count));
        let (ess, target, turns) = (self.ess(learner), self.target(settings), self.turns - TUNING);
        let gain = ess / (turns * self.swarm.flocks[0].count) as f64;
        if std::env::var("VT").is_ok() {
            eprintln!(
                "look {turns} ess {ess:.0} at {:?} gain {gain:.3} step {:.3} len {:.1} div {:?} jump {:.2} period {}",
                self.restless(learner),
                self.swarm.flocks[0].step,
                self.batches,
                self.divergences,
                self.jump_rate(),
                self.period
            );
        }
        let sweeps = settings.tuning.max_sweeps as f64 * settings.target_ess() / settings.tuning.target_ess as f64;
        let most_growth = BATCHES_PER_SWEEP * sweeps / self.batches as f64;
        let is_hopeless = most_growth <= 1.0 || turns >= FORESIGHT && target / ess > HOPELESS * most_growth;
        let mut growth = (MARGIN * target / ess).clamp(GROWTH[0], GROWTH[1]);
        if is_hopeless || if self.diverges() { self.cautions == CAUTION.1 } else { ess >= target } {
            return Some(Sampled::Done);
        } else if self.diverges() {
            // At least half of the draws must come from the shorter steps.
            (self.divergences, self.cautions, growth) = ([0; 2], self.cautions + 1, growth.max(2.0));
            self.swarm.flocks.iter_mut().for_each(|flock| flock.step *= CAUTION.0);
        }
        self.next_look = TUNING + (turns as f64 * growth.min(MARGIN * most_growth)).ceil() as usize;
        match self.period {
            _ if gain >= SLOW => {}
            1 if gain < STUCK && turns == FIRST_LOOK => return Some(Sampled::Stuck),
            1 => self.reach.suit(&self.restless(learner)),
            _ => self.period = 1,
        }
        None
    }

    /// One alone may be chance.
    pub fn diverges(&self) -> bool {
        self.divergences[0] > 1 && self.divergent_share() > DIVERGENT
    }

    pub fn divergent_share(&self) -> f64 {
        self.divergences[0] as f64 / self.divergences[1].max(1) as f64
    }

    /// Each mode's log evidence with its standard error, where the bridge holds.
    fn evidences(&self) -> Vec<Option<(f64, f64)>> {
        let evidence = |(mode, particles): (&Mode, usize)| {
            let gaps = Some(&mode.history.gaps).filter(|_| !mode.sizes.is_empty())?;
            let (value, [own, known]) = bridge::estimate(gaps, &mode.proposals, stats::mean(gaps));
            let error = (own * gaps.len() as f64 / History::size_of(gaps, particles) + known).sqrt();
            (value.is_finite() && error < HONEST_ERROR).then_some((value, error))
        };
        self.modes.iter().zip(self.swarm.flocks.iter().map(|flock| flock.count)).map(evidence).collect()
    }

    /// The modes' weights. The learner's stand in where a bridge does not hold.
    pub fn weights(&self, learner: &Learner) -> Vec<f64> {
        if self.modes.len() == 1 {
            return vec![1.0];
        }
        let logs = self
            .evidences()
            .into_iter()
            .zip(&learner.rewards)
            .map(|(own, reward)| own.map_or(*reward, |(value, _)| value));
        stats::normalised(&logs.collect::<Vec<f64>>())
    }

    /// The log evidence and its standard error, if the bridge of every mode that matters holds.
    pub fn evidence(&self) -> Option<(f64, f64)> {
        /// A mode matters unless even its mean gap, which is above its log evidence, is this far under the total.
        const SLIGHT: f64 = 7.0;
        let own = self.evidences();
        let total = stats::log_sum_exp(&own.iter().flatten().map(|(value, _)| *value).collect::<Vec<f64>>());
        let is_whole = own
            .iter()
            .zip(&self.modes)
            .all(|(own, mode)| own.is_some() || stats::mean(&mode.history.gaps) < total - SLIGHT);
        let variance: f64 = own.iter().flatten().map(|(value, error)| ((value - total).exp() * error).powi(2)).sum();
        (is_whole && total.is_finite()).then(|| (total, variance.sqrt()))
    }

    /// For each mode, the variance that its worst coordinate adds to a mean over all modes.
    fn variances(&self, learner: &Learner) -> Vec<f64> {
        let least = |mode: &Mode| mode.sizes.iter().copied().reduce(f64::min).unwrap_or(0.0);
        self.modes
            .iter()
            .zip(self.weights(learner))
            .map(|(mode, weight)| weight * weight / least(mode).max(1e-3))
            .collect()
    }

    pub fn ess(&self, learner: &Learner) -> f64 {
        1.0 / self.variances(learner).iter().sum::<f64>()
    }

    /// The few coordinates that mix worst.
    pub fn restless(&self, learner: &Learner) -> Vec<usize> {
        const NEAR_WORST: f64 = 1.3;
        const MOST_NAMED: usize = 6;
        let sizes = &self.modes[stats::arg_max(self.variances(learner))].sizes;
        let order: Vec<usize> = stats::order(sizes).into_iter().filter(|&axis| axis < self.swarm.dimension()).collect();
        order.iter().copied().filter(|&axis| sizes[axis] <= NEAR_WORST * sizes[order[0]]).take(MOST_NAMED).collect()
    }

    /// Equally weighted draws in random order, with the flock of each. They are spread evenly over the histories.
    pub fn draws(&self, count: usize, learner: &Learner, generator: &mut Generator) -> Option<(Sample, Vec<usize>)> {
        let mut rows: Vec<(usize, usize)> = Vec::with_capacity(count);
        for run in stats::resample(&self.weights(learner), count, generator.random()).chunk_by(|a, b| a == b) {
            let (len, particles) =
                (Some(self.modes[run[0]].history.len()).filter(|len| *len > 0)?, self.swarm.flocks[run[0]].count);
            let (turns, offset) = (len / particles, generator.random::<f64>());
            // One particle's turns after another's, so that even steps through them thin each alike.
            let places =
                (0..run.len()).map(|at| (((at as f64 + offset) * len as f64 / run.len() as f64) as usize).min(len - 1));
            rows.extend(places.map(|place| (run[0], place % turns * particles + place / turns)));
        }
        rows.shuffle(generator);
        let mut points = Vec::with_capacity(count * self.swarm.dimension());
        rows.iter().for_each(|&(k, row)| points.extend(self.modes[k].history.point(&self.swarm.flocks[k].shape, row)));
        let values = rows.iter().map(|&(k, row)| self.modes[k].history.values[row]).collect();
        Some((
            Sample { points: Points::from_rows(self.swarm.dimension(), points), values },
            rows.into_iter().map(|(k, _)| k).collect(),
        ))
    }
}
