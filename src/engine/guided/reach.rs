//! How long a trajectory should be.
//!
//! Lengths vary anyway, so the longer ones can be held against the shorter. Along a slow direction they go further
//! for each step. Across a funnel they do not, and only fresh momenta help.

use super::settling::LENGTH;
use super::swarm::{Swarm, members};
use crate::math::Generator;
use serde::{Deserialize, Serialize};

/// The most steps in a trajectory, the factor by which its length changes, and the greatest length.
const MOST_STEPS: usize = 200;
const CHANGE: f64 = 1.6;
const LONGEST: f64 = 12.0;
/// The longer ones must be under this share as efficient before the length is cut. Less could be chance.
const WASTEFUL: f64 = 0.75;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Tally {
    steps: usize,
    /// Each coordinate's sum of squared moves, in scales.
    moves: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Reach {
    length: f64,
    /// Of the shorter trajectories, and of the longer.
    tallies: [Tally; 2],
    /// Where the present one began, and whether it is of the longer.
    origins: Vec<f64>,
    is_long: bool,
}

impl Reach {
    pub fn new() -> Reach {
        Reach { length: LENGTH, tallies: Default::default(), origins: Vec::new(), is_long: false }
    }

    /// As [`Swarm::plan`].
    pub fn plan(&mut self, swarm: &Swarm, generator: &mut Generator) -> (usize, f64) {
        let (steps, step) = swarm.plan(self.length, MOST_STEPS, generator);
        self.is_long = (steps as f64 - 0.5) * step > self.length;
        self.tallies[usize::from(self.is_long)].steps += steps;
        swarm.now.points.as_slice().clone_into(&mut self.origins);
        (steps, step)
    }

    pub fn note_landing(&mut self, swarm: &Swarm) {
        let (n, moves) = (swarm.dimension(), &mut self.tallies[usize::from(self.is_long)].moves);
        moves.resize(n, 0.0);
        let scales = members(&swarm.flocks).flat_map(|(flock, own)| own.map(|_| &flock.shape.scales));
        for ((end, origin), scales) in swarm.now.points.iter().zip(self.origins.chunks_exact(n)).zip(scales) {
            for (((sum, end), origin), scale) in moves.iter_mut().zip(end).zip(origin).zip(scales) {
                *sum += ((end - origin) / scale).powi(2);
            }
        }
    }

    /// Changes the length in the way that moves these coordinates further for each step.
    pub fn suit(&mut self, axes: &[usize]) {
        let [short, long] = std::mem::take(&mut self.tallies)
            .map(|own| axes.iter().filter_map(|&axis| own.moves.get(axis)).sum::<f64>() / own.steps as f64);
        if long < WASTEFUL * short {
            self.length = (self.length / CHANGE).max(LENGTH);
        } else if !(long < short) {
            self.length = (self.length * CHANGE).min(LONGEST);
        }
    }
}
