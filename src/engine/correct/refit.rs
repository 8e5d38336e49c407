//! Fits a proposal to weighted posterior draws, so that it covers what the mixture missed.

use super::bend::Bend;
use super::proposal::{DEGREES, LEAST_HEAVY, Proposal};
use super::warp::Warp;
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::{CHUNK, Mixture};
use crate::engine::points::{Points, Sample, pick};
use crate::math::{dense, stats};
use crate::parallel;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// A part with a smaller share of a point ignores it, so that each point is whitened by only a few parts.
const LEAST_CLAIM: f64 = 2e-3;

/// What is known of the points that are fitted, and what may be made of them.
#[derive(Clone, Copy)]
pub struct Terms {
    /// The share of them that count as independent.
    pub independence: f64,
    /// Whether they follow the posterior itself, and not a tempered one.
    pub is_posterior: bool,
    /// Whether Gaussians may be bent, which takes long and needs many points.
    pub may_bend: bool,
}

impl Terms {
    /// Those of independent draws of the posterior.
    pub const PLAIN: Terms = Terms { independence: 1.0, is_posterior: true, may_bend: false };
}

/// A part's claim on a point: its share of the point's weight, and how much an outlier is discounted.
#[derive(Clone, Copy)]
struct Claim {
    point: usize,
    weight: f64,
    discount: f64,
}

/// The expectation step: each part's claims, and the t's share of all weight.
fn claims(proposal: &Proposal, points: &Points, weights: &[f64]) -> (Vec<Vec<Claim>>, f64) {
    let n = points.dimension();
    let of_chunk = |chunk: usize, own: &[f64]| {
        let (mut found, mut heavy, mut point) = (Vec::new(), 0.0, chunk * CHUNK);
        proposal.visit(own, |survey, lane| {
            for (part, (shares, distance)) in survey.shares.iter().zip(&survey.distances).enumerate() {
                let (by_normal, by_t) = (shares[0].0[lane], shares[1].0[lane]);
                if by_normal + by_t > LEAST_CLAIM {
                    let discount =
                        (by_normal + by_t * (DEGREES + n as f64) / (DEGREES + distance.0[lane])) / (by_normal + by_t);
                    found.push((part, Claim { point, weight: weights[point] * (by_normal + by_t), discount }));
                    heavy += weights[point] * by_t;
                }
            }
            point += 1;
        });
        (found, heavy)
    };
    let (mut by_part, mut heavy) =
        (vec![Vec::new(); proposal.mixture.len() + usize::from(proposal.warp.is_some())], 0.0);
    for (found, share) in parallel::map_chunks(points.as_slice(), CHUNK * n, &of_chunk) {
        found.into_iter().for_each(|(part, claim)| by_part[part].push(claim));
        heavy += share;
    }
    (by_part, heavy)
}

/// A Gaussian's claimed points in its whitened space.
struct Cloud {
    white: DMatrix<f64>,
    /// With outliers discounted; they sum to about 1.
    weights: Vec<f64>,
    mass: f64,
    /// The effective count of independent points.
    size: f64,
}

impl Cloud {
    fn new(gaussian: &Gaussian, claims: &[Claim], points: &Points, weights: &[f64], independence: f64) -> Cloud {
        let mass: f64 = claims.iter().map(|claim| claim.weight).sum();
        let members: Vec<usize> = claims.iter().map(|claim| claim.point).collect();
        let size = independence * mass * mass
            / stats::dot(&claims.iter().map(|claim| claim.weight).collect::<Vec<f64>>(), &pick(weights, &members));
        let weights = claims.iter().map(|claim| claim.weight * claim.discount / mass).collect();
        Cloud { white: gaussian.whiten(points.select(&members).as_slice()), weights, mass, size }
    }

