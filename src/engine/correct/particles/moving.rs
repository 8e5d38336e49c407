//! One Metropolis sweep: a step or a jump is proposed for every particle, and then accepted or not.

use super::{Move, Particles};
use crate::engine::mixture::CHUNK;
use crate::engine::points::{Points, Sample};
use crate::math::Generator;
use crate::parallel;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// The share of moves that are fresh draws. Tuned: jumps cross between modes and feed the bridge, but only steps make
/// headway where the proposal is poor.
const JUMP_SHARE: f64 = 0.33;
/// The share of steps that should be accepted, between a random walk's best in many dimensions and in one.
const ACCEPTANCE: f64 = 0.3;
/// The range of the typical step size. The floor lets it recover quickly, and the cap leaves long moves to the jumps.
const LEAST_STEP: f64 = 1e-4;
const MAX_STEP: f64 = 0.6;
/// The cap on one step, since a size of 1 marks a jump.
const NEARLY_A_JUMP: f64 = 0.999;

impl Particles {
    /// Where each particle would go. The moves are kept until their values are told.
    pub(super) fn propose(&mut self, generator: &mut Generator) -> Points {
        let (half, seed) = (self.now.len() / 2, generator.random::<u64>());
        let pieces: Vec<(usize, usize)> =
            (0..2).flat_map(|side| (0..half).step_by(CHUNK).map(move |first| (side, first))).collect();
        let propose = |piece: usize| {
            let (side, first) = pieces[piece];
            let (generator, proposal) =
                (&mut Generator::seed_from_u64(seed ^ (side * half + first) as u64), &self.proposals[side]);
            let points = self.now.points.range(side * half + first, CHUNK.min(half - first));
            // Steps of many sizes serve narrow and wide regions alike.
            let step = |_| {
                if generator.random_bool(JUMP_SHARE) {
                    1.0
                } else {
                    (self.step * generator.sample::<f64, _>(StandardNormal).exp()).min(NEARLY_A_JUMP)
                }
            };
            let steps: Vec<f64> = (0..points.len()).map(step).collect();
            let (moved, from) = proposal.step(&points, &steps, generator);
            let to = proposal.log_density(moved.as_slice());
            (
                moved,
                (0..steps.len())
                    .map(|at| Move { from: from[at], to: to[at], is_jump: steps[at] >= 1.0 })
                    .collect::<Vec<Move>>(),
            )
        };
        let (mut points, mut moves) = (Points::empty(self.now.points.dimension()), Vec::new());
        for (moved, own) in parallel::map(pieces.len(), &propose) {
            points.extend(moved.as_slice());
            moves.extend(own);
        }
        self.moves = moves;
        points
    }

    /// Makes each move that passes the Metropolis test, and adapts the step size.
    pub(super) fn accept(&mut self, moves: &[Move], told: &Sample, generator: &mut Generator) {
        let cooled = |sample: &Sample| match self.heat < 1.0 {
            true => self
                .base
                .log_density(sample.points.as_slice())
                .iter()
                .zip(&sample.values)
                .map(|(base, value)| base + self.heat * (value - base))
                .collect(),
            false => sample.values.clone(),
        };
        let (old, new): (Vec<f64>, Vec<f64>) = (cooled(&self.now), cooled(told));
        let mut accepted = 0;
        for (at, step) in moves.iter().enumerate() {
            if generator.random::<f64>().ln() < (new[at] - step.to) - (old[at] - step.from) {
                self.now.points.set(at, told.points.get(at));
                self.now.values[at] = told.values[at];
                accepted += usize::from(!step.is_jump);
            }
        }
        self.step = (self.step * (accepted as f64 / (moves.len() as f64 * (1.0 - JUMP_SHARE)) - ACCEPTANCE).exp())
            .clamp(LEAST_STEP, MAX_STEP);
    }
}
