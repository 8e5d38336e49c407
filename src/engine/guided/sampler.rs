//! The correction: particles in each mode take turns of jumps to fresh draws of its component, and of Hamiltonian
//! flights. The better the component, the fewer flights they need. The jumps also give a bridge to the evidence.

use super::learner::Learner;
use super::reach::Reach;
use super::record::{Mode, Record};
use super::request::{Request, Want};
use super::settling::ACCEPTANCE;
use super::swarm::{Flight, Flock, Landing, Pace, Rule, Sloped, Swarm, members, owners};
use super::tempering::{Tempered, Tempering};
use crate::engine::gaussian::standard_normals;
use crate::engine::points::Points;
use crate::engine::settings::Settings;
use crate::math::{Generator, stats};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// The share of jumps taken above which a turn has two.
const JUMPY: f64 = 0.1;
/// Above each of these shares, flights are needed only once in so many turns.
const PERIODS: [(f64, usize); 2] = [(0.6, 6), (0.35, 3)];
/// The most jumps of one mode that its bridge uses.
const MOST_PROPOSALS: usize = 20_000;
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
    pub record: Record,
    task: Task,
    /// The log density of each particle's component: where it is, and where it would jump to.
    covered: Vec<f64>,
    offered: Vec<f64>,
    /// The particles that have jumped since their gradients were found.
    stale: BTreeSet<usize>,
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
    /// Any tempering that is under way, and how many have been made.
    tempering: Option<Tempering>,
    passes: usize,
}

pub enum Sampled {
    Ask(Request),
    /// It cannot mix under these shapes.
    Stuck,
    Done,
}