    /// The maximisation step, keeping only the changes that stand out from the sampling noise.
    fn fitted(&self, old: &Gaussian) -> Option<Gaussian> {
        /// The old Gaussian counts as this many points, and for its overall size a few more in many dimensions, so
        /// that a part with a handful of claims cannot collapse onto them.
        const PRIOR_POINTS: f64 = 2.0;
        const PRIOR_POINTS_PER_DIMENSION: f64 = 0.2;
        /// The floor on a variance against their average, so that one step narrows an axis about sevenfold at most.
        const LEAST_VARIANCE: f64 = 0.02;

        let (n, total) = (old.dimension() as f64, self.weights.iter().sum::<f64>());
        let mean: DVector<f64> = dense::product(&self.white, &self.weights).column(0) / total;
        // James and Stein's shrinkage of the mean, with a few points' worth of trust in the old one.
        let trust = self.size / (self.size + PRIOR_POINTS);
        let shift = &mean * (trust * (1.0 - (n - 2.0).max(0.0) / (self.size * mean.norm_squared())).max(0.0));
        let scatter = dense::weighted_gram(&self.white, &self.weights) / total - &mean * mean.transpose()
            + (&mean - &shift) * (&mean - &shift).transpose();
        let (variances, axes) = dense::eigen(scatter)?;
        // Noise alone spreads the eigenvalues over the Marchenko-Pastur band. Shrink toward their
        // middle by as much as noise explains, and let those outside the band keep their excess.
        let (ratio, middle) = (n / self.size, stats::mean(variances.as_slice()));
        let spread = variances.iter().map(|variance| (variance / middle - 1.0).powi(2)).sum::<f64>() / n;
        let (kept, edge) = ((1.0 - ratio / spread).max(0.0) / (1.0 + ratio), (1.0 + ratio.sqrt()).powi(2));
        let level = 1.0 + (middle - 1.0) * self.size / (self.size + PRIOR_POINTS + PRIOR_POINTS_PER_DIMENSION * n);
        let denoised = variances.map(|variance| {
            level
                * (1.0 + kept * (variance / middle - 1.0))
                    .max(variance / middle - edge + 1.0)
                    .max(LEAST_VARIANCE)
                    .min(if variance > middle { f64::MAX } else { 1.0 })
        });
        old.reshaped(&shift, dense::weighted_gram(&axes, denoised.as_slice()))
    }

    /// Two Gaussians in place of one, if the cloud is clearly skewed or bent. It is cut across the
    /// direction along which it bends.
    fn split(&self, gaussian: &Gaussian) -> Option<[Gaussian; 2]> {
        /// A split needs this many points for each dimension and a few more, so that each half has enough to fit.
        const POINTS_PER_DIMENSION: f64 = 8.0;
        const EXTRA_DIMENSIONS: f64 = 3.0;
        /// The cap on a squared distance, over D: three times a typical radius, so that no outlier makes a skew
        /// alone.
        const MAX_PULL: f64 = 9.0;
        /// Standard deviations by which the skew's χ² must pass its mean. Tuned: fewer split more Gaussians by
        /// chance.
        const CLEAR_SKEW: f64 = 2.5;
        /// Each half's offset along the cut, and the variance that it gives up. The second is about the square of the
        /// first, so that the pair keeps the old variance.
        const OFFSET: f64 = 0.7;
        const NARROWING: f64 = 0.5;

        let n = gaussian.dimension();
        if self.size < POINTS_PER_DIMENSION * (n as f64 + EXTRA_DIMENSIONS) {
            return None;
        }
        let pulls: Vec<f64> = self
            .white
            .column_iter()
            .zip(&self.weights)
            .map(|(z, weight)| weight * (z.norm_squared().min(MAX_PULL * n as f64) - n as f64))
            .collect();
        let skew = dense::product(&self.white, &pulls).column(0).into_owned();
        // Under a Gaussian each element of `skew` has variance (2n + 8) / size.
        if skew.norm_squared() * self.size / (2.0 * n as f64 + 8.0) < n as f64 + CLEAR_SKEW * (2.0 * n as f64).sqrt() {
            return None;
        }
        let along = self.white.tr_mul(&skew.normalize());
        let pulls: Vec<f64> = along.iter().zip(&self.weights).map(|(along, weight)| weight * along).collect();
        let (bends, axes) = dense::eigen(dense::weighted_gram(&self.white, &pulls))?;
        let axis = axes.column(bends.iamax()).into_owned();
        let narrowed = DMatrix::identity(n, n) - &axis * axis.transpose() * NARROWING;
        Some([
            gaussian.reshaped(&(&axis * OFFSET), narrowed.clone())?,
            gaussian.reshaped(&(&axis * -OFFSET), narrowed)?,
        ])
    }
}

