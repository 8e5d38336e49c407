//! Lets a flock spread over each mode, and learns from it the mode's shape and the coordinates.

use super::request::{Request, Want};
use super::shape;
use super::swarm::{Flight, Flock, Landing, Pace, Rule, Sloped, Swarm, members};
use crate::engine::points::{Points, pick};
use crate::engine::start::centre_and_scale;
use crate::math::{Generator, stats};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Trajectories in each usual window, and in any further one. A window's first few are too near its start to learn from.
const WINDOWS: [usize; 4] = [5, 6, 7, 12];
const FURTHER_WINDOW: usize = 16;
const SKIPPED: usize = 2;
/// The most windows in a row, while the draws rise or do not fill their shapes.
const MOST_WINDOWS: usize = 12;
/// The fill that ends that. It is 1 or more for exact draws, and chance takes the least of many far under that.
const FILLED: f64 = 0.02;
/// Under this fill after all the windows, the density never falls off.
const ENDLESS: f64 = 1e-3;
/// The share of trajectories to accept, their length as a quarter turn of a standard normal, and their most steps.
pub const ACCEPTANCE: f64 = 0.8;
pub const LENGTH: f64 = 1.6;
const MOST_STEPS: usize = 24;
/// The least step under a first shape, in one dimension. A leapfrog's must fall with the dimension's fourth root.
const FIRST_STEP: f64 = 0.3;
/// The most draws of a flock to learn from, and the most numbers in them unless that leaves too few trajectories.
const MOST_DRAWS: usize = 512;
const MOST_NUMBERS: usize = 2_000_000;
const FEWEST_KEPT: usize = 6;
/// The draws that sites are learned from.
const SURVEY: usize = 128;
/// Flocks are of one mode if this share of one's trajectories end among the other.
const MINGLED: f64 = 0.05;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Task {
    Refresh,
    Fly,
    Move,
    Refit,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Settling {
    pub swarm: Swarm,
    task: Task,
    can_move: bool,
    window: usize,
    windows_left: usize,
    flights: usize,
    /// Where the particles were after each trajectory.
    kept: Vec<Points>,
    has_moved: Vec<bool>,
    /// For each trajectory that ended among another flock: its own, and the other.
    strays: Vec<[usize; 2]>,
    /// A line along which the posterior seems improper, in scales.
    pub endless: Option<Vec<f64>>,
}

/// A flock after a window.
#[derive(Clone)]
struct Refitted {
    /// Its place among the flocks during the window.
    number: usize,
    flock: Flock,
    /// The draws that its particles go on from.
    particles: Vec<usize>,
    /// As in [`shape::Fitted`].
    fill: f64,
    emptiest: Vec<f64>,
}

impl Settling {
    /// Goes through the usual windows, or if `is_again`, through two further ones. The particles' values may be stale.
    pub fn new(swarm: Swarm, can_move: bool, is_again: bool) -> (Settling, Request) {
        let (window, windows_left) = if is_again { (WINDOWS.len(), 2) } else { (0, WINDOWS.len()) };
        let (request, task) = (Request(Want::Gradients, swarm.now.points.clone()), Task::Refresh);
        let (flights, kept, has_moved, strays, endless) = Default::default();
        (Settling { swarm, task, can_move, window, windows_left, flights, kept, has_moved, strays, endless }, request)
    }

    pub fn fits(&self, dimension: usize, pending: usize) -> bool {
        let count = self.swarm.len();
        self.swarm.fits(dimension)
            && (self.has_moved.len() == count || self.task == Task::Refresh)
            && self.kept.iter().all(|points| (points.len(), points.dimension()) == (count, dimension))
            && self.swarm.is_flying() == (self.task == Task::Fly)
            && if matches!(self.task, Task::Refresh | Task::Fly) {
                pending == count
            } else {
                pending > 0 && pending.is_multiple_of(count)
            }
    }

    /// The same with its flight called off; or `None` if its particles' values are stale.
    pub fn grounded(&self) -> Option<Settling> {
        let is_fresh = self.task == Task::Fly || self.task == Task::Refit && self.has_moved.is_empty();
        is_fresh
            .then(|| Settling { swarm: Swarm::new(self.swarm.flocks.clone(), self.swarm.now.clone()), ..self.clone() })
    }

    fn launch(&mut self, generator: &mut Generator) -> Request {
        self.task = Task::Fly;
        self.has_moved.resize(self.swarm.len(), false);
        let length = if self.window < WINDOWS.len() { LENGTH } else { 2.0 * LENGTH };
        let plan = self.swarm.plan(length, MOST_STEPS * (1 + self.window / WINDOWS.len()), generator);
        Request(Want::Gradients, self.swarm.launch(plan, generator))
    }

    /// The next request, or `None` once the flocks have settled.
    pub fn tell(&mut self, told: Sloped, generator: &mut Generator) -> Option<Request> {
        match self.task {
            Task::Refresh => {
                self.swarm.now = told;
                Some(self.launch(generator))
            }
            Task::Fly => Some(match self.swarm.fly(told, Rule::Metropolis, generator) {
                Flight::Onward(points) => Request(Want::Gradients, points),
                Flight::Landed(landings) => self.land(&landings, generator),
            }),
            Task::Move => {
                let (mut first, turns) = (0, told.points.len() / self.swarm.len());
                // Until the refit, the shapes must still be of the right coordinates.
                for flock in &mut self.swarm.flocks {
                    let (centre, scales) = centre_and_scale(&told.points.range(first * turns, flock.count));
                    (flock.shape, first) = (flock.shape.moved_to(&centre, &scales), first + flock.count);
                }
                self.task = Task::Refit;
                Some(Request(Want::Gradients, told.points))
            }
            Task::Refit => self.refit(&told, generator).then(|| self.launch(generator)),
        }
    }

    fn land(&mut self, landings: &[Landing], generator: &mut Generator) -> Request {
        /// A particle is replaced if its value is under its flock's median by so much, and so much for each root of
        /// the dimension.
        const DEPTH: [f64; 2] = [15.0, 6.0];

        self.swarm.adapt(landings, ACCEPTANCE, if self.flights < 2 * SKIPPED { Pace::Quick } else { Pace::Steady });
        self.flights += 1;
        let (n, size) = (self.swarm.dimension(), self.swarm.flocks[0].count);
        // A whole covariance needs twice as many draws as coordinates.
        let is_crowded = self.swarm.flocks.iter().any(|flock| shape::is_crowded(&flock.shape));
        let needed = if is_crowded { (2 * n).div_ceil(size) } else { 0 };
        if self.flights > SKIPPED {
            self.kept.push(self.swarm.now.points.clone());
            let most = (MOST_DRAWS.min(MOST_NUMBERS / n) / size).max(FEWEST_KEPT).max(needed);
            self.kept.drain(..self.kept.len().saturating_sub(most));
            self.has_moved.iter_mut().zip(landings).for_each(|(any, landing)| *any |= landing.has_moved);
            for (k, (_, own)) in members(&self.swarm.flocks).enumerate() {
                self.strays.extend(
                    landings[own].iter().filter(|landing| landing.flock != k).map(|landing| [k, landing.flock]),
                );
            }
        }
        if self.flights < WINDOWS.get(self.window).map_or(FURTHER_WINDOW, |own| *own).max(SKIPPED + needed) {
            return self.launch(generator);
        }
        // Flock by flock, latest first.
        let mut draws = Points::empty(n);
        for (_, own) in members(&self.swarm.flocks) {
            let values = &self.swarm.now.values;
            let floor = stats::median(&values[own.clone()]) - DEPTH[0] - DEPTH[1] * (n as f64).sqrt();
            let good: Vec<usize> = own.clone().filter(|&at| self.has_moved[at] && values[at] > floor).collect();
            let chosen: Vec<usize> =
                own.map(|at| if good.contains(&at) || good.is_empty() { at } else { good[at % good.len()] }).collect();
            self.kept.iter().rev().for_each(|points| draws.extend(points.select(&chosen).as_slice()));
        }
        let surveyed = SURVEY.min(self.kept.len() * size);
        self.kept.clear();
        self.task = if self.can_move { Task::Move } else { Task::Refit };
        Request(if self.can_move { Want::Coordinates(surveyed) } else { Want::Gradients }, draws)
    }

    /// A flock with its shape fitted to its own draws, which are the `told` ones at these places.
    fn refitted(&self, number: usize, told: &Sloped, places: Range<usize>, generator: &mut Generator) -> Refitted {
        let usable: Vec<usize> = places.filter(|&at| told.values[at].is_finite()).collect();
        let (mut flock, mut fill, mut emptiest) = (self.swarm.flocks[number].clone(), ENDLESS, Vec::new());
        if let Some(fitted) = shape::fit(told.select(&usable), shape::is_crowded(&flock.shape), generator) {
            (flock.shape, fill, emptiest) = (fitted.shape, fitted.fill, fitted.emptiest);
            // The first shape differs wholly from the scouts' scales, and so does its step.
            if self.window == 0 {
                flock.step = flock.step.max(FIRST_STEP * (told.points.dimension() as f64).powf(-0.25));
            }
        }
        let particles = (0..flock.count).map(|at| usable.get(at % usable.len().max(1)).copied().unwrap_or(0)).collect();
        let mass = stats::mean(&pick(&told.values, &usable)) + flock.shape.log_det();
        flock.mass = if mass.is_finite() { mass } else { f64::MIN };
        Refitted { number, flock, particles, fill, emptiest }
    }

    fn mingle(&self, own: &Refitted, other: &Refitted) -> bool {
        let (pair, trips) = ([own.number, other.number], own.flock.count * self.flights.saturating_sub(SKIPPED));
        let strays = self.strays.iter().filter(|&&[from, to]| [from, to] == pair || [to, from] == pair);
        strays.count() as f64 > MINGLED * trips as f64
    }

    /// Fits each flock's shape, and keeps those that matter, heaviest first. Returns whether another window is due.
    fn refit(&mut self, told: &Sloped, generator: &mut Generator) -> bool {
        /// A flock is dropped if its log mass is under the best by so much, and so much for each root of the dimension.
        const DEPTH: [f64; 2] = [15.0, 1.0];
        /// The same for a gain in mass that shows a flock to be still on its way. It is then kept.
        const RISE: [f64; 2] = [3.0, 0.3];

        let turns = told.values.len() / self.swarm.len();
        let all: Vec<Refitted> = (members(&self.swarm.flocks).enumerate())
            .map(|(number, (_, own))| self.refitted(number, told, own.start * turns..own.end * turns, generator))
            .collect();
        let all = stats::sorted_by(&all, |own| -own.flock.mass);
        let root = (told.points.dimension() as f64).sqrt();
        let rises = |own: &Refitted| own.flock.mass > self.swarm.flocks[own.number].mass + RISE[0] + RISE[1] * root;
        let floor = all[0].flock.mass - DEPTH[0] - DEPTH[1] * root;
        // A first shape is too wide to show a rise from. Beside a lone scout's flock, the others get time to show one.
        let grace = usize::from(all[0].flock.scouts == 1);
        let mut kept: Vec<Refitted> = Vec::new();
        for own in all {
            match kept.iter_mut().find(|other| self.window > 0 && self.mingle(&own, other)) {
                Some(other) => {
                    other.flock.scouts += own.flock.scouts;
                    other.flock.is_scanned |= own.flock.is_scanned;
                }
                None if self.window > grace && own.flock.mass < floor && !rises(&own) => {}
                None => kept.push(own),
            }
        }
        let is_rising = kept.iter().any(rises);
        if let [only] = &mut kept[..]
            && self.swarm.flocks.len() > 1
        {
            (only.flock.count, only.particles) = (2 * only.flock.count, only.particles.repeat(2));
        }
        let particles: Vec<usize> = kept.iter().flat_map(|own| own.particles.clone()).collect();
        self.swarm = Swarm::new(kept.iter().map(|own| own.flock.clone()).collect(), told.select(&particles));
        (self.window, self.windows_left, self.flights) = (self.window + 1, self.windows_left.saturating_sub(1), 0);
        self.has_moved.clear();
        self.strays.clear();
        let worst = &kept[stats::arg_max(kept.iter().map(|own| -own.fill))];
        let goes_on = self.windows_left > 0 || (is_rising || worst.fill < FILLED) && self.window < MOST_WINDOWS;
        self.endless = (!goes_on && worst.fill < ENDLESS).then(|| worst.emptiest.clone());
        goes_on
    }
}
