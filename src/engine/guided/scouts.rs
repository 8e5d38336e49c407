//! The search for modes with gradients.
//!
//! The peak of a large model is no guide to it: a hierarchy's lies in its neck, or where some noise vanishes. So
//! scouts do not climb. Each falls to where the mass is by Hamiltonian steps, with scales of its own. Two that have
//! no valley between them are in one mode.

use super::request::{PARTICLES, Request, Want};
use super::swarm::{Flight, Flock, Pace, Rule, Sloped, Swarm};
use crate::engine::gaussian::LEAST_SCALE;
use crate::engine::low_rank::LowRank;
use crate::engine::points::{Points, pick};
use crate::math::{Generator, stats};
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// Trajectories in a stint, after which the coordinates are revised, and the steps in each.
const STINT: usize = 8;
const STEPS: usize = 5;
/// The fewest stints and the most. The first few are needed to find the sites.
const STINTS: [usize; 2] = [3, 40];
/// A scout's first step, the share of its trajectories that it aims to have taken, and its first scales as a share
/// of the start's.
const FIRST_STEP: f64 = 0.1;
const ACCEPTANCE: f64 = 0.65;
const FIRST_SCALE: f64 = 0.1;
/// The length of a probe of the curvature, in scales, and the probes in a row that find scales afresh.
const PROBE: f64 = 0.01;
const FRESH_PROBES: usize = 3;
/// The least and most that a probe changes a scale by, and the most while scales are found afresh. Chance can hide a
/// curvature but never make one up, so growth is slow.
const RESCALING: [f64; 3] = [1e-3, 1.4, 8.0];
/// What its scales shrink by when a probe finds no density.
const RETREAT: f64 = 0.5;
/// Sites are learned from so many of the best scouts, each taken so many times.
const SURVEY: [usize; 2] = [8, 8];
/// Where the density is tried between two scouts: off the middle, where a third mode could lie.
const BETWEEN: f64 = 0.42;
/// The nats by which it may fall short there of a straight line between their log densities.
const SAG: f64 = 2.0;

#[derive(Clone, Serialize, Deserialize)]
enum Task {
    /// So many are left, this one included.
    Probe(usize),
    Fly,
    Move,
    Refresh,
    /// The pairs of scouts that are being tried, and how far apart they are in the list.
    Link(Vec<[usize; 2]>, usize),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Scouts {
    swarm: Swarm,
    task: Task,
    can_move: bool,
    /// The start's scales, which a scout's own pass only far from the origin.
    limits: Vec<f64>,
    flights: usize,
    /// The scouts' values halfway through the stint.
    halfway: Vec<f64>,
    /// The scouts that are near the best, each with the group that it is in so far.
    groups: Vec<(usize, usize)>,
}

impl Scouts {
    /// Scouts from the best of some draws, of which at least one has a density.
    pub fn new(draws: &Sloped, scales: &[f64], can_move: bool, generator: &mut Generator) -> (Scouts, Request) {
        let best = stats::order(&draws.values).into_iter().rev().filter(|&at| draws.values[at].is_finite());
        let now = draws.select(&best.cycle().take(PARTICLES).collect::<Vec<usize>>());
        let first: Vec<f64> = scales.iter().map(|scale| FIRST_SCALE * scale).collect();
        let flocks = now.points.iter().map(|point| Flock {
            shape: LowRank::diagonal(point, &first),
            count: 1,
            step: FIRST_STEP,
            scouts: 1,
            mass: 0.0,
            is_scanned: false,
        });
        let (swarm, halfway, groups) = (Swarm::new(flocks.collect(), now), Vec::new(), Vec::new());
        let mut scouts =
            Scouts { swarm, task: Task::Fly, can_move, limits: scales.to_vec(), flights: 0, halfway, groups };
        let request = scouts.probe(FRESH_PROBES, generator);
        (scouts, request)
    }

    pub fn fits(&self, dimension: usize, pending: usize) -> bool {
        let count = self.swarm.len();
        self.swarm.fits(dimension)
            && [count, self.swarm.flocks.len()] == [PARTICLES; 2]
            && self.limits.len() == dimension
            && self.groups.iter().all(|&(scout, _)| scout < count)
            && match &self.task {
                Task::Link(pairs, _) => {
                    pairs.len() == pending && pairs.iter().flatten().all(|&at| at < self.groups.len())
                }
                Task::Move => pending == count + SURVEY[0] * SURVEY[1],
                task => pending == count && self.swarm.is_flying() == matches!(task, Task::Fly),
            }
    }

