//! Looks beyond the ends of each component and down each coordinate's tails, for mass that no draw is likely to reach.
//!
//! Weights show only what was drawn. Where the mixture stops short on a curved ridge, they are even, and wrong. So they
//! are where one coordinate of many has a long tail, as the log of a spread does: a t widens all coordinates at once.

use super::proposal::Proposal;
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::points::{Points, Sample};
use crate::math::{dense, stats};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The standard deviations to go each way along a component's widest axis.
const DISTANCE: f64 = 3.0;
/// A ridge has bent aside by then. Its crest is sought by differences along so many of the narrowest axes, and at most
/// so many standard deviations along each.
const ACROSS: usize = 4;
const MOST_BEND: f64 = 12.0;
/// The standard deviations at which a tail is tried. The first is probed, and a normal's is far from weighty there.
const TAIL_DISTANCES: [f64; 4] = [4.5, 7.5, 12.0, 19.0];
/// A place is missed if a component there would hold this share of the posterior, and would get under the second
/// share of the draws: about one in a fit.
const WEIGHTY: f64 = 1e-3;
const SELDOM: f64 = 4e-4;
/// Once a ridge has been found to go on, about this share of the mass may lie past where it was followed.
pub const UNSEEN: f64 = 6.0 * WEIGHTY;
/// A missed place must also be this many times as dense as the proposal says.
pub const EXCESS: f64 = 12.0;
/// Places within this squared distance of one another get one component.
const SAME_PLACE: f64 = 3.0;
/// The most components that are added at once, and the weight of each. That gives a refit some draws to go by.
const MOST_ADDED: usize = 6;
const NEW_WEIGHT: f64 = 0.02;

/// The points about one end of a component: that end, and a step each way across it.
fn per_end(dimension: usize) -> usize {
    1 + 2 * ACROSS.min(dimension - 1)
}

/// The count of points that [`probes`] gives.
pub fn count(mixture: &Mixture) -> usize {
    2 * (mixture.len() * per_end(mixture.dimension()) + mixture.dimension())
}

fn heaviest(mixture: &Mixture) -> &Gaussian {
    &mixture.components[stats::arg_max(mixture.log_weights.iter().copied())]
}

/// The whitened directions in which each coordinate rises and falls, while the others follow it as they would.
fn tails(gaussian: &Gaussian) -> impl Iterator<Item = DVector<f64>> {
    gaussian.root.row_iter().flat_map(|row| [1.0, -1.0].map(|side| row.transpose().normalize() * side))
}

/// Points about the ends of each component in turn, whose axes are those in the units of the heaviest. Then one in each
/// of the heaviest's tails.
pub fn probes(mixture: &Mixture) -> Points {
    let (n, heaviest) = (mixture.dimension(), heaviest(mixture));
    let (mut points, units) = (Points::empty(n), heaviest.root.row_iter().map(|row| row.norm()).collect::<Vec<f64>>());
    for own in &mixture.components {
        let relative = DMatrix::from_fn(n, n, |i, j| own.root[(i, j)] / units[i]);
        let (squares, turn) =
            dense::eigen(relative.tr_mul(&relative)).unwrap_or((relative.diagonal(), DMatrix::identity(n, n)));
        let (order, axes) = (stats::order(squares.as_slice()), dense::product(&own.root, turn.as_slice()));
        for end in [DISTANCE, -DISTANCE].map(|distance| &own.mean + axes.column(order[n - 1]) * distance) {
            points.extend(end.as_slice());
            for &axis in &order[..per_end(n) / 2] {
                [1.0, -1.0].iter().for_each(|&side| points.extend((&end + axes.column(axis) * side).as_slice()));
            }
        }
    }
    tails(heaviest).for_each(|tail| points.extend(heaviest.colour((tail * TAIL_DISTANCES[0]).as_slice()).as_slice()));
    points
}

