//! Particles that take Hamiltonian steps in lockstep, each flock of them under a metric of its own.

use crate::engine::gaussian::standard_normals;
use crate::engine::low_rank::LowRank;
use crate::engine::points::{Points, pick};
use crate::math::lanes::LANES;
use crate::math::{Generator, stats};
use crate::parallel;
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// An error in energy past which a trajectory has diverged, as in Stan.
const DIVERGENCE: f64 = 1000.0;
/// Each particle's step, as a share of its flock's. Now and then it is far shorter, so that some can enter a neck.
const STEP_SHARES: Range<f64> = 0.7..1.2;
const SHORT_STEP: f64 = 0.3;
const SHORT_STEP_CHANCE: f64 = 0.05;
/// A trajectory's length, as a share of the usual one. It varies so that no period of the motion repeats.
const LENGTH_SHARES: Range<f64> = 0.5..1.5;
/// The longest step. The leapfrog is unstable past 2 on a standard normal.
const LONGEST_STEP: f64 = 1.3;

/// Points with their log densities and gradients. A point whose gradient is not finite has no density.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sloped {
    pub points: Points,
    pub values: Vec<f64>,
    pub gradients: Points,
}

/// The particles in one mode.
#[derive(Clone, Serialize, Deserialize)]
pub struct Flock {
    /// Its covariance is the inverse of the metric.
    pub shape: LowRank,
    pub count: usize,
    pub step: f64,
    /// The scouts that reached the mode.
    pub scouts: usize,
    /// A rough log of the mode's mass, up to a constant.
    pub mass: f64,
    pub is_scanned: bool,
}

/// One particle's trajectory so far.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Course {
    step: f64,
    energy: f64,
    is_lost: bool,
    has_diverged: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Swarm {
    pub flocks: Vec<Flock>,
    pub now: Sloped,
    velocities: Vec<f64>,
    courses: Vec<Course>,
    steps_left: usize,
}

/// How one particle's trajectory ended.
#[derive(Clone, Copy)]
pub struct Landing {
    pub chance: f64,
    pub has_moved: bool,
    pub has_diverged: bool,
    /// The flock in whose part of the space it ended.
    pub flock: usize,
}

/// Which ends of trajectories are taken.
#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    /// Also those that gain much height, whose errors in energy are large only because the gain is.
    Descent,
    Metropolis,
    /// Only those in the flock's own part of the space, so that no mass is counted twice.
    WithinMode,
}

/// How quickly a step follows its rate of acceptance: from a guess, under a new shape, or for the last time.
#[derive(Clone, Copy)]
pub enum Pace {
    Quick,
    Steady,
    Gentle,
}

pub enum Flight {
    Onward(Points),
    Landed(Vec<Landing>),
}

impl Sloped {
    pub fn select(&self, indices: &[usize]) -> Sloped {
        Sloped {
            points: self.points.select(indices),
            values: pick(&self.values, indices),
            gradients: self.gradients.select(indices),
        }
    }

    fn set(&mut self, at: usize, from: &Sloped) {
        self.points.set(at, from.points.get(at));
        self.gradients.set(at, from.gradients.get(at));
        self.values[at] = from.values[at];
    }
}

/// Each flock with its particles' numbers.
pub fn members(flocks: &[Flock]) -> impl Iterator<Item = (&Flock, Range<usize>)> {
    flocks.iter().scan(0, |next, flock| {
        *next += flock.count;
        Some((flock, *next - flock.count..*next))
    })
}

/// For each point, the flock whose Gaussian is densest there.
pub fn owners(flocks: &[Flock], points: &Points) -> Vec<usize> {
    let densities: Vec<Vec<f64>> =
        flocks.iter().filter(|_| flocks.len() > 1).map(|flock| flock.shape.log_densities(points.as_slice())).collect();
    (0..points.len()).map(|at| stats::arg_max(densities.iter().map(|own| own[at]))).collect()
}

impl Swarm {
    pub fn new(flocks: Vec<Flock>, now: Sloped) -> Swarm {
        Swarm { flocks, now, velocities: Vec::new(), courses: Vec::new(), steps_left: 0 }
    }

    pub fn len(&self) -> usize {
        self.now.values.len()
    }

    pub fn dimension(&self) -> usize {
        self.now.points.dimension()
    }

    pub fn fits(&self, dimension: usize) -> bool {
        let counts = [
            self.now.points.len(),
            self.now.gradients.len(),
            self.flocks.iter().fold(0, |sum: usize, flock| sum.saturating_add(flock.count)),
        ];
        counts == [self.len(); 3]
            && !self.flocks.is_empty()
            && self.flocks.iter().all(|flock| flock.count > 0 && flock.shape.dimension() == dimension)
            && [self.dimension(), self.now.gradients.dimension()] == [dimension; 2]
            && (self.steps_left == 0
                || self.courses.len() == self.len() && self.velocities.len() == self.len() * dimension)
    }

    pub fn is_flying(&self) -> bool {
        self.steps_left > 0
    }

    /// The steps that make a trajectory of about this length, and the longest step that will do.
    pub fn plan(&self, length: f64, most: usize, generator: &mut Generator) -> (usize, f64) {
        let length = length * generator.random_range(LENGTH_SHARES);
        let least = self.flocks.iter().map(|flock| flock.step).fold(f64::INFINITY, f64::min);
        let steps = ((length / least).ceil() as usize).clamp(1, most);
        (steps, least.max(length / steps as f64))
    }

