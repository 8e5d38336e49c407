//! The wide distribution that particles are tempered from.

use super::guards::TINY;
use super::proposal::Proposal;
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::modes;
use crate::engine::points::{Sample, pick};
use crate::math::dense;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// How many nats larger than a mode its envelope may be. Tuned: more reaches further, but takes longer to temper.
const GROWTH: f64 = 12.0;
/// How many nats larger again one envelope over all modes may be. Past that, few of its draws would land near each.
const SHARED_GROWTH: f64 = 6.0;
/// An envelope's weight is its mode's mass to this power. A light mode's mass is the least sure, so it starts with
/// more than its share.
const MASS_POWER: f64 = 0.5;
/// The t's share of an envelope. It is well above the usual least, since the aim is to start in the tails.
const HEAVY_SHARE: f64 = 0.25;
/// The log weight of the envelope over all modes, against theirs together. It gets about a quarter of the jumps.
const WHOLE_LOG_WEIGHT: f64 = -1.0;
/// The most that one axis is widened, and the factor by which that falls until the volume is within `GROWTH`. The
/// search is cheap, so it starts high and steps finely.
const MAX_WIDENING: f64 = 1e3;
const WIDENING_STEP: f64 = 0.9;

/// Where tempering starts, and a proposal with one wide Gaussian over each mode. From there the
/// particles reach the posterior from outside, and so begin in its tails, which they could take very
/// long to find from inside.
pub fn envelope(mixture: &Mixture, draws: &Sample, peaks: &[&[f64]], scale: &[f64]) -> (Proposal, Proposal) {
    let (cover, group) = modes::groups(mixture, &draws.points, Some(&draws.values), peaks);
    let (parts, weights, n) = (&cover.mixture.components, cover.mixture.weights(), mixture.dimension());
    let over = |members: Vec<usize>| {
        let base = &parts[members.iter().copied().max_by(|&a, &b| weights[a].total_cmp(&weights[b]))?];
        let mass: f64 = pick(&weights, &members).iter().sum();
        let (mut mean, mut second) = (DMatrix::zeros(n, 1), DMatrix::zeros(n, n));
        for k in members {
            let (centre, root) = (base.whiten(parts[k].mean.as_slice()), base.unscale(parts[k].root.as_slice()));
            second += (&centre * centre.transpose() + &root * root.transpose()) * (weights[k] / mass);
            mean += centre * (weights[k] / mass);
        }
        let matched = base.reshaped(&mean.column(0).into_owned(), second - &mean * mean.transpose());
        Some((
            matched.and_then(|matched| widened(&matched, scale)).map_or_else(|| base.clone(), Arc::new),
            MASS_POWER * mass.ln(),
        ))
    };
    let members = |leader: usize| (0..group.len()).filter(|&k| group[k] == leader).collect();
    let each = Mixture::new((0..group.len()).map(members).filter_map(over));
    // A mode with a narrow envelope takes every particle at first. One over all treats them alike.
    let widest = each.components.iter().map(|own| own.log_det).fold(f64::NEG_INFINITY, f64::max);
    let whole =
        over((0..group.len()).collect()).filter(|(whole, _)| each.len() > 1 && whole.log_det < widest + SHARED_GROWTH);
    let with_tails = |mixture: Mixture| Proposal { heavy: HEAVY_SHARE, ..Proposal::new(mixture) };
    let Some((whole, _)) = whole else { return (with_tails(each.clone()), with_tails(each)) };
    // It joins the proposal too, to follow any particles that find a mode not yet known.
    let all = each.components.into_iter().zip(each.log_weights).chain([(whole.clone(), WHOLE_LOG_WEIGHT)]);
    (with_tails(Mixture::new([(whole, 0.0)])), with_tails(Mixture::new(all)))
}

/// A Gaussian widened a little along every axis, and as far toward the start's `scale` as a fixed
/// growth in volume allows. A curved sheet leaves a merely similar shape almost at once.
fn widened(gaussian: &Gaussian, scale: &[f64]) -> Option<Gaussian> {
    let relative = DMatrix::from_fn(scale.len(), scale.len(), |i, j| gaussian.root[(i, j)] / scale[i]);
    let (squares, axes) = dense::eigen(relative.tr_mul(&relative))?;
    let (least, mut most) = (1.0 + 1.0 / (scale.len() as f64).sqrt(), MAX_WIDENING);
    let factors = |most: f64| squares.map(|square| square.max(TINY).sqrt().recip().min(most).max(least));
    while most > least && factors(most).map(f64::ln).sum() > GROWTH {
        most *= WIDENING_STEP;
    }
    gaussian.reshaped(
        &DVector::zeros(scale.len()),
        dense::weighted_gram(&axes, factors(most).map(|factor| factor * factor).as_slice()),
    )
}