/// The top of the parabolas through the points about one end, and its height.
fn crest(about: &Sample) -> (Vec<f64>, f64) {
    /// The least curvature across that is believed. The component's own is 1.
    const LEAST_CURVATURE: f64 = 0.25;

    let (end, value) = (about.points.get(0), about.values[0]);
    let (mut point, mut height) = (end.to_vec(), value);
    for at in (1..about.len()).step_by(2) {
        let (ahead, behind) = (about.values[at] - value, about.values[at + 1] - value);
        let (slope, curvature) = (0.5 * (ahead - behind), -ahead - behind);
        if curvature > LEAST_CURVATURE && curvature.is_finite() {
            let bend = (slope / curvature).clamp(-MOST_BEND, MOST_BEND);
            height += bend * (slope - 0.5 * curvature * bend);
            point
                .iter_mut()
                .zip(about.points.get(at))
                .zip(end)
                .for_each(|((own, step), end)| *own += bend * (step - end));
        }
    }
    (point, height)
}

/// A component at a place that may have been missed, and the log density there that would show it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Suspect {
    pub gaussian: Arc<Gaussian>,
    least: f64,
}

/// Components at the crests about the ends, with the heights foretold there.
fn at_crests(mixture: &Mixture, probed: &Sample) -> Vec<(Gaussian, f64)> {
    let size = per_end(mixture.dimension());
    let at = |end: usize| {
        let (point, height) = crest(&probed.range(end * size, size));
        Some((Gaussian::new(point.into(), mixture.components[end / 2].root.clone())?, height))
    };
    (0..2 * mixture.len()).filter_map(at).collect()
}

/// Ever longer components down each tail whose probe is over `least`, with that height, which they are taken not to pass.
fn down_tails(parent: &Gaussian, values: &[f64], least: f64) -> Vec<(Gaussian, f64)> {
    let (n, mut found) = (parent.dimension(), Vec::new());
    for (tail, &value) in tails(parent).zip(values).filter(|(_, value)| **value > least) {
        for distance in TAIL_DISTANCES {
            let growth = (distance / TAIL_DISTANCES[0]).powi(2) - 1.0;
            let covariance = DMatrix::identity(n, n) + &tail * tail.transpose() * growth;
            found.extend(parent.reshaped(&(&tail * distance), covariance).map(|gaussian| (gaussian, value)));
        }
    }
    found
}

/// The places where the probes or the scouts' stops foretell mass that the proposal misses, highest first. They often
/// promise too much.
pub fn suspects(
    proposal: &Proposal,
    probed: &Sample,
    stops: &[(Arc<Gaussian>, f64)],
    log_evidence: f64,
) -> Vec<Suspect> {
    let (mixture, parent) = (&proposal.mixture, heaviest(&proposal.mixture));
    let weighty = |gaussian: &Gaussian| log_evidence + gaussian.log_peak() + WEIGHTY.ln();
    let mut places = at_crests(mixture, probed);
    places.extend(down_tails(parent, &probed.values[probed.len() - 2 * mixture.dimension()..], weighty(parent)));
    places.extend(stops.iter().map(|(own, height)| (Gaussian::clone(own), *height)));
    places.sort_by(|a, b| b.1.total_cmp(&a.1));
    let means: Vec<f64> = places.iter().flat_map(|(own, _)| own.mean.iter().copied()).collect();
    let suspect = |((gaussian, height), covered): ((Gaussian, f64), f64)| {
        let least = weighty(&gaussian).max(log_evidence + covered + EXCESS.ln());
        let is_suspect = height > least && covered - gaussian.log_peak() < SELDOM.ln();
        is_suspect.then(|| Suspect { gaussian: Arc::new(gaussian), least })
    };
    places.into_iter().zip(proposal.log_density(&means)).filter_map(suspect).collect()
}

/// Components for those suspects that the values there confirm, with their log weights.
pub fn missed(suspects: Vec<Suspect>, values: &[f64]) -> Vec<(Arc<Gaussian>, f64)> {
    let mut found: Vec<(Arc<Gaussian>, f64)> = Vec::new();
    for (Suspect { gaussian, least }, &value) in suspects.into_iter().zip(values) {
        let is_new = found.iter().all(|(own, _)| own.distance(gaussian.mean.as_slice()) > SAME_PLACE);
        if value > least && is_new && found.len() < MOST_ADDED {
            found.push((gaussian, NEW_WEIGHT.ln()));
        }
    }
    found
}
