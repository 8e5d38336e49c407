//! The functions that work along rows, rearrange an array, or put it in order.

use super::matrices::transposed;
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::index::Selection;
use crate::compile::value::{Arg, Shape, Value, common_shape, describe, elements};
use crate::density::primitive::Primitive::Max;
use crate::syntax::{Checked, Span};

fn sides(matrix: &Arg) -> Checked<[usize; 2]> {
    matrix.shape[..].try_into().map_err(|_| matrix.wrong_shape("this function takes a matrix"))
}

pub fn row_sums(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let [rows, columns] = sides(&args[0])?;
    Ok(Value::new(&[rows], emitter.row_sums(&args[0].array, rows, columns)))
}

pub fn col_sums(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let [rows, columns] = sides(&args[0])?;
    Ok(Value::new(&[columns], emitter.row_sums(&transposed(&args[0].array, rows, columns), columns, rows)))
}

pub fn row_log_sum_exp(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let [rows, columns] = sides(&args[0])?;
    Ok(Value::new(&[rows], emitter.row_log_sum_exp(&args[0].array, rows, columns)))
}

pub fn softmax(emitter: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let v = emitter.settled(args[0].array.clone());
    let array = match args[0].shape[..] {
        [rows, columns] => emitter.log_softmax(&v, rows, columns).exp(),
        [len] => {
            let top = emitter.reduce(Max, &v, len);
            let scaled = emitter.settled_with_tails((v - top).exp());
            &scaled / emitter.sum_with_tails(&scaled, len)
        }
        _ => return Err(args[0].wrong_shape("the argument must be a vector or a matrix")),
    };
    Ok(Value::new(&args[0].shape, array))
}

/// A matrix whose rows, or if not `as_rows` whose columns, are each the same vector.
pub fn repeated(emitter: &mut Emitter, args: &[Arg], as_rows: bool, span: Span) -> Checked<Value> {
    let (len, count) = (args[0].as_vector("what is repeated")?, args[1].size()?);
    let shape = if as_rows { [count, len] } else { [len, count] };
    emitter.afford(2 * elements(&shape, span)?, span)?;
    let v = emitter.settled_with_tails(args[0].array.clone());
    Ok(Value::new(&shape, v.pick((0..len * count).map(|at| if as_rows { at % len } else { at / count }))))
}

pub fn reshape(_: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let shape: Shape = args[1..].iter().map(Arg::size).collect::<Checked<_>>()?;
    if elements(&shape, span)? != args[0].len() {
        return Err(args[0]
            .wrong_shape(&format!("the new shape {}", describe(&shape)))
            .help("both must hold as many elements"));
    }
    Ok(Value::new(&shape, args[0].array.clone()))
}

pub fn pick(_: &mut Emitter, args: &[Arg], _: Span) -> Checked<Value> {
    let (shape, whole) = (common_shape(&args[1..])?, Selection::whole(&sides(&args[0])?));
    Ok(whole.pairs([&args[1], &args[2]], shape, &args[0].text())?.read(&args[0].array))
}

pub fn sum_by(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let (x, group) = (&args[0], &args[1]);
    group.as_vector("the groups")?;
    common_shape(args)?;
    let codes = group.each("a group", "a whole number from 1", |code| code >= 1.0 && code.fract() == 0.0)?;
    let count = elements(&[codes.iter().copied().fold(0.0, f64::max) as usize], span)?;
    emitter.afford(16 * count, span)?;
    let (mut members, values) = (vec![Vec::new(); count], emitter.settled(x.array.clone()));
    codes.iter().enumerate().for_each(|(at, &code)| members[code as usize - 1].push(at));
    let sums: Vec<(Array, usize)> =
        members.iter().map(|own| (emitter.sum(&values.pick(own.iter().copied()), own.len()), 1)).collect();
    Ok(Value::new(&[count], emitter.join(&sums)))
}

fn sorted(emitter: &mut Emitter, v: &Arg, span: Span) -> Checked<Array> {
    let levels = v.len().next_power_of_two().ilog2() as usize;
    emitter.afford(if v.array.known().is_some() { 0 } else { v.len() * levels * (levels + 1) }, span)?;
    Ok(emitter.sorted(&v.array, 1, v.len()))
}

pub fn sort(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    Ok(Value::new(&[args[0].as_vector("the argument")?], sorted(emitter, &args[0], span)?))
}

/// With no second argument, the median.
pub fn quantile(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let last = args[0].len().checked_sub(1).ok_or_else(|| args[0].wrong_shape("this function needs at least 1"))?;
    let share = args.get(1).map_or(Value::scalar(0.5), |own| own.value.clone());
    if let Some(share) = args.get(1).filter(|own| own.array.known().is_some()) {
        share.each("`p`", "from 0 to 1", |p| (0.0..=1.0).contains(&p))?;
    }
    let (values, place) = (sorted(emitter, &args[0], span)?, &share.array * last as f64);
    let Some(places) = place.known() else {
        let between = emitter.interpolate(&place, &(0..=last).map(|at| at as f64).collect::<Vec<f64>>(), &values);
        return Ok(Value::new(
            &share.shape,
            (share.array.below(0.0) + share.array.above(1.0)).select(f64::NAN, between),
        ));
    };
    let [low, high] =
        [f64::floor, f64::ceil].map(|whole| values.pick(places.iter().map(|&place| whole(place) as usize)));
    let part = Array::data(places.iter().map(|place| place.fract()).collect::<Vec<f64>>());
    Ok(Value::new(&share.shape, part.select(&low * (1.0 - &part) + high * &part, &low)))
}
