//! Gathers neighbouring rows, where single ones would show too little.

use super::outcome::{Nature, Row};
use crate::analysis::trajectories::bands;
use crate::math::stats;

/// The most bins of a binary outcome, and the fewest rows in each.
pub const SHARE_BINS: usize = 12;
const SHARE_ROWS: usize = 8;
/// The new values that a bin's quantiles rest on, and the fewest that each of its rows gives.
const POOLED: usize = 4000;
const FEWEST_POOLED: usize = 20;

/// A row at its place along the axis.
pub type Point<'r> = (f64, &'r Row);

/// Points in order, cut into about so many bins that keep equal places together.
pub fn binned<'p, 'r>(points: &'p [Point<'r>], bins: usize) -> Vec<&'p [Point<'r>]> {
    let (mut all, mut first, mut end) = (Vec::new(), 0, 0);
    for tie in points.chunk_by(|a, b| a.0 == b.0) {
        end += tie.len();
        if end * bins >= (all.len() + 1) * points.len() && (end - first) * 2 * bins >= points.len()
            || end == points.len()
        {
            all.push(&points[std::mem::replace(&mut first, end)..end]);
        }
    }
    all
}

fn middle(points: &[Point]) -> f64 {
    stats::mean(&points.iter().map(|(x, _)| *x).collect::<Vec<f64>>())
}

/// The quantiles of all the new values of some rows.
pub fn pooled(points: &[Point], nature: Nature) -> (f64, [f64; 5]) {
    let each = (POOLED / points.len()).max(FEWEST_POOLED);
    let draws = (0..).zip(points).flat_map(|(k, (_, row))| {
        row.draws.iter().cycle().skip(k * each % row.draws.len()).take(each.min(row.draws.len()))
    });
    (middle(points), nature.bands(&draws.copied().collect::<Vec<f64>>()))
}

/// The mean of some rows, and the quantiles of that mean in new data.
pub fn averaged(points: &[Point]) -> (f64, f64, [f64; 5]) {
    let mean =
        |value: &dyn Fn(&Row) -> f64| points.iter().map(|(_, row)| value(row)).sum::<f64>() / points.len() as f64;
    (
        middle(points),
        mean(&|row| row.value),
        bands((0..points[0].1.draws.len()).map(|draw| mean(&|row| row.draws[draw]))),
    )
}

/// How many bins suit so many rows of a binary outcome.
pub fn share_bins(rows: usize) -> usize {
    (rows / SHARE_ROWS).clamp(1, SHARE_BINS)
}
