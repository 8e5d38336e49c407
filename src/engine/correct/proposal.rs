//! The distribution that corrected draws are proposed from: the mixture with heavier tails, some of its
//! Gaussians perhaps bent, and perhaps a warp beside it.
//!
//! Every part is a map from one standard law, a blend of a normal and a Student's t.

use super::bend::{self, Bend};
use super::guards::{HUGE, MAX_COORDINATE, MAX_LATENT_SCALE};
use super::warp::{Warp, whiten_block};
use crate::engine::gaussian::standard_normals;
use crate::engine::mixture::{CHUNK, Mixture};
use crate::engine::points::Points;
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::{Generator, LN_2PI, simd, special, stats};
use crate::parallel;
use rand::{RngExt, SeedableRng};
use rand_distr::ChiSquared;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The degrees of freedom of the heavy tails: the least whole number that gives them a variance.
pub const DEGREES: f64 = 3.0;
/// The least share that those tails have. It bounds the weights far out, and wastes at most this share of the draws.
pub const LEAST_HEAVY: f64 = 0.08;
/// The floor on a part's log share of the density, which spares the processor its slow subnormal numbers.
const LEAST_LOG_SHARE: f64 = -300.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Proposal {
    pub mixture: Mixture,
    /// What stands in for each of its first Gaussians, if anything does.
    pub bends: Vec<Option<Arc<Bend>>>,
    /// The t's share of the Gaussians' standard law. The warp shapes its own tails, and has the least.
    pub heavy: f64,
    /// A last part, with its weight against the whole mixture's.
    pub warp: Option<(Warp, f64)>,
}

/// A proposal's view of a block of points.
pub struct Survey {
    pub log_density: Lane,
    /// Each part's share of the density, by its normal and by its t.
    pub shares: Vec<[Lane; 2]>,
    /// Each part's squared standard distance.
    pub distances: Vec<Lane>,
}

impl Survey {
    /// Each part's share of the density at one point.
    pub fn claims(&self, lane: usize) -> impl Iterator<Item = f64> {
        self.shares.iter().map(move |[by_normal, by_t]| by_normal.0[lane] + by_t.0[lane])
    }
}

#[inline(always)]
fn squared_length(white: &[Lane]) -> Lane {
    let mut sum = Lane::ZERO;
    for &z in white {
        sum = sum.plus_product(z, z);
    }
    sum
}

simd! {
    fn survey_block(proposal: &Proposal, log_weights: &[f64], block: &[Lane], spare: &mut [Lane], survey: &mut Survey) {
        let n = block.len() as f64;
        let t_level = special::ln_rising(0.5 * DEGREES, 0.5 * n) - 0.5 * n * (DEGREES * std::f64::consts::PI).ln();
        let levels = [proposal.heavy, LEAST_HEAVY].map(|share| ((-share).ln_1p() - 0.5 * n * LN_2PI, share.ln() + t_level));
        let (white, spare) = spare.split_at_mut(block.len());
        let mut top = Lane::from(f64::MIN);
        for (k, &log_weight) in log_weights.iter().enumerate() {
            let (mut distance, mut level) = (Lane::ZERO, Lane::from(log_weight));
            if let Some(bend) = proposal.bend(k) {
                white.copy_from_slice(block);
                bend::map_block(bend, false, white, spare);
                (distance, level) = (squared_length(white), level - bend.log_det.into());
            } else if let Some(gaussian) = proposal.mixture.components.get(k) {
                distance = gaussian.block_distance(block, white, f64::INFINITY.into());
                level = level - gaussian.log_det.into();
            } else if let Some((warp, _)) = &proposal.warp {
                level = Lane::from(f64::NEG_INFINITY).max(level + whiten_block(warp, block, spare, white));
                distance = squared_length(white);
            }
            let (light, heavy) = levels[usize::from(k == proposal.mixture.len())];
            // An overflow, far out in the tails, is no density at all.
            let near = Lane::from(HUGE) - distance - level.abs();
            (distance, level) = (near.if_positive(distance, HUGE.into()), near.if_positive(level, f64::NEG_INFINITY.into()));
            let log_reach = Lane::from(1.0).plus_product(distance, (1.0 / DEGREES).into()).ln();
            let terms = [(level + light.into()).plus_product(distance, (-0.5).into()), (level + heavy.into()).plus_product(log_reach, (-0.5 * (DEGREES + n)).into())];
            top = top.max(terms[0]).max(terms[1]);
            (survey.shares[k], survey.distances[k]) = (terms, distance);
        }
        let mut sum = Lane::ZERO;
        for term in survey.shares.as_flattened_mut() {
            *term = Lane::from(LEAST_LOG_SHARE).max(*term - top).exp();
            sum = sum + *term;
        }
        let scale = Lane::from(1.0) / sum;
        for term in survey.shares.as_flattened_mut() {
            *term = *term * scale;
        }
        survey.log_density = top + sum.ln();
    }
}

