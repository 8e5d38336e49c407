//! Small row-major matrices, of plain numbers or of a block of points at once.
//!
//! A matrix that a kernel cannot use gives NaN, in its own lane alone.

use super::lanes::{Lane, Number};

/// The share of its size by which a row may differ from its column: far more than rounding, and less than any mistake.
const MOST_ASYMMETRY: f64 = 1e-8;

/// `start − a·b`
#[inline(always)]
fn minus_dot<A: Copy, T: Number + From<A>>(start: T, a: &[A], b: &[T]) -> T {
    let mut sum = T::from(0.0);
    for (&a, &b) in a.iter().zip(b) {
        sum = sum.plus_product(a.into(), b);
    }
    start - sum
}

/// `out = a b`, where `a` has `inner` columns.
#[inline(always)]
pub fn multiply<A: Copy, B: Copy, T: Number + From<A> + From<B>>(a: &[A], b: &[B], inner: usize, out: &mut [T]) {
    let columns = b.len() / inner;
    for (row, out) in a.chunks_exact(inner).zip(out.chunks_exact_mut(columns)) {
        for (column, out) in out.iter_mut().enumerate() {
            let mut sum = T::from(0.0);
            for (k, &a) in row.iter().enumerate() {
                sum = sum.plus_product(a.into(), b[k * columns + column].into());
            }
            *out = sum;
        }
    }
}

/// `out = matrix · vector`, three rows at a time so that the sums stay in registers.
#[inline(always)]
pub fn multiply_vector(matrix: &[f64], vector: &[Lane], out: &mut [Lane]) {
    let inner = vector.len();
    let (triples, rest) = out.as_chunks_mut::<3>();
    for (rows, out) in matrix.chunks_exact(3 * inner).zip(triples.iter_mut()) {
        *out = three_dots([&rows[..inner], &rows[inner..2 * inner], &rows[2 * inner..]], vector);
    }
    multiply(&matrix[3 * inner * triples.len()..], vector, inner, rest);
}

/// The dot products of three rows with the start of one vector.
#[inline(always)]
pub fn three_dots(rows: [&[f64]; 3], vector: &[Lane]) -> [Lane; 3] {
    let [mut first, mut second, mut third] = [Lane::ZERO; 3];
    for (((&a, &b), &c), &x) in rows[0].iter().zip(rows[1]).zip(rows[2]).zip(vector) {
        first = first.plus_product(a.into(), x);
        second = second.plus_product(b.into(), x);
        third = third.plus_product(c.into(), x);
    }
    [first, second, third]
}

/// Replaces a symmetric positive definite matrix by its lower Cholesky factor.
#[inline(always)]
pub fn cholesky<T: Number>(matrix: &mut [T], n: usize) {
    let (zero, nan) = (T::from(0.0), T::from(f64::NAN));
    for i in 0..n {
        let (above, rest) = matrix.split_at_mut(i * n);
        let row = &mut rest[..n];
        let (mut asymmetry, mut scale) = (zero, row[i].abs());
        for (j, earlier) in above.chunks_exact_mut(n).enumerate() {
            asymmetry = asymmetry + (row[j] - earlier[i]).abs();
            scale = scale + row[j].abs();
            earlier[i] = zero;
            row[j] = minus_dot::<T, T>(row[j], &earlier[..j], row) / earlier[j];
        }
        let pivot = minus_dot::<T, T>(row[i], &row[..i], row);
        let symmetric = scale * T::from(MOST_ASYMMETRY) - asymmetry;
        row[i] = symmetric.if_positive(pivot.if_positive(pivot.sqrt(), nan), nan);
    }
}

/// Replaces each run of `n` values, b, by L⁻¹b.
#[inline(always)]
pub fn solve_lower<A: Copy, T: Number + From<A>>(lower: &[A], n: usize, vectors: &mut [T]) {
    for vector in vectors.chunks_exact_mut(n) {
        for (i, row) in lower.chunks_exact(n).enumerate() {
            vector[i] = minus_dot(vector[i], &row[..i], vector) / row[i].into();
        }
    }
}

/// Exchanges rows `i` and `k`, where `i` comes first, in the lanes where `wanted` is positive.
#[inline(always)]
fn exchange<T: Number>(matrix: &mut [T], columns: usize, (i, k): (usize, usize), wanted: T) {
    if wanted.any_positive() {
        let (head, tail) = matrix.split_at_mut(k * columns);
        for (a, b) in head[i * columns..][..columns].iter_mut().zip(tail) {
            (*a, *b) = (wanted.if_positive(*b, *a), wanted.if_positive(*a, *b));
        }
    }
}

/// LU factors in place, with each lane's own partial pivoting recorded in the n × n `exchanges`.
/// The diagonal holds the reciprocals of the pivots.
#[inline(always)]
fn factor_lu<T: Number>(matrix: &mut [T], exchanges: &mut [T], n: usize) {
    for i in 0..n {
        for k in i + 1..n {
            exchanges[i * n + k] = matrix[k * n + i].abs() - matrix[i * n + i].abs();
            exchange(matrix, n, (i, k), exchanges[i * n + k]);
        }
        let (head, below) = matrix.split_at_mut((i + 1) * n);
        let pivot_row = &mut head[i * n..];
        pivot_row[i] = T::from(1.0) / pivot_row[i];
        for row in below.chunks_exact_mut(n) {
            row[i] = row[i] * pivot_row[i];
            let factor = T::from(0.0) - row[i];
            if factor.abs().any_positive() {
                for (value, &above) in row[i + 1..].iter_mut().zip(&pivot_row[i + 1..]) {
                    *value = value.plus_product(factor, above);
                }
            }
        }
    }
}

/// Replaces `vector` by A⁻¹ `vector`, from the results of [`factor_lu`].
#[inline(always)]
fn solve_lu<T: Number>(factors: &[T], exchanges: &[T], vector: &mut [T]) {
    let n = vector.len();
    for i in 0..n {
        for k in i + 1..n {
            exchange(vector, 1, (i, k), exchanges[i * n + k]);
        }
    }
    for (i, row) in factors.chunks_exact(n).enumerate() {
        vector[i] = minus_dot::<T, T>(vector[i], &row[..i], vector);
    }
    for (i, row) in factors.chunks_exact(n).enumerate().rev() {
        vector[i] = minus_dot::<T, T>(vector[i], &row[i + 1..], &vector[i + 1..]) * row[i];
    }
}

/// `work` holds A, room for as much again, and any number of vectors b. Each b becomes A⁻¹b, and
/// the first element becomes ln |det A|.
#[inline(always)]
pub fn solve_in_place<T: Number>(work: &mut [T], n: usize) {
    let (matrix, rest) = work.split_at_mut(n * n);
    let (exchanges, vectors) = rest.split_at_mut(n * n);
    factor_lu(matrix, exchanges, n);
    for vector in vectors.chunks_exact_mut(n) {
        solve_lu(matrix, exchanges, vector);
    }
    let mut log_det = T::from(0.0);
    for i in 0..n {
        log_det = log_det - matrix[i * n + i].abs().ln();
    }
    matrix[0] = log_det;
}
