//! One Metropolis sweep: a step, a jump or a slide is proposed for every particle, and then accepted or not.

use super::slides::Slides;
use super::{Kind, Move, Particles, Rates};
use crate::engine::mixture::CHUNK;
use crate::engine::points::{Points, Sample};
use crate::math::Generator;
use crate::parallel;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// The share of moves that are fresh draws is this times the share of them that are taken, within a range. Jumps cross
/// between modes and feed the bridge, but only steps and slides make headway where the proposal is poor.
const JUMPS_PER_RATE: f64 = 6.0;
const JUMP_SHARE: [f64; 2] = [0.33, 0.65];
/// Where slides are taken there are plateaus, which no jump fills. So each takes so many jumps from the top of that range.
const JUMPS_PER_SLIDE: f64 = 3.0;
/// The share of moves that are slides is this times the share of them that are taken, within a range.
const SLIDES_PER_RATE: f64 = 1.2;
const SLIDE_SHARE: [f64; 2] = [0.02, 0.45];
/// The particles whose gaps they use: enough for rough correlations.
const PARTNERS: usize = 250;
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
        let slides = [0, 1].map(|side| {
            Slides::new(
                self.shears[side].straighten(&self.round_start.points.range((1 - side) * half, half.min(PARTNERS))),
            )
        });
        let slide_share = (self.rates.slides * SLIDES_PER_RATE).clamp(SLIDE_SHARE[0], SLIDE_SHARE[1]);
        let most_jumps = JUMP_SHARE[1] - JUMPS_PER_SLIDE * slide_share;
        let jump_share = (self.rates.jumps * JUMPS_PER_RATE).min(most_jumps).max(JUMP_SHARE[0]);
        let propose = |piece: usize| {
            let (side, first) = pieces[piece];
            let (generator, proposal) =
                (&mut Generator::seed_from_u64(seed ^ (side * half + first) as u64), &self.proposals[side]);
            let points =
                self.shears[side].straighten(&self.now.points.range(side * half + first, CHUNK.min(half - first)));
            let kind = |_| match generator.random::<f64>() - jump_share {
                ..0.0 => Kind::Jump,
                rest if rest < slide_share => Kind::Slide,
                _ => Kind::Step,
            };
            let kinds: Vec<Kind> = (0..points.len()).map(kind).collect();
            // Steps of many sizes serve narrow and wide regions alike.
            let step = |kind: &Kind| match kind {
                Kind::Step => (self.step * generator.sample::<f64, _>(StandardNormal).exp()).min(NEARLY_A_JUMP),
                _ => 1.0,
            };
            let steps: Vec<f64> = kinds.iter().map(step).collect();
            let (mut moved, from) = proposal.step(&points, &steps, generator);
            let mut to = proposal.log_density(moved.as_slice());
            for at in (0..points.len()).filter(|&at| kinds[at] == Kind::Slide) {
                moved.set(at, &slides[side].propose(points.get(at), generator));
                to[at] = from[at];
            }
            (
                self.shears[side].restore(&moved),
                (0..kinds.len()).map(|at| Move { from: from[at], to: to[at], kind: kinds[at] }).collect::<Vec<Move>>(),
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

    /// Makes each move that passes the Metropolis test, and adapts the step size and the share of slides.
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
        let mut counts = [[0.0; 2]; 3];
        for (at, step) in moves.iter().enumerate() {
            let is_taken = generator.random::<f64>().ln() < (new[at] - step.to) - (old[at] - step.from);
            if is_taken {
                self.now.points.set(at, told.points.get(at));
                self.now.values[at] = told.values[at];
            }
            counts[step.kind as usize][usize::from(is_taken)] += 1.0;
        }
        let rate = |kind: Kind| counts[kind as usize][1] / counts[kind as usize].iter().sum::<f64>().max(1.0);
        self.step = (self.step * (rate(Kind::Step) - ACCEPTANCE).exp()).clamp(LEAST_STEP, MAX_STEP);
        self.rates = Rates { jumps: rate(Kind::Jump), slides: rate(Kind::Slide) };
    }
}
