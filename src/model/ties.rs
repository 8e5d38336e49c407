//! Finds where a part of a mixture has shrunk onto tied readings. Such a mode is too narrow for a search to meet by chance.

use super::Model;
use crate::Result;
use crate::compile::{Collapse, Output};
use crate::engine::Points;
use crate::math::stats;
use std::time::Instant;

/// The fewest equal readings that count. Two gain too little for their mode to be narrow.
const LEAST_TIE: usize = 3;
/// The commonest values that are tried, the walkers for each value and part, and the most such pairs.
const VALUES: usize = 3;
const WALKERS: usize = 2;
const MOST_PAIRS: usize = 18;
/// The part starts with this share of the gap to the next reading as its scale, and so holds no other.
const WIDTH: f64 = 0.03;

/// The commonest values among some readings, each with the gap to its nearest neighbour.
fn ties(readings: &[f64]) -> Vec<[f64; 2]> {
    let sorted = stats::sorted(readings.iter().copied());
    let runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
    let tied: Vec<usize> = (0..runs.len()).filter(|&at| runs[at].len() >= LEAST_TIE).collect();
    let with_gap = |at: usize| {
        let neighbours = [at.wrapping_sub(1), at + 1].into_iter().filter_map(|other| runs.get(other));
        Some([runs[at][0], neighbours.map(|other| (other[0] - runs[at][0]).abs()).reduce(f64::min)?])
    };
    stats::sorted_by(&tied, |&at| -(runs[at].len() as f64)).into_iter().take(VALUES).filter_map(with_gap).collect()
}

impl Model {
    /// Some of the `starts`, each moved until one part sits on one tie.
    pub(super) fn collapses(&self, starts: &Points) -> Result<Option<Points>> {
        let (began, mut found) = (Instant::now(), Points::empty(self.dimension()));
        let mixtures = self.layout().mixtures.iter().filter(|_| self.sited.is_none() && self.has_gradients());
        let pairs = mixtures.flat_map(|(&site, (parts, readings))| {
            let spread = stats::variance(readings).sqrt();
            let at = move |[value, gap]: [f64; 2]| {
                parts.iter().map(move |&part| Collapse { site, part, value, width: WIDTH * gap, spread })
            };
            ties(readings).into_iter().flat_map(at)
        });
        for (first, collapse) in (0..starts.len() - WALKERS).step_by(WALKERS).zip(pairs.take(MOST_PAIRS)) {
            found
                .extend(self.walk(Output::Collapse(collapse), starts, starts.range(first, WALKERS), began)?.as_slice());
        }
        Ok(Some(found).filter(|found| !found.is_empty()))
    }
}
