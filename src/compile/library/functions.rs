//! The table of built-in functions.

use super::{arrays, chains, matrices};
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::missing::is_missing;
use crate::compile::tails;
use crate::compile::value::{Arg, Shape, Value, common_shape, elements};
use crate::density::op::InPlace;
use crate::density::primitive::Primitive::{self, *};
use crate::syntax::{Checked, Span};
use std::collections::HashSet;
use std::f64::consts::{LOG2_E, LOG10_E};
use std::ops::RangeInclusive;

pub struct Function {
    pub name: &'static str,
    /// The arguments' names. One in brackets is optional, and `...` means any number more.
    pub arguments: &'static str,
    pub about: &'static str,
    pub body: Body,
}

pub enum Body {
    /// Element by element, over operands of one shape.
    Each(Primitive),
    Formula(fn(&Array) -> Array),
    /// Any function of whole values.
    Whole(Build),
    /// The same, where the result is linear in the arguments.
    Linear(Build),
    /// The same, where the result depends on shapes alone.
    Measure(Build),
    IfElse,
    Match,
    Draw,
    LogDensity,
    LogTail {
        upper: bool,
    },
}

pub type Build = fn(&mut Emitter, &[Arg], Span) -> Checked<Value>;

/// What a function does with the labels and dates in its arguments.
#[derive(Clone, Copy, PartialEq)]
pub enum Handling {
    /// Its result is made of their elements.
    Keeps,
    /// It rounds them, or picks or averages among them, so dates stay dates.
    Rounds,
    Summarises,
    /// It subtracts them from one another.
    Compares,
    /// Its result does not show them.
    Hides,
    /// They are numbers to it: element by element, or all together.
    Computes,
    Reduces,
}

impl Function {
    pub fn handling(&self) -> Handling {
        match (self.name, &self.body) {
            (
                "ifelse" | "reverse" | "concat" | "transpose" | "unique" | "fill" | "sort" | "reshape" | "rep_rows"
                | "rep_cols",
                _,
            ) => Handling::Keeps,
            ("floor" | "ceil" | "round" | "linspace", _) => Handling::Rounds,
            ("min" | "max" | "mean" | "median" | "quantile", _) => Handling::Summarises,
            ("diff" | "sd", _) => Handling::Compares,
            ("is_missing" | "which" | "zeros" | "ones" | "identity", _) | (_, Measure(_)) => Handling::Hides,
            ("softmax" | "cumsum" | "row_sums" | "row_log_sum_exp" | "log_diff_exp", _) | (_, Each(_) | Formula(_)) => {
                Handling::Computes
            }
            _ => Handling::Reduces,
        }
    }

    pub fn arity(&self) -> RangeInclusive<usize> {
        let names = self.arguments.split(", ");
        let required = names.clone().filter(|name| !name.starts_with(['[', '.'])).count();
        required..=if self.arguments.ends_with("...") { usize::MAX } else { names.count() }
    }
}

const fn function(name: &'static str, arguments: &'static str, about: &'static str, body: Body) -> Function {
    Function { name, arguments, about, body }
}

use Body::{Each, Formula, Linear, Measure, Whole};

