//! Groups components into modes. A curved ridge covered by many components is one mode.
//!
//! Components that share draws are neighbours. Groups of them are joined, highest pass first,
//! unless the density in the pass lies well below both.

use super::correct::proposal::Proposal;
use super::correct::refit::{Terms, improve};
use super::mixture::Mixture;
use super::points::Points;
use crate::math::stats;
use nalgebra::DMatrix;

/// How far below the lower group's typical log density a pass must lie to part two modes. Equal Gaussians four
/// standard deviations apart have about this much.
const VALLEY: f64 = 0.75;
/// Standard errors added to that depth, so that noise parts nothing. The error is capped, in nats, so that a deep
/// pass with few draws still parts.
const VALLEY_ERRORS: f64 = 1.5;
const MAX_ERROR: f64 = 1.0;
/// Components are neighbours if they share a whole draw, most of it in their pass. Less gives that no height to judge.
const LEAST_SHARED: f64 = 1.0;
/// A draw is in the pass between two components if each has this share of it. Far tails have a little of every draw.
const PASS_CLAIM: f64 = 0.01;
/// A smaller share of a draw is ignored, which spares a sum over all pairs of components.
const LEAST_CLAIM: f64 = 1e-4;
/// A group is too light to be a mode below these shares: with a scout's peak in it, and without. The first is ten
/// draws in 4,000. The second is higher, since such a group is often a piece of a tail.
const PEAKED_SLIVER: f64 = 0.0025;
const SLIVER: f64 = 0.02;
/// A group with no peak belongs to a neighbour that shares this much of its draws. It is low, since with no peak only
/// isolation suggests a mode.
const TOUCHING: f64 = 1e-3;
/// Draws are enough to judge by if the lightest mode that counts has so many of them.
const ENOUGH: f64 = 20.0;
/// Steps of EM that close the gaps between components. Each is a pass over the draws, and a rough fit will do.
const REFITS: usize = 2;

/// What the draws say of each pair of components; the diagonal is of each one alone.
struct Overlaps {
    /// The count of draws in common.
    shared: DMatrix<f64>,
    /// The sum of those draws' log densities.
    heights: DMatrix<f64>,
    /// The count of those that lie in the pass.
    passing: DMatrix<f64>,
    /// The standard deviation of one draw's log density about its component's mean.
    scatter: f64,
}

/// The mixture refitted to some draws, and the group of each of its components.
/// `values` are the draws' log densities, if known, and `peaks` are the scouts'.
pub fn groups(mixture: &Mixture, draws: &Points, values: Option<&[f64]>, peaks: &[&[f64]]) -> (Proposal, Vec<usize>) {
    // The learned components leave gaps between them that the draws fill.
    let lightest = if peaks.len() == 1 { SLIVER } else { PEAKED_SLIVER };
    let judged = draws.range(0, draws.len().min((ENOUGH / lightest) as usize));
    let weights = vec![1.0 / judged.len() as f64; judged.len()];
    let cover = (0..REFITS)
        .fold(Proposal::new(mixture.clone()), |cover, _| improve(&cover, &judged, &weights, Terms::PLAIN, false));
    let mut has_peak = vec![false; cover.mixture.len()];
    owners(&cover, &peaks.concat()).into_iter().for_each(|owner| has_peak[owner] = true);
    let overlaps = Overlaps::new(&cover, &judged, values);
    let mut group = overlaps.hills();
    overlaps.absorb_strays(&cover.mixture, &mut group, &has_peak);
    (cover, group)
}

fn owners(cover: &Proposal, points: &[f64]) -> Vec<usize> {
    let mut owners = Vec::new();
    cover.visit(points, |survey, lane| owners.push(stats::arg_max(survey.claims(lane))));
    owners
}

/// The mode of each draw, where modes are numbered from the heaviest.
pub fn of_draws(mixture: &Mixture, draws: &Points, values: Option<&[f64]>, peaks: &[&[f64]]) -> Vec<usize> {
    if mixture.len() == 1 {
        return vec![0; draws.len()];
    }
    // Each low-rank component has a mode to itself.
    let modes: Vec<usize> = if mixture.components.is_empty() {
        mixture.low_rank_shares(draws.as_slice()).into_iter().map(stats::arg_max).collect()
    } else {
        let (cover, group) = groups(mixture, draws, values, peaks);
        if group.iter().all(|own| *own == group[0]) {
            return vec![0; draws.len()];
        }
        owners(&cover, draws.as_slice()).into_iter().map(|owner| group[owner]).collect()
    };
    let count = modes.iter().max().map_or(0, |last| last + 1);
    let mut sizes = vec![0.0; count];
    modes.iter().for_each(|&mode| sizes[mode] -= 1.0);
    let mut rank = vec![0; count];
    stats::order(&sizes).into_iter().enumerate().for_each(|(position, mode)| rank[mode] = position);
    modes.into_iter().map(|mode| rank[mode]).collect()
}

fn join(group: &mut [usize], from: usize, into: usize) {
    group.iter_mut().filter(|own| **own == from).for_each(|own| *own = into);
}

