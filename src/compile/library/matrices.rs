//! The matrix product and the functions of matrices.

use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::value::{Arg, Value, describe, elements};
use crate::density::op::InPlace;
use crate::syntax::{Checked, Span};

/// The elements of a new matrix, if it and the tables that build it are within the limits.
pub fn room(emitter: &Emitter, rows: usize, columns: usize, span: Span) -> Checked<usize> {
    let len = elements(&[rows, columns], span)?;
    emitter.afford(3 * len, span)?;
    Ok(len)
}

/// `a @ b`
pub fn product(emitter: &mut Emitter, a: &Arg, b: &Arg, span: Span) -> Checked<Value> {
    if let Some(other) = [a, b].into_iter().find(|operand| !(1..=2).contains(&operand.shape.len())) {
        return Err(other.wrong_shape("`@` takes vectors and matrices").help("multiply by a scalar with `*`"));
    }
    let ((rows, inner), columns) = (a.shape.split_at(a.shape.len() - 1), &b.shape[1..]);
    if inner[0] != b.shape[0] {
        let message = format!("`{}` {} but `{}` {}", a.text(), describe(&a.shape), b.text(), describe(&b.shape));
        return Err(span.error(message).help("`@` needs as many columns on the left as rows on the right"));
    }
    let sizes = [rows.iter().product(), inner[0], columns.iter().product()];
    room(emitter, sizes[0], sizes[2], span)?;
    let array = match sizes {
        [1, inner, 1] if inner > 0 => emitter.sum_with_tails(&(&a.array * &b.array), inner),
        _ => emitter.multiply(&a.array, &b.array, sizes),
    };
    Ok(Value::new(&[rows, columns].concat(), array))
}

pub fn transposed(matrix: &Array, rows: usize, columns: usize) -> Array {
    matrix.pick((0..rows * columns).map(|at| at % rows * columns + at / rows))
}

pub fn diagonal(matrix: &Array, n: usize) -> Array {
    matrix.pick((0..n).map(|i| i * (n + 1)))
}

pub fn unit_matrix(n: usize) -> Array {
    Array::data((0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect::<Vec<f64>>())
}

pub fn identity(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let n = args[0].size()?;
    room(emitter, n, n, span)?;
    Ok(Value::new(&[n, n], unit_matrix(n)))
}

pub fn transpose(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let [rows, columns] = args[0].shape[..] else {
        return Err(args[0]
            .wrong_shape("`transpose` takes a matrix")
            .help("a vector needs none: `@` takes it on either side"));
    };
    room(emitter, rows, columns, span)?;
    Ok(Value::new(&[columns, rows], transposed(&args[0].array, rows, columns)))
}

pub fn diag(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let x = &args[0];
    let [n] = x.shape[..] else {
        let n = x.as_square("an argument of `diag` that is no vector")?;
        return Ok(Value::new(&[n], diagonal(&x.array, n)));
    };
    let len = room(emitter, n, n, span)?;
    let padded = emitter.join(&[(x.array.clone(), n), (0.0.into(), 1)]);
    Ok(Value::new(&[n, n], padded.pick((0..len).map(|at| if at % (n + 1) == 0 { at / n } else { n }))))
}

pub fn outer(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let (rows, columns) = (args[0].as_vector("each argument")?, args[1].as_vector("each argument")?);
    room(emitter, rows, columns, span)?;
    Ok(Value::new(&[rows, columns], emitter.multiply(&args[0].array, &args[1].array, [rows, 1, columns])))
}

pub fn cholesky_factor(emitter: &mut Emitter, matrix: &Array, n: usize) -> Array {
    emitter.rewritten(InPlace::Cholesky { n: n as u32 }, matrix, n * n)
}

pub fn cholesky(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let n = args[0].as_square("the argument")?;
    room(emitter, n, n, span)?;
    let factor = cholesky_factor(emitter, &args[0].array, n);
    // A failure reaches the last element for certain, so spread it from there.
    let poison = factor.element(n * n - 1) * 0.0;
    Ok(Value::new(&[n, n], factor + poison))
}

/// ln |det A|, and A⁻¹ times each of `count` vectors.
fn solved(
    emitter: &mut Emitter,
    matrix: &Array,
    n: usize,
    vectors: Array,
    count: usize,
    span: Span,
) -> Checked<(Array, Array)> {
    let len = room(emitter, n, 2 * n + count, span)?;
    let work = emitter.join(&[(matrix.clone(), n * n), (0.0.into(), n * n), (vectors, n * count)]);
    let work = emitter.rewritten(InPlace::Solve { n: n as u32 }, &work, len);
    Ok((work.element(0), work.slice(2 * n * n, n * count)))
}

pub fn solve(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let (n, b) = (args[0].as_square("the first argument")?, &args[1]);
    if b.shape.first() != Some(&n) || b.shape.len() > 2 {
        return Err(args[0]
            .mismatch(b)
            .help("the second argument needs an element or a row for each row of the first"));
    }
    Ok(Value::new(&b.shape, left_divided(emitter, &args[0].array, n, &b.array, b.len() / n, span)?))
}

/// A⁻¹B, where B has `count` columns.
pub fn left_divided(emitter: &mut Emitter, a: &Array, n: usize, b: &Array, count: usize, span: Span) -> Checked<Array> {
    Ok(transposed(&solved(emitter, a, n, transposed(b, n, count), count, span)?.1, count, n))
}

pub fn inverse(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let n = args[0].as_square("the argument")?;
    Ok(Value::new(&[n, n], left_divided(emitter, &args[0].array, n, &unit_matrix(n), n, span)?))
}

pub fn log_det(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let n = args[0].as_square("the first argument")?;
    Ok(Value::scalar(solved(emitter, &args[0].array, n, 0.0.into(), 0, span)?.0))
}

pub fn gp_exp_quad_cov(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let (x, sigma, length) = (&args[0], args[1].as_scalar("`sigma`")?, &args[2]);
    let (n, width) = match x.shape[..] {
        [n] => (n, 1),
        [n, width] => (n, width),
        _ => return Err(x.wrong_shape("the points must be a vector, or a matrix with a row for each")),
    };
    if !length.is_scalar() && length.shape[..] != [width] {
        return Err(x.mismatch(length).help("give one length, or one for each column"));
    }
    room(emitter, n, n, span)?;
    // Only pairs below the diagonal are worked out.
    let pairs = || (0..n).flat_map(|i| (0..i).map(move |j| (i, j)));
    let count = n * n.saturating_sub(1) / 2;
    room(emitter, count, width, span)?;
    let points = emitter.settled(x.array.clone());
    let coordinates = |end: fn((usize, usize)) -> usize| {
        points.pick(pairs().flat_map(|pair| end(pair) * width..(end(pair) + 1) * width))
    };
    let squares = (coordinates(|pair| pair.0) - coordinates(|pair| pair.1)).square();
    let exponents = emitter.multiply(&squares, &(-0.5 / length.array.square()), [count, width, 1]);
    let variance = emitter.settled(sigma.square());
    let entries = emitter.join(&[(exponents.exp() * &variance, count), (variance, 1)]);
    let entry = |at: usize| {
        let (i, j) = ((at / n).max(at % n), (at / n).min(at % n));
        if i == j { count } else { i * (i - 1) / 2 + j }
    };
    Ok(Value::new(&[n, n], entries.pick((0..n * n).map(entry))))
}