    /// A Gaussian about the best scout.
    pub fn best(&self) -> LowRank {
        let best = stats::arg_max(self.swarm.now.values.iter().copied());
        LowRank::diagonal(self.swarm.now.points.get(best), &self.swarm.flocks[best].shape.scales)
    }

    fn probe(&mut self, count: usize, generator: &mut Generator) -> Request {
        let mut points = self.swarm.now.points.clone();
        let scales = self.swarm.flocks.iter().flat_map(|flock| &flock.shape.scales);
        for (value, scale) in points.as_mut_slice().iter_mut().zip(scales) {
            *value += scale * if generator.random() { PROBE } else { -PROBE };
        }
        self.task = Task::Probe(count);
        Request(Want::Gradients, points)
    }

    /// Moves each scout's scales toward those under which every row of its Hessian has length 1 (Ruiz 2001).
    fn rescale(&mut self, probed: &Sloped, growth: f64) {
        for (at, flock) in self.swarm.flocks.iter_mut().enumerate() {
            let (before, after, point) =
                (self.swarm.now.gradients.get(at), probed.gradients.get(at), self.swarm.now.points.get(at));
            for (axis, scale) in flock.shape.scales.iter_mut().enumerate() {
                let row = *scale * (after[axis] - before[axis]).abs() / PROBE;
                let factor = if probed.values[at].is_finite() { row.sqrt().recip() } else { RETREAT };
                let limit = self.limits[axis].max(point[axis].abs() / 2.0);
                *scale = (*scale * factor.clamp(RESCALING[0], growth)).min(limit).max(LEAST_SCALE);
            }
        }
    }

    /// The next request, or `None` once the search is over.
    pub fn tell(&mut self, told: Sloped, generator: &mut Generator) -> Option<Request> {
        match self.task.clone() {
            Task::Probe(left) => {
                self.rescale(&told, RESCALING[if left > 1 { 2 } else { 1 }]);
                if left > 1 {
                    return Some(self.probe(left - 1, generator));
                }
                self.task = Task::Fly;
                Some(Request(Want::Gradients, self.swarm.launch((STEPS, f64::INFINITY), generator)))
            }
            Task::Fly => match self.swarm.fly(told, Rule::Descent, generator) {
                Flight::Onward(points) => Some(Request(Want::Gradients, points)),
                Flight::Landed(landings) => {
                    self.swarm.adapt(&landings, ACCEPTANCE, Pace::Quick);
                    self.land(generator)
                }
            },
            Task::Move => {
                self.task = Task::Refresh;
                self.swarm.now.points = told.points.range(SURVEY[0] * SURVEY[1], PARTICLES);
                Some(Request(Want::Gradients, self.swarm.now.points.clone()))
            }
            Task::Refresh => {
                let best = stats::arg_max(told.values.iter().copied());
                let kept = (0..PARTICLES).map(|at| if told.values[at].is_finite() { at } else { best });
                self.swarm.now = told.select(&kept.collect::<Vec<usize>>());
                Some(self.probe(FRESH_PROBES, generator))
            }
            Task::Link(pairs, apart) => {
                for ([a, b], value) in pairs.into_iter().zip(told.values) {
                    let [(first, own), (second, other)] = [self.groups[a], self.groups[b]];
                    let line = (1.0 - BETWEEN) * self.swarm.now.values[first] + BETWEEN * self.swarm.now.values[second];
                    if value > line - SAG {
                        self.groups.iter_mut().filter(|(_, group)| *group == other).for_each(|(_, group)| *group = own);
                    }
                }
                self.link(apart + 1)
            }
        }
    }

