//! Products and factorisations of matrices with a column for each sample.
//!
//! nalgebra holds the matrices. The product has its own kernel because these shapes are too thin
//! for a general one, which spends as long packing its operands as multiplying them.

use super::simd;
use crate::parallel;
use nalgebra::{DMatrix, DVector};

/// Rows and columns of the tile of sums that the kernel keeps in registers.
const TILE: (usize, usize) = (12, 4);
/// Terms summed in one pass, so that both operands stay in cache.
const DEPTH: usize = 128;

/// A column-major matrix, or the transpose of one, as a slice with strides.
#[derive(Clone, Copy)]
struct Strided<'a> {
    values: &'a [f64],
    row_step: usize,
    column_step: usize,
}

/// The extent of `out += a b`. `a` and `out` are column-major, with columns `step` apart.
#[derive(Clone, Copy)]
struct Extent {
    rows: usize,
    inner: usize,
    columns: usize,
    step: usize,
    /// Whether tiles wholly above the diagonal may be left out.
    lower_only: bool,
}

/// Adds to a tile of `ROWS` by `COLUMNS` sums. `factors` gives each row of `b` in turn.
#[inline(always)]
fn accumulate<const ROWS: usize, const COLUMNS: usize, const GIVEN: usize>(
    a: &[f64],
    factors: impl Iterator<Item = [f64; GIVEN]>,
    step: usize,
    out: &mut [f64],
) {
    let mut sums = [[0.0; ROWS]; COLUMNS];
    for (j, sums) in sums.iter_mut().enumerate() {
        sums.copy_from_slice(&out[j * step..][..ROWS]);
    }
    for (a, factors) in a.chunks(step).zip(factors) {
        let a = &a[..ROWS];
        for (sums, factor) in sums.iter_mut().zip(factors) {
            for (sum, a) in sums.iter_mut().zip(a) {
                *sum = a.mul_add(factor, *sum);
            }
        }
    }
    for (j, sums) in sums.iter().enumerate() {
        out[j * step..][..ROWS].copy_from_slice(sums);
    }
}

simd! {
    /// Kept out of line, since the compiler holds the sums in registers only in a small function.
    #[inline(never)]
    fn tile<const ROWS: usize, const COLUMNS: usize>(a: &[f64], b: &Strided, extent: &Extent, out: &mut [f64]) {
        if b.row_step == 1 {
            let column = |j: usize| &b.values[j.min(COLUMNS - 1) * b.column_step..][..extent.inner];
            let rows = column(0).iter().zip(column(1)).zip(column(2)).zip(column(3));
            accumulate::<ROWS, COLUMNS, _>(a, rows.map(|(((&a, &b), &c), &d)| [a, b, c, d]), extent.step, out);
        } else {
            let rows = b.values.chunks(b.row_step).take(extent.inner).map_while(|row| row.first_chunk::<COLUMNS>().copied());
            accumulate::<ROWS, COLUMNS, _>(a, rows, extent.step, out);
        }
    }
}

/// Adds to `COLUMNS` columns of `out`, from row `row` down.
#[inline(always)]
fn strip<const COLUMNS: usize>(a: &[f64], b: Strided, extent: Extent, mut row: usize, out: &mut [f64]) {
    while row < extent.rows {
        let left = extent.rows - row;
        // The last tile steps back to fit, and the rows that were done are put back.
        let height = match left.next_multiple_of(4) {
            16 => 8,
            rounded if rounded.min(TILE.0) <= extent.rows => rounded.min(TILE.0),
            _ if left >= 4 => 4,
            _ => 1,
        };
        let skip = height.saturating_sub(left);
        let (a, out) = (&a[row - skip..], &mut out[row - skip..]);
        let done: [[f64; 3]; COLUMNS] =
            std::array::from_fn(|j| std::array::from_fn(|i| if i < skip { out[j * extent.step + i] } else { 0.0 }));
        match height {
            12 => tile::<12, COLUMNS>(a, &b, &extent, out),
            8 => tile::<8, COLUMNS>(a, &b, &extent, out),
            4 => tile::<4, COLUMNS>(a, &b, &extent, out),
            _ => tile::<1, COLUMNS>(a, &b, &extent, out),
        }
        for i in 0..skip {
            (0..COLUMNS).for_each(|j| out[j * extent.step + i] = done[j][i]);
        }
        row += height;
    }
}

simd! {
    fn add_product(a: &[f64], b: Strided, extent: Extent, out: &mut [f64]) {
        for first in (0..extent.inner).step_by(DEPTH) {
            let a = &a[first * extent.step..];
            let pass = Extent { inner: DEPTH.min(extent.inner - first), ..extent };
            let mut column = 0;
            while column < extent.columns {
                let b = Strided { values: &b.values[first * b.row_step + column * b.column_step..], ..b };
                let (row, out) = (if extent.lower_only { column } else { 0 }, &mut out[column * extent.step..]);
                if extent.columns - column >= TILE.1 {
                    strip::<{ TILE.1 }>(a, b, pass, row, out);
                    column += TILE.1;
                } else {
                    strip::<1>(a, b, pass, row, out);
                    column += 1;
                }
            }
        }
    }
}

/// `a b`, where `b` is given as its columns one after another.
pub fn product(a: &DMatrix<f64>, b: &[f64]) -> DMatrix<f64> {
    let mut out = DMatrix::zeros(a.nrows(), b.len().checked_div(a.ncols()).unwrap_or(0));
    add_to(out.as_mut_slice(), a, b);
    out
}

