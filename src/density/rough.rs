//! Runs a program with other rounding errors, to learn what hangs on them.
//!
//! Each inexact result is moved in its last digits. Which way depends on the number and the lane alone, so that equal
//! numbers stay equal.

use super::machine::{self, Machine};
use super::op::{InPlace, Kind, Op};
use super::primitive::Primitive::{self, *};
use crate::math::lanes::{Lane, each};
use crate::math::simd;

#[derive(Clone, Copy, PartialEq)]
pub enum Roughness {
    /// As usual.
    None,
    /// One unit in the last place, to measure the noise of rounding.
    LastDigit,
    /// A few dozen, with no overflow or underflow, and room for a matrix that is only just not positive definite.
    /// What fails under this in every lane does not fail by rounding.
    Forgiving,
}

/// What stands in for a number that overflowed. Its reciprocal stands in for one that underflowed.
const HUGE: f64 = 1e300;
/// The share by which a forgiving factorisation raises the diagonal, for each row: some tens of its own errors.
const JITTER: f64 = 1e-14;

pub fn run(machine: &mut Machine, ops: &[Op], memory: &mut [Lane], roughness: Roughness) {
    let (program, mut inexact) = (machine.program, Vec::new());
    let is_forgiving = roughness == Roughness::Forgiving;
    for op in ops {
        let out = op.out as usize..(op.out + op.len) as usize;
        match op.kind {
            Kind::Loop(index) => {
                program.loops[index as usize].for_each_turn(|body| run(machine, body, memory, roughness));
                continue;
            }
            Kind::InPlace(InPlace::Cholesky { n }) if is_forgiving => {
                let diagonal = memory[out.clone()].iter_mut().step_by(n as usize + 1);
                diagonal.for_each(|entry| *entry = *entry * Lane::from(1.0 + JITTER * f64::from(n)));
            }
            Kind::Map(primitive) if rounds(primitive) => {
                find_inexact(op, primitive.arity(), memory, &program.constants, &mut inexact);
                machine::run(machine, std::slice::from_ref(op), memory);
                let [may_overflow, may_underflow] = leaves_range(primitive).map(|may| may && is_forgiving);
                shake(&mut memory[out], &inexact, is_forgiving, may_overflow, may_underflow);
                continue;
            }
            _ => {}
        }
        machine::run(machine, std::slice::from_ref(op), memory);
    }
}

/// Moves each coordinate of a point to a float beside it.
pub fn shake_point(memory: &mut [Lane], inputs: &[u32]) {
    for &at in inputs {
        shake(&mut memory[at as usize..][..1], &[1.0.into()], false, false, false);
    }
}

fn rounds(primitive: Primitive) -> bool {
    !matches!(primitive, Copy | Negate | Remainder | Select | Min | Max | Abs | Sign | Floor | Ceil | Round)
        && !matches!(primitive, Below | AtMost | Equal | Unequal | Not | And | Or)
}

/// Whether an infinite result, and a zero, of ordinary arguments can only be overflow and underflow.
fn leaves_range(primitive: Primitive) -> [bool; 2] {
    match primitive {
        Multiply | Weigh | Divide | Square | Power | Exp | InvLogit | Log1pExp | Phi | Erfc => [true, true],
        Add | Subtract | ProductPlus | ProductMinus | MinusProduct | ExpM1 | Sinh | Cosh => [true, false],
        _ => [false, false],
    }
}

simd! {
    /// 1 for each result that may be rounded: its arguments are finite, none is 0, and not all are counts.
    fn find_inexact(op: &Op, arity: usize, memory: &[Lane], constants: &[f64], inexact: &mut Vec<Lane>) {
        /// A larger whole number is taken for a measure, as every large enough float is whole.
        const LARGEST_COUNT: f64 = 1e9;
        inexact.clear();
        for index in 0..op.len as usize {
            let (mut ordinary, mut fractional) = (Lane::from(1.0), Lane::ZERO);
            for &operand in &op.args[..arity] {
                let x = operand.fetch(index, memory, constants);
                ordinary = each!(l => if (x.0[l] != 0.0) & (x.0[l].abs() < f64::INFINITY) { ordinary.0[l] } else { 0.0 });
                fractional = each!(l => if (x.0[l].floor() != x.0[l]) | (x.0[l].abs() > LARGEST_COUNT) { 1.0 } else { fractional.0[l] });
            }
            inexact.push(ordinary * fractional);
        }
    }
}

simd! {
    fn shake(values: &mut [Lane], inexact: &[Lane], is_wide: bool, may_overflow: bool, may_underflow: bool) {
        for (x, inexact) in values.iter_mut().zip(inexact) {
            *x = each!(l => {
                let (value, bits) = (x.0[l], x.0[l].to_bits());
                let units = if is_wide { 4 * (l as u64 / 2 + 1) } else { 1 };
                // Lanes in pairs, which move opposite ways.
                let is_up = ((bits >> (l / 2)) ^ (bits >> 9) ^ (bits >> 17) ^ l as u64) & 1 == 0;
                let size = value.abs().to_bits();
                let moved = f64::from_bits(if is_up { size + units } else { size.saturating_sub(units).max(1) });
                let (moved, is_within) = (moved.copysign(value), (value != 0.0) & (value.abs() < HUGE));
                let large = if may_overflow & (value.abs() == f64::INFINITY) { HUGE.copysign(value) } else { value };
                let edge = if may_underflow & (value == 0.0) { (1.0 / HUGE).copysign(value) } else { large };
                if inexact.0[l] == 0.0 { value } else if is_within { moved } else { edge }
            });
        }
    }
}
