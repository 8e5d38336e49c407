//! The Gaussian under which some draws and their gradients are equally spread. It has the least Fisher divergence
//! from them (Seyboldt, Carlson and Carpenter), and for a Gaussian target it is exact from any draws at all.

use super::swarm::Sloped;
use crate::engine::gaussian::standard_normals;
use crate::engine::low_rank::LowRank;
use crate::math::{Generator, dense, stats};
use nalgebra::{DMatrix, DVector};

/// The most directions, and the draws needed for each.
const MOST_DIRECTIONS: usize = 64;
const DRAWS_PER_DIRECTION: usize = 4;
/// The most numbers in the directions that are tried, unless that leaves fewer than the second.
const MOST_NUMBERS: usize = 200_000;
const FEWEST_DIRECTIONS: usize = 16;
/// A direction is kept if its log variance is this far from 0: where all are known, and where noise chose some.
const TELLING: [f64; 2] = [0.1, 0.45];
/// The least product of the variances of draws and gradients that counts. It is at least 1 once the draws fill
/// the posterior, so this lets one fit widen them a thousandfold.
const LEAST_FILL: f64 = 1e-12;
/// A variance under this share of the largest is rounding.
const ROUNDING: f64 = 1e-14;

pub struct Fitted {
    pub shape: LowRank,
    /// The least share of the shape's variance, along any line, that the draws fill, and that line.
    pub fill: f64,
    pub emptiest: Vec<f64>,
}

/// An orthonormal basis for the span of some columns.
fn orthonormal(columns: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let (sizes, axes) = dense::eigen(dense::weighted_gram(&columns.transpose(), &vec![1.0; columns.nrows()]))?;
    let kept = (0..sizes.len()).filter(|&k| sizes[k] > ROUNDING * sizes.max());
    let mixes: Vec<f64> = kept.flat_map(|k| Vec::from((axes.column(k) / sizes[k].sqrt()).data)).collect();
    Some(dense::product(columns, &mixes)).filter(|basis| basis.ncols() > 0)
}

/// About the span of the leading singular vectors (Halko, Martinsson and Tropp 2011).
fn leading_span(columns: &DMatrix<f64>, rank: usize, generator: &mut Generator) -> Option<DMatrix<f64>> {
    let sketch = orthonormal(&dense::product(columns, &standard_normals(columns.ncols() * rank, generator)))?;
    let mixes = orthonormal(&dense::product(&sketch.transpose(), columns.as_slice()).transpose())?;
    orthonormal(&orthonormal(&dense::product(columns, mixes.as_slice()))?)
}

/// The covariance Σ with Σ cov(g) Σ = cov(z), the least fill, and the line that has it.
fn balance(draws: &DMatrix<f64>, gradients: &DMatrix<f64>) -> Option<(DMatrix<f64>, f64, DVector<f64>)> {
    let weights = vec![1.0 / draws.ncols() as f64; draws.ncols()];
    let mut spread = dense::weighted_gram(draws, &weights);
    spread.set_diagonal(&spread.diagonal().add_scalar(ROUNDING * spread.trace()));
    let root = dense::cholesky(spread)?;
    let (fills, axes) =
        dense::eigen(dense::weighted_gram(&dense::product(&root.transpose(), gradients.as_slice()), &weights))?;
    let (lines, emptiest) = (dense::product(&root, axes.as_slice()), fills.imin());
    let widths = fills.map(|fill| fill.max(LEAST_FILL).sqrt().recip());
    Some((
        dense::weighted_gram(&lines, widths.as_slice()),
        widths[emptiest].recip(),
        lines.column(emptiest).into_owned(),
    ))
}

/// Whether a shape needs so many directions that it should have all, where that is affordable.
pub fn is_crowded(shape: &LowRank) -> bool {
    const LARGEST_WHOLE: usize = 600;
    shape.dimension() <= LARGEST_WHOLE && 8 * shape.variances.len() >= 7 * MOST_DIRECTIONS
}

/// `None` if the draws are too few or too alike. Even draws must come from other particles than odd ones.
pub fn fit(draws: Sloped, wants_whole: bool, generator: &mut Generator) -> Option<Fitted> {
    let (n, count) = (draws.points.dimension(), draws.values.len());
    let [mut z, mut g] = [draws.points, draws.gradients].map(|own| DMatrix::from_vec(n, count, own.into_vec()));
    let ((middle, z_sd), (mut slope, g_sd)) = (dense::centre(&mut z), dense::centre(&mut g));
    let fills: Vec<f64> = z_sd.iter().zip(&g_sd).map(|(z, g)| (z * g).max(LEAST_FILL.sqrt())).collect();
    let scales: Vec<f64> = z_sd.iter().zip(&fills).map(|(sd, fill)| sd / fill.sqrt()).collect();
    let plain = LowRank::new(middle, scales, Vec::new(), Vec::new())?;
    LowRank::diagonal(&plain.mean, &plain.scales.iter().map(|scale| scale.recip()).collect::<Vec<f64>>())
        .scale(z.as_mut_slice());
    plain.scale(g.as_mut_slice());

    let rank = MOST_DIRECTIONS.min(count / DRAWS_PER_DIRECTION).min((MOST_NUMBERS / n).max(FEWEST_DIRECTIONS));
    let is_whole = 2 * n <= 3 * rank || wants_whole && 3 * n <= 2 * count;
    // Where the scales are right, z + g is 0. In many dimensions its noise would pass for structure, so half of the
    // particles choose the directions, and the others measure them.
    let halves = [0, 1].map(|side| (0..count).filter(|at| 2 * n < count || at % 2 == side).collect::<Vec<usize>>());
    let basis = match is_whole {
        true => DMatrix::identity(n, n),
        false => {
            let misfits = (z.select_columns(&halves[0]) + g.select_columns(&halves[0])).into_owned();
            leading_span(&misfits, rank.min(halves[1].len() / 3), generator).unwrap_or_else(|| DMatrix::identity(n, 1))
        }
    };
    let across = basis.transpose();
    let [z, g] = [z, g].map(|own| dense::product(&across, own.as_slice()).select_columns(&halves[1]));
    let (covariance, fill, line) = balance(&z, &g)?;
    let (variances, axes) = dense::eigen(covariance)?;
    let kept: Vec<usize> =
        (0..variances.len()).filter(|&k| variances[k].ln().abs() > TELLING[usize::from(!is_whole)]).collect();
    let directions = dense::product(&basis, axes.select_columns(&kept).as_slice()).data.into();
    let mut shape = LowRank::new(plain.mean, plain.scales, directions, kept.iter().map(|&k| variances[k]).collect())?;
    // The mean gradient is 0 but for the same chance that moves the draws' mean.
    shape.spread(&mut slope);
    shape.mean.iter_mut().zip(slope).filter(|(_, shift)| shift.abs() < 1e100).for_each(|(mean, shift)| *mean += shift);
    let axis = stats::arg_max(fills.iter().map(|fill| -fill));
    let emptiest = match fills[axis] < fill {
        true => (0..n).map(|own| f64::from(own == axis)).collect(),
        false => dense::product(&basis, line.as_slice()).data.into(),
    };
    Some(Fitted { shape, fill: fill.min(fills[axis]), emptiest })
}