    fn land(&mut self, generator: &mut Generator) -> Option<Request> {
        /// A scout has arrived if in half a stint it rises by less than the first number and the second for each
        /// root of the dimension. Its value varies by 0.7 for each.
        const RISE: [f64; 2] = [2.0, 1.0];
        /// The share of the better half that must have arrived.
        const ARRIVED: f64 = 0.7;
        /// A scout further than this under the best in log mass is in a mode of no weight, or still on its way.
        const DEPTH: [f64; 2] = [20.0, 6.0];

        self.flights += 1;
        let (values, root) = (&self.swarm.now.values, (self.swarm.dimension() as f64).sqrt());
        if self.flights % STINT == STINT / 2 {
            self.halfway.clone_from(values);
        }
        if !self.flights.is_multiple_of(STINT) {
            return Some(self.probe(1, generator));
        }
        let best: Vec<usize> = stats::order(values).into_iter().rev().collect();
        let rises =
            stats::sorted(best[..PARTICLES / 2].iter().map(|&at| values[at] - self.halfway.get(at).unwrap_or(&0.0)));
        let stints = self.flights / STINT;
        if stints >= STINTS[1] || stints >= STINTS[0] && stats::quantile(&rises, ARRIVED) < RISE[0] + RISE[1] * root {
            let masses: Vec<f64> =
                self.swarm.flocks.iter().zip(values).map(|(flock, value)| value + flock.shape.log_det()).collect();
            let floor = stats::max(&masses) - DEPTH[0] - DEPTH[1] * root;
            self.groups = best.into_iter().filter(|&at| !(masses[at] < floor)).map(|at| (at, at)).collect();
            return self.link(1);
        } else if !self.can_move {
            return Some(self.probe(1, generator));
        }
        self.task = Task::Move;
        let surveyed = best[..SURVEY[0]].repeat(SURVEY[1]);
        let all = [&surveyed[..], &(0..PARTICLES).collect::<Vec<usize>>()].concat();
        Some(Request(Want::Coordinates(surveyed.len()), self.swarm.now.points.select(&all)))
    }

    /// Tries the pairs of scouts in different groups that are at least so far `apart` in the list.
    fn link(&mut self, apart: usize) -> Option<Request> {
        let count = self.groups.len();
        let (pairs, apart) = (apart..=count / 2).find_map(|apart| {
            let pairs =
                (0..count).map(|a| [a, (a + apart) % count]).filter(|&[a, b]| self.groups[a].1 != self.groups[b].1);
            Some((pairs.collect::<Vec<_>>(), apart)).filter(|(pairs, _)| !pairs.is_empty())
        })?;
        let point = |at: usize| self.swarm.now.points.get(self.groups[at].0);
        let between =
            pairs.iter().flat_map(|&[a, b]| point(a).iter().zip(point(b)).map(|(a, b)| a + BETWEEN * (b - a)));
        let points = Points::from_rows(self.swarm.dimension(), between.collect());
        self.task = Task::Link(pairs, apart);
        Some(Request(Want::Values, points))
    }

    /// One flock from the best scouts so far.
    pub fn best_flock(&mut self) -> Swarm {
        let best = stats::order(&self.swarm.now.values).into_iter().rev().take(SURVEY[0]);
        self.groups = best.map(|scout| (scout, 0)).collect();
        self.flocks(PARTICLES, 1).0
    }

    /// A flock for each of at most `most` modes, best first, and whether there were more.
    pub fn flocks(&self, population: usize, most: usize) -> (Swarm, bool) {
        let mut groups: Vec<(usize, Vec<usize>)> = Vec::new();
        for &(scout, group) in &self.groups {
            match groups.iter_mut().find(|(own, _)| *own == group) {
                Some((_, members)) => members.push(scout),
                None => groups.push((group, vec![scout])),
            }
        }
        // The best may be alone only because the rest crawl along a ridge. As a flock they learn its shape, and catch up.
        if groups.len() < most && groups.first().is_some_and(|(_, members)| members.len() == 1) {
            let is_behind = |scout: &usize| self.groups.iter().all(|(own, _)| own != scout);
            let behind = Vec::from_iter(
                stats::order(&self.swarm.now.values).into_iter().rev().filter(is_behind).take(SURVEY[0]),
            );
            groups.extend(behind.first().copied().map(|first| (first, behind)));
        }
        let (n, count) = (self.swarm.dimension(), if groups.len() > 1 { population / 2 } else { population });
        let flock = |(_, members): &(usize, Vec<usize>)| {
            let mean_log = |axis: usize| {
                members.iter().map(|&at| self.swarm.flocks[at].shape.scales[axis].ln()).sum::<f64>()
                    / members.len() as f64
            };
            let scales: Vec<f64> = (0..n).map(|axis| mean_log(axis).exp()).collect();
            let steps: Vec<f64> = self.swarm.flocks.iter().map(|flock| flock.step).collect();
            let step = 0.5 * stats::median(&pick(&steps, members));
            Flock {
                shape: LowRank::diagonal(self.swarm.now.points.get(members[0]), &scales),
                count,
                step,
                scouts: members.len(),
                mass: 0.0,
                is_scanned: false,
            }
        };
        let particles: Vec<usize> =
            groups.iter().take(most).flat_map(|(_, members)| members.iter().copied().cycle().take(count)).collect();
        (
            Swarm::new(groups.iter().take(most).map(flock).collect(), self.swarm.now.select(&particles)),
            groups.len() > most,
        )
    }
}