#[rustfmt::skip]
pub const FUNCTIONS: &[Function] = &[
    function("exp", "x", "e to the power x", Each(Exp)),
    function("expm1", "x", "exp(x) - 1, accurate near 0", Each(ExpM1)),
    function("log", "x", "the natural logarithm", Formula(tails::ln)),
    function("log1p", "x", "log(1 + x), accurate near 0", Formula(tails::ln_1p)),
    function("log1m", "x", "log(1 - x), accurate near 0", Formula(tails::ln_1m)),
    function("log2", "x", "the logarithm to base 2", Formula(|x| tails::log_by(Log2, LOG2_E, x))),
    function("log10", "x", "the logarithm to base 10", Formula(|x| tails::log_by(Log10, LOG10_E, x))),
    function("sqrt", "x", "the square root", Each(Sqrt)),
    function("square", "x", "x^2", Each(Square)),
    function("pow", "x, y", "x^y", Each(Power)),
    function("abs", "x", "the absolute value", Each(Abs)),
    function("sign", "x", "-1, 0 or 1", Each(Sign)),
    function("floor", "x", "x rounded down", Each(Floor)),
    function("ceil", "x", "x rounded up", Each(Ceil)),
    function("round", "x", "the nearest whole number, with halves away from zero", Each(Round)),
    function("sin", "x", "the sine, of radians", Each(Sin)),
    function("cos", "x", "the cosine, of radians", Each(Cos)),
    function("tan", "x", "the tangent, of radians", Each(Tan)),
    function("asin", "x", "the inverse sine", Each(Asin)),
    function("acos", "x", "the inverse cosine", Each(Acos)),
    function("atan", "x", "the inverse tangent", Each(Atan)),
    function("atan2", "y, x", "the angle of the point (x, y), from -pi to pi", Each(Atan2)),
    function("sinh", "x", "the hyperbolic sine", Each(Sinh)),
    function("cosh", "x", "the hyperbolic cosine", Each(Cosh)),
    function("tanh", "x", "the hyperbolic tangent", Each(Tanh)),
    function("logit", "p", "log(p / (1 - p))", Formula(tails::logit)),
    function("inv_logit", "x", "1 / (1 + exp(-x))", Each(InvLogit)),
    function("log1p_exp", "x", "log(1 + exp(x)), without overflow", Each(Log1pExp)),
    function("log_inv_logit", "x", "log(inv_logit(x)), without underflow", Formula(|x| -(-x).apply(Log1pExp))),
    function("lgamma", "x", "the log of the absolute gamma function", Each(LogGamma)),
    function("erf", "x", "the error function", Each(Erf)),
    function("erfc", "x", "1 - erf(x), accurate in the tail", Each(Erfc)),
    function("Phi", "x", "the standard normal distribution function", Each(Phi)),
    function("is_missing", "x", "1 where data is missing, otherwise 0", Formula(where_missing)),
    function("ifelse", "condition, a, b", "a where the condition is true, otherwise b", Body::IfElse),
    function("min", "a, [b]", "the least element of a, or the lesser of a and b in each element", Whole(|e, a, _| extreme(Min, e, a))),
    function("max", "a, [b]", "the greatest element of a, or the greater of a and b in each element", Whole(|e, a, _| extreme(Max, e, a))),
    function("sum", "x", "the sum of all elements", Linear(|e, a, _| Ok(Value::scalar(e.sum_with_tails(&a[0].array, a[0].len()))))),
    function("prod", "x", "the product of all elements", Whole(|e, a, _| Ok(Value::scalar(e.product_with_tails(&a[0].array, a[0].len()))))),
    function("mean", "x", "the mean of all elements", Linear(|e, a, _| mean(e, &a[0]).map(Value::scalar))),
    function("sd", "x", "the standard deviation of all elements, over n - 1", Whole(sd)),
    function("median", "v", "the middle of all elements", Whole(arrays::quantile)),
    function("quantile", "v, p", "the value with a share p of the elements below it, by linear interpolation", Whole(arrays::quantile)),
    function("log_sum_exp", "a, [b]", "log(sum(exp(a))), or log(exp(a) + exp(b)) in each element, without overflow", Whole(log_sum_exp)),
    function("log_diff_exp", "a, b", "log(exp(a) - exp(b)), without overflow", Whole(log_diff_exp)),
    function("row_sums", "A", "the sum of each row", Linear(arrays::row_sums)),
    function("col_sums", "A", "the sum of each column", Linear(arrays::col_sums)),
    function("row_log_sum_exp", "A", "log_sum_exp of each row", Whole(arrays::row_log_sum_exp)),
    function("sum_by", "x, group", "the sum of x in each group from 1 to max(group)", Linear(arrays::sum_by)),
    function("sort", "v", "a vector in rising order", Whole(arrays::sort)),
    function("cumsum", "v", "the running sums of a vector", Linear(cumsum)),
    function("diff", "v", "the differences between neighbours in a vector", Linear(diff)),
    function("softmax", "v", "exp(v) / sum(exp(v)), or that of each row of a matrix", Whole(arrays::softmax)),
    function("reverse", "v", "a vector backwards", Linear(reverse)),
    function("concat", "a, ...", "scalars and vectors, end to end", Linear(concat)),
    function("which", "condition", "the indices where a vector of data is true", Whole(which)),
    function("match", "x, table", "for each element of x, its first position in the table; text is matched by its labels", Body::Match),
    function("unique", "x", "the distinct values of data, in the order that they first appear", Whole(unique)),
    function("interp", "x, xs, ys", "linear interpolation through rising data xs, and flat outside them", Whole(interp)),
    function("length", "x", "the size of the first axis", Measure(|_, a, _| size_along(&a[0], 0))),
    function("rows", "x", "the size of the first axis", Measure(|_, a, _| size_along(&a[0], 0))),
    function("cols", "x", "the size of the second axis", Measure(|_, a, _| size_along(&a[0], 1))),
    function("zeros", "n, ...", "an array of zeros", Whole(|_, a, span| filled(0.0.into(), a, span))),
    function("ones", "n, ...", "an array of ones", Whole(|_, a, span| filled(1.0.into(), a, span))),
    function("fill", "value, n, ...", "an array of one value", Linear(|_, a, span| filled(a[0].as_scalar("the value")?.clone(), &a[1..], span))),
    function("linspace", "a, b, n", "n evenly spaced numbers from a to b", Linear(linspace)),
    function("rep_rows", "v, n", "a matrix whose n rows are each v", Linear(|e, a, span| arrays::repeated(e, a, true, span))),
    function("rep_cols", "v, n", "a matrix whose n columns are each v", Linear(|e, a, span| arrays::repeated(e, a, false, span))),
    function("reshape", "x, n, ...", "the same elements, row by row, in another shape", Linear(arrays::reshape)),
    function("pick", "A, i, j", "the vector of A[i[k], j[k]]", Linear(arrays::pick)),
    function("identity", "n", "the identity matrix", Whole(matrices::identity)),
    function("transpose", "A", "a matrix with rows and columns exchanged", Linear(matrices::transpose)),
    function("diag", "x", "the diagonal matrix of a vector, or the diagonal of a matrix", Linear(matrices::diag)),
    function("outer", "a, b", "the matrix of products a[i] * b[j]", Whole(matrices::outer)),
    function("cholesky", "A", "the lower Cholesky factor of a symmetric positive definite matrix", Whole(matrices::cholesky)),
    function("solve", "A, b", "the x for which A @ x is b, a vector or a matrix", Whole(matrices::solve)),
    function("inverse", "A", "the inverse of a matrix; solve(A, b) is more exact than inverse(A) @ b", Whole(matrices::inverse)),
    function("matrix_exp", "A", "the exponential of a square matrix", Whole(chains::matrix_exp)),
    function("hmm_log_lik", "log_densities, moves, first", "the log likelihood of a hidden Markov model, from a row of log densities for each time", Whole(chains::hmm_log_lik)),
    function("log_det", "A", "the log of the absolute determinant", Whole(matrices::log_det)),
    function("gp_exp_quad_cov", "x, sigma, length", "sigma^2 * exp(-d^2 / 2), where d is the distance between two points of x, in lengths", Whole(matrices::gp_exp_quad_cov)),
    function("draw", "distribution", "a random value, new for each posterior draw; only reports may use it", Body::Draw),
    function("logpdf", "distribution, x", "the log density or log probability at x", Body::LogDensity),
    function("logcdf", "distribution, x", "log P(X <= x)", Body::LogTail { upper: false }),
    function("logccdf", "distribution, x", "log P(X > x)", Body::LogTail { upper: true }),
];