impl Sampler {
    pub fn new(swarm: Swarm, learner: &Learner) -> Sampler {
        let mode = |flock: &Flock| Mode { particles: flock.count, ..Mode::default() };
        let mut sampler = Sampler {
            record: Record { modes: swarm.flocks.iter().map(mode).collect() },
            tempering: None,
            passes: 0,
            swarm,
            task: Task::Fly,
            covered: Vec::new(),
            offered: Vec::new(),
            stale: BTreeSet::new(),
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
            mode.history.fits(dimension, flock.count)
                && mode.sizes.len() <= dimension + 1
                && mode.particles == flock.count
        };
        self.swarm.fits(dimension)
            && self.record.modes.len() == self.swarm.flocks.len()
            && self.stride.min(self.period) > 0
            && self.covered.len() == count
            && self.stale.iter().all(|&at| at < count)
            && self.tempering.as_ref().is_none_or(|tempering| tempering.fits(&self.swarm))
            && self.record.modes.iter().zip(&self.swarm.flocks).all(mode_fits)
            && pending.is_none_or(|pending| {
                let is_refreshing = self.task == Task::Refresh && self.tempering.is_none();
                [pending, self.offered.len()] == [if is_refreshing { self.stale.len() } else { count }, count]
                    && (self.tempering.is_some() || self.swarm.is_flying() == (self.task == Task::Fly))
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
        for (k, ((_, own), mode)) in members(&self.swarm.flocks).zip(&mut self.record.modes).enumerate() {
            for at in own {
                let gap = if owners[at] == k { told.values[at] - self.offered[at] } else { f64::NEG_INFINITY };
                mode.proposals.extend(Some(gap).filter(|_| mode.proposals.len() < MOST_PROPOSALS));
                let is_taken = generator.random::<f64>().ln() < gap - (now.values[at] - self.covered[at]);
                if is_taken {
                    now.points.set(at, told.points.get(at));
                    (now.values[at], self.covered[at]) = (told.values[at], self.offered[at]);
                    self.stale.insert(at);
                }
                self.jumps = [self.jumps[0] + usize::from(is_taken), self.jumps[1] + 1];
            }
        }
    }

    fn launch(&mut self, generator: &mut Generator) -> Request {
        self.task = Task::Fly;
        let plan = self.reach.plan(&self.swarm, generator);
        Request(Want::Gradients, self.swarm.launch(plan, generator))
    }

    pub fn tell(&mut self, told: Sloped, learner: &Learner, settings: &Settings, generator: &mut Generator) -> Sampled {
        if let Some(tempering) = &mut self.tempering {
            return match tempering.tell(told, &learner.components, generator) {
                Tempered::Ask(request) => Sampled::Ask(request),
                Tempered::Done(weights) => {
                    for (mode, (_, own)) in self.record.modes.iter_mut().zip(members(&self.swarm.flocks)) {
                        mode.tempered.iter_mut().zip(&weights).for_each(|(all, new)| all.extend(&new[own.clone()]));
                    }
                    self.temper()
                }
            };
        }
        self.batches += 1;
        match self.task {
            Task::Jump(left) => {
                self.take_jumps(&told, generator);
                if left > 1 {
                    return Sampled::Ask(self.jump(left - 1, learner, generator));
                } else if self.turns.is_multiple_of(self.period) && !self.stale.is_empty() {
                    self.task = Task::Refresh;
                    let stale = Vec::from_iter(self.stale.iter().copied());
                    return Sampled::Ask(Request(Want::Gradients, self.swarm.now.points.select(&stale)));
                } else if self.turns.is_multiple_of(self.period) {
                    return Sampled::Ask(self.launch(generator));
                }
            }
            Task::Refresh => {
                for (at, gradient) in std::mem::take(&mut self.stale).into_iter().zip(told.gradients.iter()) {
                    self.swarm.now.gradients.set(at, gradient);
                }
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
        let rows = (MOST_NUMBERS / self.swarm.dimension() / self.record.modes.len())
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
        if self.record.modes[0].history.len() >= self.room(settings) {
            self.record
                .modes
                .iter_mut()
                .zip(&self.swarm.flocks)
                .for_each(|(mode, flock)| mode.history.thin(flock.count));
            self.stride *= 2;
        }
        let n = self.swarm.dimension();
        for (mode, (flock, own)) in self.record.modes.iter_mut().zip(members(&self.swarm.flocks)) {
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
        const GROWTH: [f64; 2] = [1.1, 2.5];
        /// The worst of many noisy sizes is too low in a short run, so it grows faster than the run does.
        const GROWTH_POWER: f64 = 0.8;
        /// It aims a little past the target, so that the next look is the last.
        const MARGIN: f64 = 1.03;

        self.record
            .modes
            .iter_mut()
            .zip(&self.swarm.flocks)
            .for_each(|(mode, flock)| mode.sizes = mode.history.effective_sizes(flock.count));
        let (ess, target, turns) = (self.record.ess(learner), self.target(settings), self.turns - TUNING);
        let gain = ess / (turns * self.swarm.flocks[0].count) as f64;
        let sweeps = settings.tuning.max_sweeps as f64 * settings.target_ess() / settings.tuning.target_ess as f64;
        let most_growth = BATCHES_PER_SWEEP * sweeps / self.batches as f64;
        let is_hopeless = most_growth <= 1.0 || turns >= FORESIGHT && target / ess > HOPELESS * most_growth;
        let mut growth = (MARGIN * target / ess).powf(GROWTH_POWER).clamp(GROWTH[0], GROWTH[1]);
        if ess >= target && !self.diverges() {
            return Some(self.temper());
        } else if is_hopeless || self.diverges() && self.cautions == CAUTION.1 {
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
            1 => self.reach.suit(&self.record.restless(learner)),
            _ => self.period = 1,
        }
        None
    }

    /// Begins a pass of tempering, if the evidence needs one.
    fn temper(&mut self) -> Sampled {
        const MOST_PASSES: usize = 4;
        let distance = self.record.unbridged().filter(|_| self.passes < MOST_PASSES);
        let (tempering, request) = distance.and_then(|distance| Tempering::new(&self.swarm, distance)).unzip();
        (self.passes, self.tempering) = (self.passes + usize::from(tempering.is_some()), tempering);
        request.map_or(Sampled::Done, Sampled::Ask)
    }

    /// One alone may be chance.
    pub fn diverges(&self) -> bool {
        self.divergences[0] > 1 && self.divergent_share() > DIVERGENT
    }

    pub fn divergent_share(&self) -> f64 {
        self.divergences[0] as f64 / self.divergences[1].max(1) as f64
    }
}
