//! The way back through maps, folds and moves.

use super::adjoints::{Adjoints, weigh};
use crate::density::fold;
use crate::density::machine::{self, Machine};
use crate::density::op::{Fold, Kind, Op, Summand};
use crate::density::operand::position;
use crate::density::primitive::{Primitive, Slope};
use crate::math::lanes::{Lane, each};

/// How the value changes with each argument. Those that vary are on the tape, after any factor that is not a constant.
#[inline(always)]
pub fn slopes(primitive: Primitive, op: &Op) -> [Slope; 3] {
    let (mut slopes, arity) = (primitive.plain_slopes(), primitive.arity());
    for (k, slope) in slopes.iter_mut().enumerate() {
        let is_one =
            |other: u8| op.args.get(usize::from(other)).is_some_and(|own| own.constant || !own.advances && op.len > 1);
        match *slope {
            _ if k >= arity || op.args[k].constant => *slope = Slope::Level,
            Slope::Factor(_, other) if !is_one(other) => *slope = Slope::Varies,
            _ => {}
        }
    }
    slopes
}

/// The address of a factor that serves every element, and so is on the tape once.
#[inline(always)]
pub fn shared_factor(slope: Slope, op: &Op) -> Option<usize> {
    let Slope::Factor(_, other) = slope else { return None };
    op.args.get(usize::from(other)).filter(|own| !own.constant).map(|own| own.at as usize)
}

/// If what an instruction writes at an address is a constant plus a constant times one other: that address and factor.
pub fn affine(op: &Op, at: usize, constants: &[f64]) -> Option<(usize, f64)> {
    let index = at - op.out as usize;
    let primitive = match op.kind {
        Kind::Map(primitive) => primitive,
        Kind::Gather => return Some((op.args[0].at as usize + position(constants[op.args[1].element(index)]), 1.0)),
        _ => return None,
    };
    let mut varying = (0..primitive.arity()).filter(|&k| !op.args[k].constant);
    let (Some(k), None) = (varying.next(), varying.next()) else { return None };
    let factor = match slopes(primitive, op)[k] {
        Slope::Fixed(sign) => sign.into(),
        Slope::Factor(sign, other) => f64::from(sign) * constants[op.args[usize::from(other)].element(index)],
        Slope::Level | Slope::Varies => return None,
    };
    Some((op.args[k].address(index, constants), factor))
}

#[inline(always)]
pub fn undo_map(slopes: [Slope; 3], op: &Op, constants: &[f64], tape: &[Lane], adjoints: &mut Adjoints) {
    let len = op.len as usize;
    if !adjoints.release(op.out as usize, len) {
        return;
    }
    // The result may have taken an argument's place, so that argument goes last.
    let (mut is_replaced, mut columns, [mut width, mut factors]) = ([false; 3], [0; 3], [0; 2]);
    for k in 0..3 {
        is_replaced[k] = slopes[k] != Slope::Level && op.args[k].at == op.out && !op.args[k].is_picked;
        columns[k] = if slopes[k] == Slope::Varies { width } else { factors };
        width += usize::from(slopes[k] == Slope::Varies);
        factors += usize::from(shared_factor(slopes[k], op).is_some());
    }
    let (factors, tape) = tape.split_at(factors);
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
                if op.args[k].is_picked {
                    for ($index, &pick) in constants[op.args[k].picks as usize..][..len].iter().enumerate() {
                        let ($adjoint, at) = (lanes[from + $index], first + position(pick));
                        lanes[at] =
                            if std::mem::replace(&mut is_live[at], true) { lanes[at] + $amount } else { $amount };
                    }
                } else if op.args[k].advances {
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
            Slope::Fixed(1) if first == from && is_replaced[k] && op.args[k].advances => {
                is_live[first..][..len].fill(true)
            }
            Slope::Fixed(sign) => hand_back!(_index, adjoint => adjoint * f64::from(sign).into()),
            Slope::Factor(sign, other) if op.args[usize::from(other)].constant => {
                let (sign, data) = (f64::from(sign), op.args[usize::from(other)]);
                hand_back!(index, adjoint => weigh(adjoint, (sign * constants[data.element(index)]).into()))
            }
            Slope::Factor(sign, _) => {
                let factor = factors[columns[k]] * f64::from(sign).into();
                hand_back!(_index, adjoint => weigh(adjoint, factor))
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
        let position = position(constants[positions.element(index)]);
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
    let constants = &machine.program.constants[..];
    if let Some(Fold::Weighed(summand)) = how {
        memory[out] = fold::weighed::<true>(summand, op, (memory, constants), tape) + before.unwrap_or(Lane::ZERO);
        return;
    }
    let kept = match how {
        Some(Fold::SumProducts) if !b.constant && a != b => &[a, b][..],
        Some(Fold::SumProducts) if b.constant => &[],
        Some(Fold::Sum) => &[],
        _ => &[a],
    };
    for operand in kept {
        for index in 0..len {
            tape.push(memory[operand.address(index, constants)]);
        }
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
    let (twice, mut slopes) = (adjoint + adjoint, tape.iter());
    for index in 0..len {
        let at = a.address(index, constants);
        match how {
            Fold::Sum => adjoints.add(at, adjoint),
            Fold::Weighed(_) if constants[b.element(index)] == 0.0 => {}
            Fold::SumProducts | Fold::Weighed(Summand::Plain) if b.constant => {
                adjoints.add(at, weigh(adjoint, constants[b.element(index)].into()))
            }
            Fold::SumProducts if a == b => adjoints.add(at, weigh(twice, tape[index])),
            Fold::SumProducts => {
                adjoints.add(at, weigh(adjoint, tape[len + index]));
                adjoints.add(b.address(index, constants), weigh(adjoint, tape[index]));
            }
            _ => adjoints.add(at, weigh(adjoint, *slopes.next().unwrap_or(&Lane::ZERO))),
        }
    }
    match how {
        _ if fresh => {}
        Fold::Product | Fold::Min | Fold::Max => adjoints.add(out, weigh(adjoint, tape[len])),
        _ => adjoints.add(out, adjoint),
    }
}
