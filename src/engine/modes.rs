//! Groups components into modes. A curved ridge covered by many components is one mode.
//!
//! Components that share draws are neighbours. Groups of them are joined, highest pass first,
//! unless the density in the pass lies well below both.

use super::correct::proposal::Proposal;
use super::correct::refit::improve;
use super::mixture::Mixture;
use super::points::Points;
use crate::math::stats;
use nalgebra::DMatrix;

/// How far below the lower group's typical log density a pass must lie to part two modes.
/// Equal Gaussians four standard deviations apart have about this much.
const VALLEY: f64 = 0.75;
/// A group is too light to be a mode below these shares: with a scout's peak in it, and without.
const SLIVER: [f64; 2] = [0.0025, 0.02];
/// A group with no peak belongs to a neighbour that shares this much of its draws.
const TOUCHING: f64 = 1e-3;
/// Draws enough to judge by.
const ENOUGH: usize = 8000;

/// What the draws say of each pair of components; the diagonal is of each one alone.
struct Overlaps {
    /// The count of draws in common.
    shared: DMatrix<f64>,
    /// The sum of those draws' log densities.
    heights: DMatrix<f64>,
    /// The standard deviation of one draw's log density about its component's mean.
    scatter: f64,
}

/// The mixture refitted to some draws, and the group of each of its components.
/// `values` are the draws' log densities, if known, and `peaks` are the scouts'.
pub fn groups(mixture: &Mixture, draws: &Points, values: Option<&[f64]>, peaks: &[&[f64]]) -> (Proposal, Vec<usize>) {
    // The learned components leave gaps between them that the draws fill.
    let judged = draws.range(0, draws.len().min(ENOUGH));
    let weights = vec![1.0 / judged.len() as f64; judged.len()];
    let cover = (0..2).fold(Proposal::new(mixture.clone()), |cover, _| improve(&cover, &judged, &weights, 1.0, false));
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
    let (cover, group) = groups(mixture, draws, values, peaks);
    let count = group.len();
    let modes: Vec<usize> = owners(&cover, draws.as_slice()).into_iter().map(|owner| group[owner]).collect();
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
    let (from, to) = (&mixture.components[a].mean, &mixture.components[b].mean);
    let line: Vec<f64> = (0..16).flat_map(|step| Vec::from(from.lerp(to, f64::from(step) / 15.0).data)).collect();
    let heights = mixture.log_density(&line);
    heights.iter().all(|&height| height > heights[0].min(heights[15]) - 0.5)
}

impl Overlaps {
    fn new(cover: &Proposal, draws: &Points, values: Option<&[f64]>) -> Overlaps {
        let count = cover.mixture.len();
        let [mut shared, mut heights] = [(); 2].map(|()| DMatrix::<f64>::zeros(count, count));
        let mut own = Vec::new();
        cover.visit(draws.as_slice(), |survey, lane| {
            let height = values.map_or(survey.log_density.0[lane], |values| values[own.len()]);
            let claims: Vec<(usize, f64)> =
                survey.claims(lane).enumerate().filter(|(_, share)| *share > 1e-4).collect();
            for (&(i, a), &(j, b)) in claims.iter().flat_map(|a| claims.iter().map(move |b| (a, b))) {
                shared[(i, j)] += a * b;
                heights[(i, j)] += a * b * height;
            }
            own.push((stats::arg_max(survey.claims(lane)), height));
        });
        let residuals: Vec<f64> =
            own.iter().map(|&(k, height)| (height - heights[(k, k)] / shared[(k, k)]).powi(2)).collect();
        Overlaps { shared, heights, scatter: stats::mean(&residuals).sqrt() }
    }

    /// The mean log density of the draws that two components share, and its standard error.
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
        let passes: Vec<(usize, usize)> = pairs.filter(|&pair| self.shared[pair] >= 1.0).collect();
        for (a, b) in stats::sorted_by(&passes, |&(a, b)| -self.height(a, b).0) {
            if group[a] == group[b] {
                continue;
            }
            let (pass, pass_error) = self.height(a, b);
            let [first, second] = [a, b].map(|k| self.typical_height(&group, group[k]));
            let (top, top_error) = if first.0 < second.0 { first } else { second };
            if top - pass < VALLEY + 1.5 * top_error.hypot(pass_error).min(1.0) {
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
            // In many dimensions a narrow component inside a wide one shares almost no draws with it.
            if mass < total * SLIVER[usize::from(!is_peaked)]
                || !is_peaked && in_common(nearest) > TOUCHING * mass
                || has_no_valley(mixture, heaviest(own), heaviest(group[nearest]))
            {
                let into = group[nearest];
                join(group, own, into);
            }
        }
    }
}