/// The standard deviation of the normal behind a t, given `seen` coordinates whose squares sum to `distance`.
fn latent_scale(distance: f64, seen: usize, generator: &mut Generator) -> f64 {
    ChiSquared::new(DEGREES + seen as f64)
        .map_or(1.0, |squares| ((DEGREES + distance) / generator.sample(squares)).sqrt().min(MAX_LATENT_SCALE))
}

impl Proposal {
    pub fn new(mixture: Mixture) -> Proposal {
        Proposal { mixture, bends: Vec::new(), heavy: LEAST_HEAVY, warp: None }
    }

    pub fn bend(&self, part: usize) -> Option<&Bend> {
        self.bends.get(part)?.as_deref()
    }

    /// The same without the Gaussians that weigh less than this. The heaviest always stays.
    pub fn pruned(self, least: f64) -> Proposal {
        let Mixture { components, log_weights, .. } = self.mixture;
        let floor = least.ln().min(stats::max(&log_weights));
        let parts = components.into_iter().zip(log_weights).zip(self.bends.into_iter().chain(std::iter::repeat(None)));
        let (parts, bends): (Vec<_>, _) = parts.filter(|((_, log_weight), _)| *log_weight >= floor).unzip();
        Proposal { mixture: Mixture::new(parts), bends, ..self }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        let is_share = |share: f64| share > 0.0 && share < 1.0;
        self.mixture.fits(dimension)
            && is_share(self.heavy)
            && self.bends.len() <= self.mixture.len()
            && self.bends.iter().flatten().all(|bend| bend.fits(dimension))
            && self.warp.as_ref().is_none_or(|(warp, weight)| warp.fits(dimension) && is_share(*weight))
    }

    /// The weight of each Gaussian, and then the warp's.
    fn weights(&self) -> Vec<f64> {
        let warp = self.warp.as_ref().map(|(_, weight)| *weight);
        self.mixture.weights().iter().map(|weight| weight * (1.0 - warp.unwrap_or(0.0))).chain(warp).collect()
    }

    /// Chooses between a part's t and its normal.
    fn is_heavy(&self, part: usize, generator: &mut Generator) -> bool {
        generator.random_bool(if part < self.mixture.len() { self.heavy } else { LEAST_HEAVY })
    }

    /// Calls `each` with the survey of every point's block and its lane there, in order.
    pub fn visit(&self, points: &[f64], mut each: impl FnMut(&Survey, usize)) {
        let (n, log_weights) =
            (self.mixture.dimension(), self.weights().iter().map(|weight| weight.ln()).collect::<Vec<f64>>());
        let (mut block, mut spare) = (vec![Lane::ZERO; n], vec![Lane::ZERO; n + bend::room(n)]);
        let mut survey = Survey {
            log_density: Lane::ZERO,
            shares: vec![[Lane::ZERO; 2]; log_weights.len()],
            distances: vec![Lane::ZERO; log_weights.len()],
        };
        for points in points.chunks(LANES * n) {
            Lane::load_points(points, &mut block);
            survey_block(self, &log_weights, &block, &mut spare, &mut survey);
            (0..points.len() / n).for_each(|lane| each(&survey, lane));
        }
    }

    pub fn log_density(&self, points: &[f64]) -> Vec<f64> {
        let of_chunk = |_, points: &[f64]| {
            let mut densities = Vec::with_capacity(CHUNK);
            self.visit(points, |survey, lane| densities.push(survey.log_density.0[lane]));
            densities
        };
        parallel::map_chunks(points, CHUNK * self.mixture.dimension(), &of_chunk).concat()
    }

