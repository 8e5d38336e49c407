//! The equations in the form that runs quickest.
//!
//! They run hundreds of times in a solve, and are mostly a few sums and products of single numbers, for which
//! the interpreter takes several times as long to choose an instruction as to do it.

use crate::density::op::{Kind, Op};
use crate::density::primitive::Primitive::{self, *};
use crate::math::lanes::Lane;

/// The longest array that is written out element by element.
const LONGEST: u32 = 32;

/// A primitive on single lanes of working memory; or with `None`, instructions from `out` up to the first argument.
#[derive(Clone, Copy)]
pub struct Step {
    primitive: Option<Primitive>,
    out: u32,
    args: [u32; 3],
}

fn is_quick(primitive: Primitive) -> bool {
    matches!(
        primitive,
        Copy | Negate | Add | Subtract | Multiply | Divide | Square | ProductPlus | ProductMinus | MinusProduct
    )
}

/// Steps that do what `ops` do. `place` gives an address that will hold one of the program's constants.
pub fn steps(ops: &[Op], place: &mut dyn FnMut(usize) -> u32) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for (op, at) in ops.iter().zip(0..) {
        match (op.kind, steps.last_mut()) {
            (Kind::Map(primitive), _) if is_quick(primitive) && op.len <= LONGEST => {
                for index in 0..op.len {
                    let mut args = [0; 3];
                    for (address, operand) in args.iter_mut().zip(&op.args[..primitive.arity()]) {
                        let element = operand.element(index as usize);
                        *address = if operand.constant { place(element) } else { element as u32 };
                    }
                    steps.push(Step { primitive: Some(primitive), out: op.out + index, args });
                }
            }
            (_, Some(Step { primitive: None, args: [end, ..], .. })) => *end = at + 1,
            _ => steps.push(Step { primitive: None, out: at, args: [at + 1; 3] }),
        }
    }
    steps
}

#[inline(always)]
pub fn run(steps: &[Step], ops: &[Op], memory: &mut [Lane], interpret: &mut dyn FnMut(&[Op], &mut [Lane])) {
    for &Step { primitive, out, args: [a, b, c] } in steps {
        let (out, a, b, c) = (out as usize, a as usize, b as usize, c as usize);
        match primitive {
            None => interpret(&ops[out..a], memory),
            Some(Negate) => memory[out] = memory[a] * (-1.0).into(),
            Some(Add) => memory[out] = memory[a] + memory[b],
            Some(Subtract) => memory[out] = memory[a] - memory[b],
            Some(Multiply) => memory[out] = memory[a] * memory[b],
            Some(Divide) => memory[out] = memory[a] / memory[b],
            Some(Square) => memory[out] = memory[a] * memory[a],
            Some(ProductPlus) => memory[out] = memory[a] * memory[b] + memory[c],
            Some(ProductMinus) => memory[out] = memory[a] * memory[b] - memory[c],
            Some(MinusProduct) => memory[out] = memory[c] - memory[a] * memory[b],
            Some(_) => memory[out] = memory[a],
        }
    }
}
