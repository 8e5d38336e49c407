//! The way back through maps, folds and moves.

use super::adjoints::{Adjoints, weigh};
use crate::density::machine::{self, Machine};
use crate::density::op::{Fold, Kind, Op};
use crate::density::primitive::{Primitive, Slope};
use crate::math::elementary;
use crate::math::lanes::{Lane, Number, each};

/// How the value changes with each argument. Those that vary are on the tape.
#[inline(always)]
fn slopes(primitive: Primitive, op: &Op) -> [Slope; 3] {
    let (mut slopes, arity) = (primitive.plain_slopes(), primitive.arity());
    for (k, slope) in slopes.iter_mut().enumerate() {
        match *slope {
            _ if k >= arity || op.args[k].constant => *slope = Slope::Level,
            Slope::Factor(_, other) if !op.args[other].constant => *slope = Slope::Varies,
            _ => {}
        }
    }
    slopes
}

#[inline(always)]
pub fn taped(primitive: Primitive, op: &Op) -> [bool; 3] {
    let [a, b, c] = slopes(primitive, op);
    [a == Slope::Varies, b == Slope::Varies, c == Slope::Varies]
}

#[inline(always)]
pub fn undo_map(primitive: Primitive, op: &Op, constants: &[f64], tape: &[Lane], adjoints: &mut Adjoints) {
    let (slopes, out) = (slopes(primitive, op), op.out as usize);
    let width = slopes.iter().filter(|slope| **slope == Slope::Varies).count();
    for index in 0..op.len as usize {
        let Some(adjoint) = adjoints.take(out + index) else { continue };
        let mut next = index * width;
        macro_rules! argument {
            ($($k:literal)*) => {$(
                let at = op.args[$k].element(index);
                match slopes[$k] {
                    Slope::Level => {}
                    Slope::Fixed(sign) => adjoints.add(at, adjoint * sign.into()),
                    Slope::Factor(sign, other) => match sign * constants[op.args[other].element(index)] {
                        factor if factor.is_normal() => adjoints.add(at, adjoint * factor.into()),
                        factor => adjoints.add(at, weigh(adjoint, factor.into())),
                    },
                    Slope::Varies => {
                        next += 1;
                        adjoints.add(at, weigh(adjoint, tape[next - 1]));
                    }
                }
            )*};
        }
        argument!(0 1 2);
    }
}

#[inline(always)]
pub fn undo_move(op: &Op, constants: &[f64], adjoints: &mut Adjoints) {
    let (out, [source, positions, _]) = (op.out as usize, op.args);
    // Backwards, since of two writes to one place the later stands.
    for index in (0..op.len as usize).rev() {
        let position = constants[positions.element(index)] as u32 as usize;
        let (to, from) = if op.kind == Kind::Gather {
            (out + index, source.at as usize + position)
        } else {
            (out + position, source.element(index))
        };
        if let Some(adjoint) = adjoints.take(to) {
            adjoints.add(from, adjoint);
        }
    }
}

/// Runs a reduction. Unless it is linear, the tape gets each element's slope, and then that of the total so far.
#[inline(always)]
pub fn record_fold(machine: &mut Machine, op: &Op, memory: &mut [Lane], tape: &mut Vec<Lane>) {
    let (out, len, [a, b, _], first) = (op.out as usize, op.len as usize, op.args, tape.len());
    let (how, before) = match op.kind {
        Kind::Fold { how, fresh } => (Some(how), (!fresh).then_some(memory[out])),
        _ => (None, None),
    };
    if how == Some(Fold::SumLog1pExp) {
        let (mut total, mut excess) = (before.unwrap_or(Lane::ZERO), Lane::ZERO);
        for x in &memory[a.at as usize..][..len] {
            let decay = each!(l => elementary::exp_decay(x.0[l]));
            (excess, total) = ((excess + decay).plus_product(excess, decay), total + Lane::ZERO.max(*x));
            tape.push(x.if_positive(1.0.into(), decay) / (decay + 1.0.into()));
        }
        memory[out] = total + each!(l => elementary::ln_1p(excess.0[l]));
        return;
    }
    if how != Some(Fold::Sum) && !b.constant {
        tape.extend_from_slice(&memory[a.at as usize..][..len]);
    }
    if how == Some(Fold::SumProducts) && !b.constant && a != b {
        tape.extend_from_slice(&memory[b.at as usize..][..len]);
    }
    machine::run(machine, std::slice::from_ref(op), memory);
    let total = memory[out];
    match how {
        None => tape[first..].iter_mut().for_each(|x| *x = (*x - total).exp()),
        Some(Fold::Min | Fold::Max) => {
            tape.extend(before);
            let mut open = Lane::from(1.0);
            for x in &mut tape[first..] {
                *x = each!(l => if x.0[l] == total.0[l] { open.0[l] } else { 0.0 });
                open = open - *x;
            }
        }
        Some(Fold::Product) => {
            tape.extend(before);
            let (factors, mut ahead, mut behind) = (tape[first..].to_vec(), Lane::from(1.0), Lane::from(1.0));
            for (slope, factor) in tape[first..].iter_mut().zip(&factors) {
                (*slope, ahead) = (ahead, ahead * *factor);
            }
            for (slope, factor) in tape[first..].iter_mut().zip(&factors).rev() {
                (*slope, behind) = (*slope * behind, behind * *factor);
            }
        }
        Some(_) => {}
    }
}

#[inline(always)]
pub fn undo_fold(op: &Op, constants: &[f64], tape: &[Lane], adjoints: &mut Adjoints) {
    let (out, len, [a, b, _]) = (op.out as usize, op.len as usize, op.args);
    let Some(adjoint) = adjoints.take(out) else { return };
    let (how, fresh) = if let Kind::Fold { how, fresh } = op.kind { (how, fresh) } else { (Fold::Max, true) };
    let (first, twice) = (a.at as usize, adjoint + adjoint);
    for index in 0..len {
        match how {
            Fold::Sum => adjoints.add(first + index, adjoint),
            Fold::SumProducts if b.constant => {
                adjoints.add(first + index, weigh(adjoint, constants[b.element(index)].into()))
            }
            Fold::SumProducts if a == b => adjoints.add(first + index, weigh(twice, tape[index])),
            Fold::SumProducts => {
                adjoints.add(first + index, weigh(adjoint, tape[len + index]));
                adjoints.add(b.element(index), weigh(adjoint, tape[index]));
            }
            _ => adjoints.add(first + index, weigh(adjoint, tape[index])),
        }
    }
    match how {
        _ if fresh => {}
        Fold::Product | Fold::Min | Fold::Max => adjoints.add(out, weigh(adjoint, tape[len])),
        _ => adjoints.add(out, adjoint),
    }
}