    /// Begins a trajectory, and gives its first points.
    pub fn launch(&mut self, (steps, longest): (usize, f64), generator: &mut Generator) -> Points {
        let n = self.dimension();
        (self.velocities, self.steps_left) = (standard_normals(self.len() * n, generator), steps);
        self.courses.clear();
        for (flock, own) in members(&self.flocks) {
            let white = &mut self.velocities[own.start * n..own.end * n];
            for (white, value) in white.chunks_exact(n).zip(&self.now.values[own]) {
                let share = generator.random_range(STEP_SHARES)
                    * if generator.random_bool(SHORT_STEP_CHANCE) { SHORT_STEP } else { 1.0 };
                let energy = 0.5 * stats::dot(white, white) - value;
                self.courses.push(Course {
                    step: share * flock.step.min(longest),
                    energy,
                    is_lost: false,
                    has_diverged: false,
                });
            }
            flock.shape.colour(white);
        }
        let mut points = self.now.points.clone();
        self.kick(None, 0.5, Some(&mut points));
        points
    }

    /// Adds a share of a step's push to the velocities, by these gradients or else by those where the particles stand.
    /// It then moves the points, if any are given.
    fn kick(&mut self, gradients: Option<&Points>, share: f64, points: Option<&mut Points>) {
        let (n, gradients) = (self.dimension(), gradients.unwrap_or(&self.now.gradients));
        let mut places = points.into_iter().flat_map(|points| points.as_mut_slice().chunks_mut(LANES * n));
        let mut blocks: Vec<_> = self.velocities.chunks_mut(LANES * n).map(|own| (own, places.next())).collect();
        // The blocks are those of the density, so that each stays in one core's cache.
        parallel::map_mut(&mut blocks, &|block, (velocities, points)| {
            let first = block * LANES;
            let mut forces = gradients.as_slice()[first * n..][..velocities.len()].to_vec();
            for (flock, own) in members(&self.flocks) {
                let [start, end] = [own.start, own.end].map(|at| (at.saturating_sub(first) * n).min(forces.len()));
                flock.shape.spread(&mut forces[start..end]);
            }
            for (at, (velocity, force)) in velocities.chunks_exact_mut(n).zip(forces.chunks_exact(n)).enumerate() {
                let Course { step, is_lost, .. } = self.courses[first + at];
                velocity.iter_mut().zip(force).for_each(|(velocity, force)| *velocity += share * step * force);
                match points.as_mut().map(|points| &mut points[at * n..][..n]) {
                    Some(point) if is_lost => point.copy_from_slice(self.now.points.get(first + at)),
                    Some(point) => point.iter_mut().zip(velocity).for_each(|(own, velocity)| *own += step * *velocity),
                    None => {}
                }
            }
        });
    }

    /// Takes the values at the latest points of the trajectories.
    pub fn fly(&mut self, mut told: Sloped, rule: Rule, generator: &mut Generator) -> Flight {
        /// In a descent, the share of a gain in height that excuses an error, and the gain that chance could give.
        const EXCUSED: f64 = 0.5;
        const CHANCE_GAIN: [f64; 2] = [10.0, 3.0];

        for (course, value) in self.courses.iter_mut().zip(&told.values).filter(|(course, _)| !course.is_lost) {
            course.is_lost = !(-value - course.energy < DIVERGENCE);
            course.has_diverged = course.is_lost && value.is_finite();
        }
        self.steps_left = self.steps_left.saturating_sub(1);
        if self.is_flying() {
            self.kick(Some(&told.gradients), 1.0, Some(&mut told.points));
            return Flight::Onward(told.points);
        }
        self.kick(Some(&told.gradients), 0.5, None);
        let (n, owners, mut landings) = (
            self.dimension(),
            owners(if rule == Rule::Descent { &[] } else { &self.flocks }, &told.points),
            Vec::new(),
        );
        for (k, (flock, own)) in members(&self.flocks).enumerate() {
            for (at, speed) in own.clone().zip(flock.shape.lengths(&self.velocities[own.start * n..own.end * n], false))
            {
                let (course, rise) = (self.courses[at], told.values[at] - self.now.values[at]);
                let error = if course.is_lost { f64::INFINITY } else { 0.5 * speed - told.values[at] - course.energy };
                let excuse = EXCUSED * (rise - CHANCE_GAIN[0] - CHANCE_GAIN[1] * (n as f64).sqrt()).max(0.0);
                let chance = Some((if rule == Rule::Descent { excuse } else { 0.0 } - error).exp())
                    .filter(|own| *own >= 0.0)
                    .map_or(0.0, |own| own.min(1.0));
                let has_moved = generator.random::<f64>() < chance && (rule != Rule::WithinMode || owners[at] == k);
                if has_moved {
                    self.now.set(at, &told);
                }
                let has_diverged = course.has_diverged || !course.is_lost && !(error < DIVERGENCE);
                landings.push(Landing {
                    chance,
                    has_moved,
                    has_diverged,
                    flock: if chance > 0.0 { owners[at] } else { k },
                });
            }
        }
        Flight::Landed(landings)
    }

    /// Brings each flock's step nearer to the one whose trajectories are accepted at the `goal` rate.
    pub fn adapt(&mut self, landings: &[Landing], goal: f64, pace: Pace) {
        const GAINS: [f64; 3] = [1.8, 1.2, 0.84];
        let mut chances = landings.iter().map(|landing| landing.chance);
        for flock in &mut self.flocks {
            let rate = chances.by_ref().take(flock.count).sum::<f64>() / flock.count as f64;
            flock.step =
                (flock.step * (GAINS[pace as usize] * (rate - goal)).exp()).clamp(f64::MIN_POSITIVE, LONGEST_STEP);
        }
    }
}
