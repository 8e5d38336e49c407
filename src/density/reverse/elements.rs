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

/// If what an instruction writes at an address is a constant plus a constant times one other: that address and factor.
pub fn affine(op: &Op, at: usize, constants: &[f64]) -> Option<(usize, f64)> {
    let Kind::Map(primitive) = op.kind else { return None };
    let mut varying = (0..primitive.arity()).filter(|&k| !op.args[k].constant);
    let (Some(k), None, index) = (varying.next(), varying.next(), at - op.out as usize) else { return None };
    let factor = match slopes(primitive, op)[k] {
        Slope::Fixed(sign) => sign,
        Slope::Factor(sign, other) => sign * constants[op.args[other].element(index)],
        Slope::Level | Slope::Varies => return None,
    };
    Some((op.args[k].element(index), factor))
}

#[inline(always)]
pub fn undo_map(primitive: Primitive, op: &Op, constants: &[f64], tape: &[Lane], adjoints: &mut Adjoints) {
    let (slopes, len) = (slopes(primitive, op), op.len as usize);
    if !adjoints.release(op.out as usize, len) {
        return;
    }
    // The result may have taken an argument's place, so that argument goes last.
    let is_replaced = [0, 1, 2].map(|k| slopes[k] != Slope::Level && op.args[k].at == op.out);
    let is_taped = slopes.map(|slope| usize::from(slope == Slope::Varies));
    let (width, columns) = (is_taped[0] + is_taped[1] + is_taped[2], [0, is_taped[0], is_taped[0] + is_taped[1]]);
    let (order, from) = match is_replaced {
        [false, false, _] => ([0, 1, 2], op.out as usize),
        [false, true, false] => ([0, 2, 1], op.out as usize),
        [true, false, false] => ([1, 2, 0], op.out as usize),
        _ => ([0, 1, 2], adjoints.set_aside(op.out as usize, len)),
    };
    for k in order {
        let (first, Adjoints { lanes, is_live }) = (op.args[k].at as usize, &mut *adjoints);
        let (lanes, is_live) = (&mut lanes[..], &mut is_live[..]);
        macro_rules! hand_back {
            ($index:ident, $adjoint:ident => $amount:expr) => {
                if op.args[k].advances {
                    for ($index, is_live) in is_live[first..][..len].iter_mut().enumerate() {
                        let ($adjoint, own) = (lanes[from + $index], &mut lanes[first + $index]);
                        *own = if std::mem::replace(is_live, true) { *own + $amount } else { $amount };
                    }
                } else {
                    let mut sum = if std::mem::replace(&mut is_live[first], true) { lanes[first] } else { Lane::ZERO };
                    for ($index, &$adjoint) in lanes[from..][..len].iter().enumerate() {
                        sum = sum + $amount;
                    }
                    lanes[first] = sum;
                }
            };
        }
        match slopes[k] {
            Slope::Level => {}
            Slope::Fixed(1.0) if first == from && op.args[k].advances => is_live[first..][..len].fill(true),
            Slope::Fixed(sign) => hand_back!(_index, adjoint => adjoint * sign.into()),
            Slope::Factor(sign, other) => {
                let factors = op.args[other];
                hand_back!(index, adjoint => weigh(adjoint, (sign * constants[factors.element(index)]).into()))
            }
            Slope::Varies => hand_back!(index, adjoint => weigh(adjoint, tape[index * width + columns[k]])),
        }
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