fn where_missing(x: &Array) -> Array {
    x.known().map_or(0.0.into(), |values| {
        Array::data(values.iter().map(|&value| f64::from(is_missing(value))).collect::<Vec<f64>>())
    })
}

/// A primitive over operands that have one shape, or are scalars.
pub fn elementwise(primitive: Primitive, operands: &[&Arg]) -> Checked<Value> {
    let shape = common_shape(operands.iter().copied())?;
    let arrays: smallvec::SmallVec<[&Array; 3]> = operands.iter().map(|operand| &operand.array).collect();
    Ok(Value::new(&shape, Array::map(primitive, &arrays)))
}

fn at_least(count: usize, x: &Arg) -> Checked<usize> {
    if x.len() >= count { Ok(x.len()) } else { Err(x.wrong_shape(&format!("this function needs at least {count}"))) }
}

fn extreme(primitive: Primitive, emitter: &mut Emitter, args: &[Arg]) -> Checked<Value> {
    match args {
        [a, b] => elementwise(primitive, &[a, b]),
        _ => Ok(Value::scalar(emitter.reduce(primitive, &args[0].array, at_least(1, &args[0])?))),
    }
}

fn mean(emitter: &mut Emitter, x: &Arg) -> Checked<Array> {
    Ok(emitter.sum_with_tails(&x.array, at_least(1, x)?) / x.len() as f64)
}

fn sd(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let len = at_least(2, &args[0])?;
    let squares = (&args[0].array - mean(emitter, &args[0])?).square();
    Ok(Value::scalar((emitter.sum(&squares, len) / (len - 1) as f64).apply(Sqrt)))
}