    /// Takes each point to its own part's standard space, or if `back`, from there.
    fn map(&self, parts: &[usize], points: &Points, back: bool) -> Points {
        let order = stats::order(&parts.iter().map(|&part| part as f64).collect::<Vec<f64>>());
        let mut mapped = points.clone();
        for members in order.chunk_by(|&a, &b| parts[a] == parts[b]) {
            let own = points.select(members);
            let values = match (self.bend(parts[members[0]]), self.mixture.components.get(parts[members[0]])) {
                (Some(bend), _) => bend.map(own.as_slice(), back),
                (_, Some(gaussian)) if back => gaussian.colour(own.as_slice()).into_vec(),
                (_, Some(gaussian)) => gaussian.whiten(own.as_slice()).data.into(),
                _ => self.warp.as_ref().map_or_else(Vec::new, |(warp, _)| warp.map(own.as_slice(), back)),
            };
            let finite = values
                .iter()
                .map(|value| if value.is_nan() { 0.0 } else { value.clamp(-MAX_COORDINATE, MAX_COORDINATE) })
                .collect::<Vec<f64>>();
            members.iter().zip(finite.chunks_exact(points.dimension())).for_each(|(&at, point)| mapped.set(at, point));
        }
        mapped
    }

    /// Draws, with each part given its share of them, and whether each came from the normal.
    pub fn draw(&self, count: usize, generator: &mut Generator) -> (Points, Vec<bool>) {
        let (n, parts, seed) = (
            self.mixture.dimension(),
            stats::resample(&self.weights(), count, generator.random()),
            generator.random::<u64>(),
        );
        let of_chunk = |index: usize, parts: &[usize]| {
            let generator = &mut Generator::seed_from_u64(seed ^ index as u64);
            let mut white = standard_normals(parts.len() * n, generator);
            let light: Vec<bool> = parts.iter().map(|&part| !self.is_heavy(part, generator)).collect();
            for (z, _) in white.chunks_exact_mut(n).zip(&light).filter(|(_, light)| !**light) {
                let scale = latent_scale(0.0, 0, generator);
                z.iter_mut().for_each(|z| *z *= scale);
            }
            (self.map(parts, &Points::from_rows(n, white), true), light)
        };
        let (mut points, mut light) = (Points::empty(n), Vec::new());
        for (own, flags) in parallel::map_chunks(&parts, CHUNK, &of_chunk) {
            points.extend(own.as_slice());
            light.extend(flags);
        }
        (points, light)
    }

    /// A move from each point that is reversible under this proposal, and the log density at the
    /// points. A step below 1 is Crank-Nicolson inside one part; a step of 1 is a fresh draw.
    pub fn step(&self, points: &Points, steps: &[f64], generator: &mut Generator) -> (Points, Vec<f64>) {
        let (n, weights) = (points.dimension(), self.weights());
        let (mut parts, mut scales, mut densities) = (Vec::new(), Vec::new(), Vec::new());
        self.visit(points.as_slice(), |survey, lane| {
            let mut left: f64 = generator.random();
            let mut reached = |share: f64| {
                left -= share;
                left <= 0.0
            };
            let (part, heavy, distance, seen) = if steps[parts.len()] >= 1.0 {
                let part = weights.iter().position(|&weight| reached(weight)).unwrap_or(0);
                (part, self.is_heavy(part, generator), 0.0, 0)
            } else {
                let term = survey.shares.as_flattened().iter().position(|share| reached(share.0[lane])).unwrap_or(1);
                (term / 2, term % 2 == 1, survey.distances[term / 2].0[lane], n)
            };
            parts.push(part);
            scales.push(if heavy { latent_scale(distance, seen, generator) } else { 1.0 });
            densities.push(survey.log_density.0[lane]);
        });
        let (white, mut moved) =
            (self.map(&parts, points, false), standard_normals(points.as_slice().len(), generator));
        for (((moved, white), &step), scale) in moved.chunks_exact_mut(n).zip(white.iter()).zip(steps).zip(scales) {
            let kept = (1.0 - step * step).max(0.0).sqrt();
            moved.iter_mut().zip(white).for_each(|(noise, z)| *noise = kept * z + step * scale * *noise);
        }
        (self.map(&parts, &Points::from_rows(n, moved), true), densities)
    }
}
