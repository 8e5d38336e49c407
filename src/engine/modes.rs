//! Groups components into modes. A curved ridge under many components is one mode.

use super::correct::proposal::Proposal;
use super::correct::refit::improve;
use super::mixture::Mixture;
use super::points::Points;
use crate::math::stats;
use nalgebra::DMatrix;

/// The share of the lighter group's draws that two groups must have in common to be one mode.
/// Equal Gaussians about four standard deviations apart have this much.
const SHARED: f64 = 0.04;
/// The same where a scout found no peak in the lighter group.
const SHARED_WITHOUT_PEAK: f64 = 1e-3;
/// A group this light with no peak of its own is a piece of some tail.
const SLIVER: f64 = 0.01;
/// Draws enough to judge by.
const ENOUGH: usize = 8000;

/// The mode of each draw, where modes are numbered from the heaviest. `peaks` are the scouts'.
pub fn of_draws(mixture: &Mixture, draws: &Points, peaks: &[&[f64]]) -> Vec<usize> {
    if mixture.len() == 1 {
        return vec![0; draws.len()];
    }
    // The learned components leave gaps between them that the draws fill.
    let judged = draws.range(0, draws.len().min(ENOUGH));
    let weights = vec![1.0 / judged.len() as f64; judged.len()];
    let cover = (0..2).fold(Proposal::new(mixture.clone()), |cover, _| improve(&cover, &judged, &weights, 1.0, false));
    let owners = |points: &[f64]| {
        let mut owners = Vec::new();
        cover.visit(points, |survey, lane| {
            owners.push(stats::arg_max(survey.shares.iter().map(|[a, b]| a.0[lane] + b.0[lane])))
        });
        owners
    };
    let count = cover.mixture.len();
    let mut shared = DMatrix::zeros(count, count);
    cover.visit(judged.as_slice(), |survey, lane| {
        let claims: Vec<(usize, f64)> = survey
            .shares
            .iter()
            .map(|[a, b]| a.0[lane] + b.0[lane])
            .enumerate()
            .filter(|(_, share)| *share > 1e-4)
            .collect();
        for (&(i, a), &(j, b)) in claims.iter().flat_map(|a| claims.iter().map(move |b| (a, b))) {
            shared[(i, j)] += a * b / judged.len() as f64;
        }
    });
    let mut has_peak = vec![false; count];
    owners(&peaks.concat()).into_iter().for_each(|owner| has_peak[owner] = true);
    let group = merge(&cover.mixture, shared, has_peak);

    let modes: Vec<usize> = owners(draws.as_slice()).into_iter().map(|owner| group[owner]).collect();
    let mut sizes = vec![0.0; count];
    modes.iter().for_each(|&mode| sizes[mode] -= 1.0);
    let mut rank = vec![0; count];
    stats::order(&sizes).into_iter().enumerate().for_each(|(position, mode)| rank[mode] = position);
    modes.into_iter().map(|mode| rank[mode]).collect()
}

/// Whether the density stays high all the way from one component's mean to another's.
fn has_no_valley(mixture: &Mixture, a: usize, b: usize) -> bool {
    let (from, to) = (&mixture.components[a].mean, &mixture.components[b].mean);
    let line: Vec<f64> = (0..16).flat_map(|step| Vec::from(from.lerp(to, f64::from(step) / 15.0).data)).collect();
    let heights = mixture.log_density(&line);
    heights.iter().all(|&height| height > heights[0].min(heights[15]) - 0.5)
}

/// The group of each component.
fn merge(mixture: &Mixture, mut shared: DMatrix<f64>, mut has_peak: Vec<bool>) -> Vec<usize> {
    let mut group: Vec<usize> = (0..mixture.len()).collect();
    loop {
        let masses = shared.column_sum();
        let leaders = || (0..group.len()).filter(|&k| group[k] == k);
        let link = |light: usize| {
            let others = leaders().filter(|&other| other != light && masses[other] >= masses[light]);
            let nearest = others.max_by(|&a, &b| shared[(light, a)].total_cmp(&shared[(light, b)]))?;
            let overlap = shared[(light, nearest)] / masses[light];
            let least = if has_peak[light] && has_peak[nearest] { SHARED } else { SHARED_WITHOUT_PEAK };
            let joins = overlap > least || !has_peak[light] && masses[light] < SLIVER;
            joins.then_some((overlap.max(0.0), light, nearest))
        };
        // In many dimensions a narrow component inside a wide one shares almost no draws with it.
        let nested = || {
            leaders()
                .flat_map(|a| leaders().take_while(move |&b| b < a).map(move |b| (0.0, a, b)))
                .take(500)
                .find(|&(_, a, b)| has_no_valley(mixture, a, b))
        };
        let Some((_, from, into)) = leaders().filter_map(link).max_by(|a, b| a.0.total_cmp(&b.0)).or_else(nested)
        else {
            return group;
        };
        group.iter_mut().filter(|own| **own == from).for_each(|own| *own = into);
        has_peak[into] |= has_peak[from];
        for k in 0..group.len() {
            shared[(into, k)] += std::mem::take(&mut shared[(from, k)]);
        }
        for k in 0..group.len() {
            shared[(k, into)] += std::mem::take(&mut shared[(k, from)]);
        }
    }
}
