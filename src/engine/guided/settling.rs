//! Lets a flock spread over each mode, and learns from it the mode's shape and the coordinates.

use super::request::{Request, Want};
use super::shape;
use super::swarm::{Flight, Flock, Landing, Rule, Sloped, Swarm, members};
use crate::engine::low_rank::LowRank;
use crate::engine::points::Points;
use crate::engine::start::centre_and_scale;
use crate::math::{Generator, stats};
use serde::{Deserialize, Serialize};

/// Trajectories in each window, of which the last repeats. A window's first few are too near its start to learn from.
const WINDOWS: [usize; 4] = [6, 8, 10, 16];
const SKIPPED: usize = 2;
/// The most windows in a row, while the draws do not fill their shapes.
const MOST_WINDOWS: usize = 12;
/// The fill that ends that. It is 1 or more for exact draws, and chance takes the least of many far under that.
const FILLED: f64 = 0.02;
/// Under this fill after all the windows, the density never falls off.
const ENDLESS: f64 = 1e-3;
/// The share of trajectories to accept, their length as a quarter turn of a standard normal, and their most steps.
pub const ACCEPTANCE: f64 = 0.8;
pub const LENGTH: f64 = 1.6;
const MOST_STEPS: usize = 24;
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

impl Settling {
    /// Goes through all the windows, or if `is_again`, through the last twice.
    pub fn new(swarm: Swarm, can_move: bool, is_again: bool, generator: &mut Generator) -> (Settling, Request) {
        let (window, (kept, has_moved, strays)) = (if is_again { WINDOWS.len() } else { 0 }, Default::default());
        let windows_left = if is_again { 2 } else { WINDOWS.len() };
        let mut settling = Settling {
            swarm,
            task: Task::Fly,
            can_move,
            window,
            windows_left,
            flights: 0,
            kept,
            has_moved,
            strays,
            endless: None,
        };
        let request = settling.launch(generator);
        (settling, request)
    }

