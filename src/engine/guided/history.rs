//! Where a flock's particles have been, and how many independent draws that is worth.

use crate::engine::low_rank::LowRank;
use crate::math::{simd, stats};
use crate::parallel;
use serde::{Deserialize, Serialize};

/// Coordinates that are judged together, so that their histories stay in cache.
const BLOCK: usize = 32;
/// A correlation under this ends the sum over lags, and so does this lag. Slower ones show in the particles' means.
const FORGOTTEN: f32 = 0.03;
const LONGEST_LAG: usize = 40;
/// What an effective draw of a coordinate's distance from its centre, and of the log density, counts for. Neither
/// is read as finely as a mean, and both mix more slowly under any Hamiltonian steps.
const SPREAD_WORTH: f64 = 2.0;
const DENSITY_WORTH: f64 = 3.0;
/// The same for the size that the particles' own means imply, which is known only roughly.
const MEANS_WORTH: f64 = 4.0;

/// A row for each particle at each turn.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct History {
    /// In scales from the flock's mean. Seven digits are plenty, and halve the memory.
    offsets: Vec<f32>,
    pub values: Vec<f64>,
    /// The log density less that of the learned component.
    pub gaps: Vec<f64>,
}

type Row = [f32; BLOCK];

#[inline(always)]
fn standardise(rows: &mut [Row]) {
    let (sums, count) = (sum_of(rows, 1), rows.len() as f32);
    let mut squares = [0.0; BLOCK];
    for row in rows.iter_mut() {
        for k in 0..BLOCK {
            row[k] -= sums[k] / count;
            squares[k] += row[k] * row[k];
        }
    }
    let factors = squares.map(|square: f32| (count / square.max(1e-30)).sqrt());
    for row in rows {
        for k in 0..BLOCK {
            row[k] *= factors[k];
        }
    }
}

/// The sum of every so many rows. These loops are written out, since closures that are not inlined would lose SIMD.
#[inline(always)]
fn sum_of(rows: &[Row], every: usize) -> Row {
    let mut sums = [0.0; BLOCK];
    for turn in rows.chunks(every) {
        for k in 0..BLOCK {
            sums[k] += turn[0][k];
        }
    }
    sums
}

/// The effective size of each column, from its autocorrelation over all particles and from their means.
#[inline(always)]
fn sizes(rows: &mut [Row], particles: usize) -> [f64; BLOCK] {
    standardise(rows);
    let (turns, mut times, mut is_open) = (rows.len() / particles, [1.0; BLOCK], [true; BLOCK]);
    for lag in 1..=LONGEST_LAG.min(turns / 2) {
        let mut sums = [0.0; BLOCK];
        for (early, late) in rows.iter().zip(&rows[lag * particles..]) {
            for k in 0..BLOCK {
                sums[k] += early[k] * late[k];
            }
        }
        for k in 0..BLOCK {
            let correlation = sums[k] / (rows.len() - lag * particles) as f32;
            times[k] += if is_open[k] { 2.0 * correlation.max(0.0) } else { 0.0 };
            is_open[k] &= correlation > FORGOTTEN;
        }
        if is_open == [false; BLOCK] {
            break;
        }
    }
    let mut scatter = [0.0; BLOCK];
    for particle in 0..particles {
        let sums = sum_of(&rows[particle..], particles);
        (0..BLOCK).for_each(|k| scatter[k] += (sums[k] / turns as f32).powi(2) / particles as f32);
    }
    std::array::from_fn(|k| {
        (rows.len() as f64 / f64::from(times[k])).min(MEANS_WORTH * particles as f64 / f64::from(scatter[k]))
    })
}

simd! {
    /// The lesser of the effective sizes for each column's centre and for its spread. Tails are squashed, as by ranks.
    fn worth(rows: &mut [Row], particles: usize) -> [f64; BLOCK] {
        standardise(rows);
        let is_still: [bool; BLOCK] = std::array::from_fn(|k| rows.iter().all(|row| row[k] == rows[0][k]));
        for own in rows.as_flattened_mut() {
            *own /= (1.0 + 0.5 * *own * *own).sqrt();
        }
        let centres = sizes(rows, particles);
        for own in rows.as_flattened_mut() {
            *own = own.abs();
        }
        let spreads = sizes(rows, particles);
        std::array::from_fn(|k| if is_still[k] { 0.0 } else { centres[k].min(SPREAD_WORTH * spreads[k]) })
    }
}

impl History {
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn fits(&self, dimension: usize, particles: usize) -> bool {
        self.offsets.len() == self.len() * dimension
            && self.gaps.len() == self.len()
            && self.len().is_multiple_of(particles)
    }

    pub fn push(&mut self, shape: &LowRank, points: &[f64], values: &[f64], gaps: impl Iterator<Item = f64>) {
        for point in points.chunks_exact(shape.dimension()) {
            self.offsets.extend(
                point
                    .iter()
                    .zip(&shape.mean)
                    .zip(&shape.scales)
                    .map(|((own, mean), scale)| ((own - mean) / scale) as f32),
            );
        }
        self.values.extend(values);
        self.gaps.extend(gaps);
    }

    pub fn point<'a>(&'a self, shape: &'a LowRank, row: usize) -> impl Iterator<Item = f64> + 'a {
        let offsets = &self.offsets[row * shape.dimension()..];
        offsets.iter().zip(&shape.mean).zip(&shape.scales).map(|((own, mean), scale)| mean + scale * f64::from(*own))
    }

    /// Keeps every second turn.
    pub fn thin(&mut self, particles: usize) {
        fn halve<T: Copy>(all: &mut Vec<T>, turns: usize) {
            let size = all.len() / turns;
            (0..turns / 2).for_each(|turn| all.copy_within((2 * turn + 1) * size..(2 * turn + 2) * size, turn * size));
            all.truncate(turns / 2 * size);
        }
        let turns = self.len() / particles;
        halve(&mut self.offsets, turns);
        halve(&mut self.values, turns);
        halve(&mut self.gaps, turns);
    }

    /// The effective size of some numbers that has one for each row.
    pub fn size_of(values: &[f64], particles: usize) -> f64 {
        let centre = stats::mean(values);
        worth(&mut values.iter().map(|value| [(value - centre) as f32; BLOCK]).collect::<Vec<Row>>(), particles)[0]
    }

    /// What each coordinate's draws are worth, and then the log density's.
    pub fn effective_sizes(&self, particles: usize) -> Vec<f64> {
        let n = self.offsets.len() / self.len();
        let block = |index: usize| {
            let columns = index * BLOCK..n.min((index + 1) * BLOCK);
            let row = |all: &[f32]| {
                let mut row = [all[columns.start]; BLOCK];
                row[..columns.len()].copy_from_slice(&all[columns.clone()]);
                row
            };
            worth(&mut self.offsets.chunks_exact(n).map(row).collect::<Vec<Row>>(), particles)[..columns.len()].to_vec()
        };
        [
            parallel::map(n.div_ceil(BLOCK), &block).concat(),
            vec![DENSITY_WORTH * History::size_of(&self.values, particles)],
        ]
        .concat()
    }
}