/// One step of EM on the Gaussians alone. If `split`, those whose points are skewed are then cut in two.
pub fn improve(plain: &Proposal, points: &Points, weights: &[f64], terms: Terms, split: bool) -> Proposal {
    /// The old weights count as this many effective points, and at most as this share of the new ones. So a part that
    /// no point claims keeps a little: its mode may only have been unlucky.
    const MEMORY_POINTS: f64 = 10.0;
    const MAX_MEMORY: f64 = 0.5;
    /// No part is split once there are this many, since every density costs D² for each.
    const MAX_PARTS: usize = 240;
    /// A part this many nats below the heaviest is dropped. It would not get one draw in the largest round.
    const NEGLIGIBLE: f64 = 12.0;
    /// The t's least share is the first number over D, up to the second. Heavy tails cost little efficiency in few
    /// dimensions.
    const HEAVY_DIMENSIONS: f64 = 2.0;
    const MAX_LEAST_HEAVY: f64 = 0.3;
    /// The t's greatest share, so that the normal keeps claims by which it can recover.
    const MAX_HEAVY: f64 = 0.9;
    /// A bent part is split only if its smaller half, at this share of its points, could still be bent.
    const SMALLER_SHARE: f64 = 0.3;

    let ((claims, heavy), mixture) = (claims(plain, points, weights), &plain.mixture);
    let memory = (MEMORY_POINTS * stats::dot(weights, weights)).min(MAX_MEMORY);
    let (split, old_weights) = (split && mixture.len() < MAX_PARTS, mixture.weights());
    let of_part = |k: usize| {
        let (old, claims) = (&mixture.components[k], &claims[k]);
        if claims.is_empty() {
            return vec![((old.clone(), (memory * old_weights[k]).ln()), None)];
        }
        let cloud = Cloud::new(old, claims, points, weights, terms.independence);
        let weight = cloud.mass + memory * old_weights[k];
        let bend = terms.may_bend.then(|| Bend::fit(old, &cloud.white, &cloud.weights, cloud.size)).flatten();
        let may_split = split && (bend.is_none() || Bend::can_fit(old.dimension(), SMALLER_SHARE * cloud.size));
        match may_split.then(|| cloud.split(old)).flatten() {
            Some(halves) => halves.map(|half| ((Arc::new(half), (0.5 * weight).ln()), None)).to_vec(),
            None => vec![((cloud.fitted(old).map_or_else(|| old.clone(), Arc::new), weight.ln()), bend.map(Arc::new))],
        }
    };
    let parts = parallel::map(claims.len(), &of_part).concat();
    let heaviest = parts.iter().map(|((_, weight), _)| *weight).fold(f64::NEG_INFINITY, f64::max);
    let (parts, bends): (Vec<_>, _) =
        parts.into_iter().filter(|((_, weight), _)| !(*weight < heaviest - NEGLIGIBLE)).unzip();
    let least_heavy = (HEAVY_DIMENSIONS / points.dimension() as f64).clamp(LEAST_HEAVY, MAX_LEAST_HEAVY);
    Proposal { mixture: Mixture::new(parts), bends, heavy: heavy.max(least_heavy).min(MAX_HEAVY), warp: None }
}

/// The weights tilted toward the edges of the old proposal's parts and toward what it covers thinly,
/// as far as keeps most of their effective size. A fit to the posterior itself would never reach
/// past the tails that it has already seen.
fn tilted(old: &Proposal, sample: &Sample, weights: &[f64], is_posterior: bool) -> Vec<f64> {
    /// The cap on a squared distance, so that a far part with next to no claim adds nothing.
    const MAX_DISTANCE: f64 = 1e6;
    /// Rarities are capped at this quantile, so that a few outliers cannot use up the tilt.
    const CEILING_QUANTILE: f64 = 0.97;
    /// The share of the effective size that tilting must keep. Tuned: less reaches further, with a noisier fit.
    const TILT_KEEPS: f64 = 0.55;
    /// The first tilt tried. It doubles the variance of a Gaussian that fits exactly.
    const MAX_TILT: f64 = 0.5;
    /// The factor by which the tilt falls, and where it is too slight to matter. They allow about twenty tries.
    const TILT_STEP: f64 = 0.8;
    const LEAST_TILT: f64 = 0.01;

    let of_chunk = |chunk: usize, points: &[f64]| {
        let (values, mut rarities) = (&sample.values[chunk * CHUNK..], Vec::new());
        old.visit(points, |survey, lane| {
            let edge: f64 = survey
                .claims(lane)
                .zip(&survey.distances)
                .map(|(share, distance)| 0.5 * share * distance.0[lane].min(MAX_DISTANCE))
                .sum();
            rarities.push(edge + if is_posterior { values[rarities.len()] - survey.log_density.0[lane] } else { 0.0 });
        });
        rarities
    };
    let rarities =
        parallel::map_chunks(sample.points.as_slice(), CHUNK * sample.points.dimension(), &of_chunk).concat();
    let [ceiling] = stats::quantiles(&rarities, [CEILING_QUANTILE]);
    let logs: Vec<f64> = weights.iter().map(|weight| weight.ln()).collect();
    let at = |tilt: f64| {
        Vec::from_iter(logs.iter().zip(&rarities).map(|(log, rarity)| log + tilt * (rarity.min(ceiling) - ceiling)))
    };
    let (least, mut tilt) = (TILT_KEEPS / stats::dot(weights, weights), MAX_TILT);
    while tilt > LEAST_TILT && stats::effective_size(&at(tilt)) < least {
        tilt *= TILT_STEP;
    }
    stats::normalised(&at(tilt))
}