fn cumsum(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let len = args[0].as_vector("the argument")?;
    Ok(Value::new(&[len], emitter.rewritten(InPlace::CumulativeSum, &args[0].array, len)))
}

fn is_difference(array: &Array) -> bool {
    let is_part = |own: &Array| matches!(own, Array::Stored(_)) || is_difference(own);
    matches!(array.as_map(), Some((Primitive::Subtract, parts)) if parts.iter().all(is_part))
}

fn diff(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let len = args[0].as_vector("the argument")?.saturating_sub(1);
    if let Some(steps) = emitter.solution_steps(&args[0].array, len) {
        return Ok(Value::new(&[len], steps));
    }
    // A difference of differences stays a formula, so that it can be seen as a path's prior.
    let v = args[0].array.clone();
    let v = if is_difference(&v) { v } else { emitter.settled(v) };
    Ok(Value::new(&[len], v.slice(1, len) - v.slice(0, len)))
}

fn log_sum_exp(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    match args {
        [a, b] => elementwise(LogAddExp, &[a, b]),
        _ => Ok(Value::scalar(emitter.log_sum_exp(&args[0].array, args[0].len()))),
    }
}

fn log_diff_exp(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let [a, b] = [0, 1].map(|k| emitter.settled(args[k].array.clone()));
    let difference = b.with(Equal, f64::NEG_INFINITY).select(&a, &a + (&b - &a).apply(Log1mExp));
    Ok(Value::new(&common_shape(args)?, difference))
}

fn reverse(_: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let len = args[0].as_vector("the argument")?;
    Ok(Value::new(&[len], args[0].array.pick((0..len).rev())))
}

fn concat(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    if let Some(matrix) = args.iter().find(|arg| arg.shape.len() > 1) {
        return Err(matrix.wrong_shape("`concat` joins scalars and vectors"));
    }
    let len = elements(&[args.iter().map(|arg| arg.len()).sum()], span)?;
    emitter.afford(len, span)?;
    Ok(Value::new(
        &[len],
        emitter.join_with_tails(&args.iter().map(|arg| (arg.array.clone(), arg.len())).collect::<Vec<_>>()),
    ))
}

fn which(_: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    args[0].as_vector("the condition")?;
    let flags = args[0].complete("the condition of `which`")?;
    Ok(Value::vector(
        (1..).zip(flags.iter()).filter(|(_, flag)| **flag != 0.0).map(|(index, _)| f64::from(index)).collect(),
    ))
}

/// A key under which equal numbers are equal, as 0 and -0 are.
pub fn key(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

fn unique(_: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let (values, mut seen) = (args[0].data("the argument of `unique`")?, HashSet::new());
    Ok(Value::vector(values.iter().copied().filter(|&value| !is_missing(value) && seen.insert(key(value))).collect()))
}

fn interp(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let (x, xs, ys) = (&args[0], &args[1], &args[2]);
    xs.as_vector("`xs`")?;
    at_least(1, xs)?;
    if xs.shape != ys.shape {
        return Err(xs.mismatch(ys).help("give one of `ys` for each of `xs`"));
    }
    let knots = xs.each("`xs`", "finite", f64::is_finite)?;
    if let Some(at) = knots.windows(2).position(|pair| pair[1] < pair[0]) {
        return Err(xs
            .span
            .error(format!("{}, below the one before it", xs.element_is(at + 1)))
            .help("sort `xs` and `ys` by `xs`"));
    }
    Ok(Value::new(&x.shape, emitter.interpolate(&x.array, &knots, &ys.array)))
}

fn size_along(x: &Arg, axis: usize) -> Checked<Value> {
    let need = ["only an array has a length", "only a matrix has columns"][axis];
    x.shape.get(axis).map(|&size| Value::scalar(size as f64)).ok_or_else(|| x.wrong_shape(need))
}

fn filled(array: Array, sizes: &[Arg], span: Span) -> Checked<Value> {
    let shape: Shape = sizes.iter().map(Arg::size).collect::<Checked<_>>()?;
    let len = elements(&shape, span)?;
    Ok(Value::new(&shape, array.slice(0, len)))
}

fn linspace(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let (first, last, len) =
        (args[0].as_scalar("the first number")?, args[1].as_scalar("the last number")?, args[2].size()?);
    emitter.afford(4 * elements(&[len], span)?, span)?;
    let counts = Array::data((0..len).map(|i| i as f64).collect::<Vec<f64>>());
    let gaps = len.max(2) as f64 - 1.0;
    Ok(Value::new(&[len], counts.below(gaps).select(first + &counts * ((last - first) / gaps), last)))
}