/// Whether the density stays high all the way from one component's mean to another's.
fn has_no_valley(mixture: &Mixture, a: usize, b: usize) -> bool {
    /// Steps along the line. A valley between two modes takes up much of it, so a coarse grid finds one.
    const STEPS: u8 = 15;
    /// The nats below the lower end that make a valley. Tuned: less takes ripples in the mixture for modes.
    const DIP: f64 = 0.5;

    let (from, to) = (&mixture.components[a].mean, &mixture.components[b].mean);
    let line: Vec<f64> =
        (0..=STEPS).flat_map(|step| Vec::from(from.lerp(to, f64::from(step) / f64::from(STEPS)).data)).collect();
    let heights = mixture.log_density(&line);
    heights.iter().all(|&height| height > heights[0].min(heights[usize::from(STEPS)]) - DIP)
}

impl Overlaps {
    fn new(cover: &Proposal, draws: &Points, values: Option<&[f64]>) -> Overlaps {
        let count = cover.mixture.len();
        let [mut shared, mut heights, mut passing] = [(); 3].map(|()| DMatrix::<f64>::zeros(count, count));
        let mut own = Vec::new();
        cover.visit(draws.as_slice(), |survey, lane| {
            let height = values.map_or(survey.log_density.0[lane], |values| values[own.len()]);
            let claims: Vec<(usize, f64)> =
                survey.claims(lane).enumerate().filter(|(_, share)| *share > LEAST_CLAIM).collect();
            for (&(i, a), &(j, b)) in claims.iter().flat_map(|a| claims.iter().map(move |b| (a, b))) {
                shared[(i, j)] += a * b;
                heights[(i, j)] += a * b * height;
                passing[(i, j)] += if a.min(b) > PASS_CLAIM { a * b } else { 0.0 };
            }
            own.push((stats::arg_max(survey.claims(lane)), height));
        });
        let residuals: Vec<f64> =
            own.iter().map(|&(k, height)| (height - heights[(k, k)] / shared[(k, k)]).powi(2)).collect();
        Overlaps { shared, heights, passing, scatter: stats::mean(&residuals).sqrt() }
    }

    /// The mean log density of the draws that two components share, and its standard error.
    /// A draw in the pass adds about ½ × ½ to their count, hence the 4.
    fn height(&self, a: usize, b: usize) -> (f64, f64) {
        (self.heights[(a, b)] / self.shared[(a, b)], self.scatter / (4.0 * self.shared[(a, b)]).sqrt())
    }

    /// The same for the draws of a group.
    fn typical_height(&self, group: &[usize], own: usize) -> (f64, f64) {
        let total = |matrix: &DMatrix<f64>| {
            (0..group.len()).filter(|&k| group[k] == own).map(|k| matrix.column(k).sum()).sum::<f64>()
        };
        (total(&self.heights) / total(&self.shared), self.scatter / total(&self.shared).sqrt())
    }

    /// The group of each component, named after one of its members.
    fn hills(&self) -> Vec<usize> {
        let mut group: Vec<usize> = (0..self.shared.nrows()).collect();
        let pairs = (0..group.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let passes: Vec<(usize, usize)> = pairs
            .filter(|&pair| self.shared[pair] >= LEAST_SHARED && 2.0 * self.passing[pair] > self.shared[pair])
            .collect();
        for (a, b) in stats::sorted_by(&passes, |&(a, b)| -self.height(a, b).0) {
            if group[a] == group[b] {
                continue;
            }
            let (pass, pass_error) = self.height(a, b);
            let [first, second] = [a, b].map(|k| self.typical_height(&group, group[k]));
            let (top, top_error) = if first.0 < second.0 { first } else { second };
            if top - pass < VALLEY + VALLEY_ERRORS * top_error.hypot(pass_error).min(MAX_ERROR) {
                let (from, into) = (group[a], group[b]);
                join(&mut group, from, into);
            }
        }
        group
    }

    /// Joins to a neighbour each group that is a sliver, or lacks a peak, or lies inside another.
    fn absorb_strays(&self, mixture: &Mixture, group: &mut [usize], has_peak: &[bool]) {
        let (masses, all) = (self.shared.column_sum(), 0..group.len());
        let total = masses.sum();
        for leader in stats::order(masses.as_slice()) {
            let own = group[leader];
            let (members, others): (Vec<usize>, Vec<usize>) = all.clone().partition(|&k| group[k] == own);
            let in_common = |other: usize| members.iter().map(|&k| self.shared[(k, other)]).sum::<f64>();
            let nearness = |other: &usize| {
                (in_common(*other), -mixture.components[*other].distance(mixture.components[leader].mean.as_slice()))
            };
            let Some((nearest, _)) = others
                .iter()
                .map(|other| (*other, nearness(other)))
                .max_by(|a, b| a.1.partial_cmp(&b.1).unwrap_or(std::cmp::Ordering::Equal))
            else {
                return;
            };
            let (mass, is_peaked) =
                (members.iter().map(|&k| masses[k]).sum::<f64>(), members.iter().any(|&k| has_peak[k]));
            let heaviest =
                |own: usize| stats::arg_max(all.clone().map(|k| if group[k] == own { masses[k] } else { -1.0 }));
            let sliver = if is_peaked { PEAKED_SLIVER } else { SLIVER };
            // In many dimensions a narrow component inside a wide one shares almost no draws with it.
            if mass < total * sliver
                || !is_peaked && members.iter().map(|&k| self.passing[(k, nearest)]).sum::<f64>() > TOUCHING * mass
                || has_no_valley(mixture, heaviest(own), heaviest(group[nearest]))
            {
                let into = group[nearest];
                join(group, own, into);
            }
        }
    }
}