/// The same as [`refit`], with no warp.
pub fn refit_gaussians(old: &Proposal, sample: &Sample, weights: &[f64], terms: Terms) -> Proposal {
    let (plain, weights) = (Proposal { warp: None, ..old.clone() }, tilted(old, sample, weights, terms.is_posterior));
    let step = |plain: &Proposal, split: bool| improve(plain, &sample.points, &weights, terms, split);
    // One step of EM centres the parts, so that skew can be seen. Two more settle any halves.
    let centred = step(&plain, false);
    let split = step(&centred, true);
    if split.mixture.len() == centred.mixture.len() { split } else { step(&step(&split, false), false) }
}

/// A better proposal for points whose weights sum to 1.
pub fn refit(old: &Proposal, sample: &Sample, weights: &[f64], terms: Terms) -> Proposal {
    /// An untested warp weighs as much as the Gaussians, since either may be the better.
    const FIRST_WARP_SHARE: f64 = 0.5;
    /// Effective points that a warp needs: some for a coordinate's quantiles, and a few for each term of its mean.
    const WARP_POINTS: usize = 50;
    const WARP_POINTS_PER_DIMENSION: usize = 5;
    /// The most dimensions for a warp, which costs D³ a point to fit.
    const LARGEST_WARP: usize = 100;

    let points = &sample.points;
    // The old warp's claim on points that it was not fitted to is a fair test of it.
    let share = match &old.warp {
        Some((_, weight)) => {
            let claimed: f64 = claims(old, points, weights)
                .0
                .last()
                .map_or(0.0, |claims| claims.iter().map(|claim| claim.weight).sum());
            warp_share(*weight, claimed)
        }
        None => FIRST_WARP_SHARE,
    };
    let mut plain = old.clone();
    let mut gaussians = || plain = refit_gaussians(old, sample, weights, terms);
    let n = points.dimension();
    let enough =
        terms.independence / stats::dot(weights, weights) > (WARP_POINTS_PER_DIMENSION * n + WARP_POINTS) as f64;
    let mut warp = None;
    parallel::join(&mut gaussians, &mut || {
        warp = (enough && n <= LARGEST_WARP).then(|| Warp::fit(points, weights)).flatten()
    });
    Proposal { warp: warp.map(|warp| (warp, share)), ..plain }
}

/// The next warp's weight, from the last one's and the share of the points that it claimed.
fn warp_share(weight: f64, claimed: f64) -> f64 {
    /// How near a claim may be to 0 or 1, so that its odds are finite.
    const MARGIN: f64 = 1e-6;
    /// EM creeps, so this many of its steps are taken at once.
    const EM_STEPS: i32 = 3;
    /// A warp that claims the first share of its weight is nearly as good in the bulk. It keeps at least the second,
    /// for what it knows of the tails.
    const NEARLY_AS_GOOD: f64 = 0.4;
    const USEFUL_SHARE: f64 = 0.25;
    /// The range of the weight. Neither the warp nor the Gaussians ever vanish, so either can win the other back.
    const LEAST_SHARE: f64 = 0.03;
    const MAX_SHARE: f64 = 0.85;

    let odds = |share: f64| share / (1.0 - share);
    let odds = odds(weight) * (odds(claimed.clamp(MARGIN, 1.0 - MARGIN)) / odds(weight)).powi(EM_STEPS);
    (odds / (1.0 + odds)).max(if claimed > NEARLY_AS_GOOD * weight { USEFUL_SHARE } else { LEAST_SHARE }).min(MAX_SHARE)
}