    pub fn fits(&self, dimension: usize, pending: usize) -> bool {
        let count = self.swarm.len();
        self.swarm.fits(dimension)
            && self.has_moved.len() == count
            && self.kept.iter().all(|points| (points.len(), points.dimension()) == (count, dimension))
            && self.swarm.is_flying() == (self.task == Task::Fly)
            && if self.task == Task::Fly { pending == count } else { pending > 0 && pending.is_multiple_of(count) }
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
            Task::Fly => Some(match self.swarm.fly(told, Rule::Metropolis, generator) {
                Flight::Onward(points) => Request(Want::Gradients, points),
                Flight::Landed(landings) => self.land(&landings, generator),
            }),
            Task::Move => {
                let (mut first, turns) = (0, told.points.len() / self.swarm.len());
                // Until the refit, the shapes must still be of the right coordinates.
                for flock in &mut self.swarm.flocks {
                    let (centre, scales) = centre_and_scale(&told.points.range(first * turns, flock.count));
                    (flock.shape, first) = (LowRank::diagonal(&centre, &scales), first + flock.count);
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

        self.swarm.adapt(landings, ACCEPTANCE, if self.flights < 2 * SKIPPED { 1.5 } else { 1.0 });
        self.flights += 1;
        let (n, size) = (self.swarm.dimension(), self.swarm.flocks[0].count);
        if self.flights > SKIPPED {
            self.kept.push(self.swarm.now.points.clone());
            self.kept
                .drain(..self.kept.len().saturating_sub((MOST_DRAWS.min(MOST_NUMBERS / n) / size).max(FEWEST_KEPT)));
            self.has_moved.iter_mut().zip(landings).for_each(|(any, landing)| *any |= landing.has_moved);
            for (k, (_, own)) in members(&self.swarm.flocks).enumerate() {
                self.strays.extend(
                    landings[own].iter().filter(|landing| landing.flock != k).map(|landing| [k, landing.flock]),
                );
            }
        }
        if self.flights < WINDOWS[self.window.min(WINDOWS.len() - 1)] {
            return self.launch(generator);
        }
        // Flock by flock, latest first.
        let mut draws = Points::empty(n);
        for (_, own) in members(&self.swarm.flocks) {
            let values = &self.swarm.now.values;
            let floor = stats::quantile(&stats::sorted(values[own.clone()].iter().copied()), 0.5)
                - DEPTH[0]
                - DEPTH[1] * (n as f64).sqrt();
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

    /// Fits each flock's shape, and keeps those that matter, heaviest first. Returns whether another window is due.
    fn refit(&mut self, told: &Sloped, generator: &mut Generator) -> bool {
        /// A flock is dropped if its log mass is under the best by so much, and so much for each root of the dimension.
        const DEPTH: [f64; 2] = [15.0, 1.0];

        let turns = told.values.len() / self.swarm.len();
        let mut fitted: Vec<(usize, Flock, Vec<usize>, f64, f64, Vec<f64>)> = Vec::new();
        for (k, (flock, own)) in members(&self.swarm.flocks).enumerate() {
            let usable: Vec<usize> =
                (own.start * turns..own.end * turns).filter(|&at| told.values[at].is_finite()).collect();
            let particles =
                (0..flock.count).map(|at| usable.get(at % usable.len().max(1)).copied().unwrap_or(0)).collect();
            let height = stats::mean(&usable.iter().map(|&at| told.values[at]).collect::<Vec<f64>>());
            let (shape, step, fill, emptiest) = match shape::fit(told.select(&usable), generator) {
                // The first shape differs wholly from the scouts' scales, and so does its step.
                Some(own) if self.window == 0 => (
                    own.shape,
                    flock.step.max(0.3 * (told.points.dimension() as f64).powf(-0.25)),
                    own.fill,
                    own.emptiest,
                ),
                Some(own) => (own.shape, flock.step, own.fill, own.emptiest),
                None => (flock.shape.clone(), flock.step, ENDLESS, Vec::new()),
            };
            let mass = Some(height + shape.log_det()).filter(|mass| mass.is_finite()).unwrap_or(f64::MIN);
            fitted.push((k, Flock { shape, step, ..*flock }, particles, mass, fill, emptiest));
        }
        let fitted = stats::sorted_by(&fitted, |own| -own.3);
        let floor = fitted[0].3 - DEPTH[0] - DEPTH[1] * (told.points.dimension() as f64).sqrt();
        let mut kept: Vec<(usize, Flock, Vec<usize>, f64, f64, Vec<f64>)> = Vec::new();
        for own in fitted {
            let trips = MINGLED * (own.1.count * (self.flights.saturating_sub(SKIPPED))) as f64;
            let mingles = |other: usize| {
                self.strays.iter().filter(|&&pair| pair == [own.0, other] || pair == [other, own.0]).count() as f64
                    > trips
            };
            match kept.iter_mut().find(|other| self.window > 0 && mingles(other.0)) {
                Some(other) => other.1.scouts += own.1.scouts,
                None if self.window > 0 && own.3 < floor => {}
                None => kept.push(own),
            }
        }
        if let [only] = &mut kept[..]
            && self.swarm.flocks.len() > 1
        {
            (only.1.count, only.2) = (2 * only.1.count, only.2.repeat(2));
        }
        let particles: Vec<usize> = kept.iter().flat_map(|own| own.2.clone()).collect();
        self.swarm = Swarm::new(kept.iter().map(|own| own.1.clone()).collect(), told.select(&particles));
        (self.window, self.windows_left, self.flights) = (self.window + 1, self.windows_left.saturating_sub(1), 0);
        self.has_moved.clear();
        self.strays.clear();
        let emptiest = &kept[stats::arg_max(kept.iter().map(|own| -own.4))];
        let goes_on = self.windows_left > 0 || emptiest.4 < FILLED && self.window < MOST_WINDOWS;
        if std::env::var("VT").is_ok() {
            eprintln!(
                "window {} {:?}",
                self.window,
                kept.iter()
                    .map(|o| (o.1.scouts, o.1.step as f32, o.1.shape.variances.len(), o.3 as f32, o.4 as f32))
                    .collect::<Vec<_>>()
            );
        }
        self.endless = (!goes_on && emptiest.4 < ENDLESS).then(|| emptiest.5.clone());
        goes_on
    }
}