/// Adds that product to `out`.
pub fn add_to(out: &mut [f64], a: &DMatrix<f64>, b: &[f64]) {
    /// About the multiplications in one piece of parallel work, which repay the waking of a thread.
    const PIECE: usize = 1 << 19;

    if a.is_empty() {
        return;
    }
    let ((rows, inner), width) = (a.shape(), PIECE.div_ceil(a.len()).next_multiple_of(TILE.1));
    let add = |piece: usize, out: &mut [f64]| {
        let extent = Extent { rows, inner, columns: out.len() / rows, step: rows, lower_only: false };
        let b = Strided { values: &b[piece * width * inner..], row_step: 1, column_step: inner };
        add_product(a.as_slice(), b, extent, out);
    };
    if out.len() <= width * rows {
        add(0, out);
    } else {
        parallel::map_chunks_mut(out, width * rows, &add);
    }
}

/// Takes each row's mean off, and gives the means and the standard deviations.
pub fn centre(columns: &mut DMatrix<f64>) -> (Vec<f64>, Vec<f64>) {
    let (n, count) = columns.shape();
    let (mean, mut squares): (Vec<f64>, _) =
        (product(columns, &vec![1.0 / count as f64; count]).data.into(), vec![0.0; n]);
    for column in columns.as_mut_slice().chunks_exact_mut(n) {
        for ((value, mean), square) in column.iter_mut().zip(&mean).zip(&mut squares) {
            *value -= mean;
            *square += *value * *value;
        }
    }
    (mean, squares.into_iter().map(|square: f64| (square / count as f64).sqrt()).collect())
}

/// Σ wₙ zₙ zₙᵀ over the columns zₙ of `samples`.
pub fn weighted_gram(samples: &DMatrix<f64>, weights: &[f64]) -> DMatrix<f64> {
    let rows = samples.nrows();
    let mut out = DMatrix::zeros(rows, rows);
    let mut scaled = vec![0.0; rows * DEPTH.min(weights.len())];
    for (samples, weights) in samples.as_slice().chunks(rows * DEPTH).zip(weights.chunks(DEPTH)) {
        scale_columns(samples, weights, &mut scaled);
        let transposed = Strided { values: &scaled, row_step: rows, column_step: 1 };
        let extent = Extent { rows, inner: weights.len(), columns: rows, step: rows, lower_only: true };
        add_product(samples, transposed, extent, out.as_mut_slice());
    }
    out.fill_upper_triangle_with_lower_triangle();
    out
}

simd! {
    fn scale_columns(columns: &[f64], factors: &[f64], out: &mut [f64]) {
        let rows = columns.len() / factors.len();
        for ((column, out), factor) in columns.chunks_exact(rows).zip(out.chunks_exact_mut(rows)).zip(factors) {
            for (out, value) in out.iter_mut().zip(column) {
                *out = value * factor;
            }
        }
    }
}

/// The lower Cholesky factor, or `None` if the matrix is not positive definite.
pub fn cholesky(mut matrix: DMatrix<f64>) -> Option<DMatrix<f64>> {
    const PANEL: usize = 16;
    let n = matrix.nrows();
    for first in (0..n).step_by(PANEL) {
        let width = PANEL.min(n - first);
        // Take the finished columns' share from this panel in one product.
        let negated = -matrix.view((first, 0), (width, first));
        let (done, panel) = matrix.as_mut_slice().split_at_mut(first * n);
        if first > 0 {
            let transposed = Strided { values: negated.as_slice(), row_step: width, column_step: 1 };
            let extent = Extent { rows: n - first, inner: first, columns: width, step: n, lower_only: false };
            add_product(&done[first..], transposed, extent, &mut panel[first..]);
        }
        for j in first..first + width {
            for k in first..j {
                let factor = matrix[(j, k)];
                let (mut column, earlier) = matrix.columns_range_pair_mut(j, k);
                column.rows_range_mut(j..).axpy(-factor, &earlier.rows_range(j..), 1.0);
            }
            let pivot = Some(matrix[(j, j)]).filter(|pivot| *pivot > 0.0 && pivot.is_finite())?;
            matrix.view_range_mut(j.., j).unscale_mut(pivot.sqrt());
        }
    }
    matrix.fill_upper_triangle(0.0, 1);
    Some(matrix)
}

/// Eigenvalues and eigenvectors of a symmetric matrix, or `None` if it is not finite.
pub fn eigen(matrix: DMatrix<f64>) -> Option<(DVector<f64>, DMatrix<f64>)> {
    let sweeps = 100 * matrix.nrows();
    let finite = matrix.iter().all(|value| value.is_finite());
    let found = finite.then(|| matrix.try_symmetric_eigen(f64::EPSILON, sweeps))??;
    Some((found.eigenvalues, found.eigenvectors))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(rows: usize, columns: usize) -> DMatrix<f64> {
        DMatrix::from_fn(rows, columns, |i, j| ((i * i * 7 + j * j * 13 + i * j) as f64).sin())
    }

    #[test]
    fn kernels_match_nalgebra_at_every_edge() {
        for rows in (1..=30).chain([61]) {
            for columns in [1, 3, 4, 9, 300] {
                let (square, samples) = (filled(rows, rows), filled(rows, columns));
                assert!((product(&square, samples.as_slice()) - &square * &samples).amax() < 1e-11);
                let weights = DVector::from_fn(columns, |i, _| 1.0 + i as f64);
                let gram = weighted_gram(&samples, weights.as_slice());
                assert!((&gram - &samples * DMatrix::from_diagonal(&weights) * samples.transpose()).amax() < 1e-8);
                let definite = gram + DMatrix::identity(rows, rows);
                let factor = cholesky(definite.clone()).unwrap();
                assert!((factor - definite.cholesky().unwrap().l()).amax() < 1e-7);
            }
        }
        assert!(cholesky(-DMatrix::identity(3, 3)).is_none());
    }
}
