//! Reductions of a tile into one lane.

use super::op::{Fold, Op, Summand};
use crate::math::elementary;
use crate::math::lanes::{Lane, Number, each};

/// A tile of numbers that are each within this factor of 1 has a product that neither overflows nor underflows.
const MODERATE: f64 = 1e6;

/// Runs a fold that is not [`Fold::Weighed`], from the total so far.
#[inline(always)]
pub fn plain(how: Fold, op: &Op, before: Option<Lane>, memory: &[Lane], constants: &[f64]) -> Lane {
    let [a, b, _] = op.args;
    macro_rules! reduce {
        ($identity:expr, $total:ident, $x:ident, $index:ident => $step:expr) => {{
            let mut $total = before.unwrap_or($identity.into());
            for $index in 0..op.len as usize {
                let $x = memory[a.address($index, constants)];
                $total = $step;
            }
            $total
        }};
    }
    match how {
        Fold::SumProducts => reduce!(0.0, total, x, at => total.plus_product(x, b.fetch(at, memory, constants))),
        Fold::Product => reduce!(1.0, total, x, at => total * x),
        Fold::Min => reduce!(f64::INFINITY, total, x, at => {
            each!(l => if (x.0[l] < total.0[l]) | x.0[l].is_nan() { x.0[l] } else { total.0[l] })
        }),
        Fold::Max => reduce!(f64::NEG_INFINITY, total, x, at => {
            each!(l => if (x.0[l] > total.0[l]) | x.0[l].is_nan() { x.0[l] } else { total.0[l] })
        }),
        Fold::Sum | Fold::Weighed(_) => reduce!(0.0, total, x, at => total + x),
    }
}

/// The sum of a [`Fold::Weighed`]. If `TAPED`, the tape gets the slope by each element that has a weight, unless the
/// sum is linear.
#[inline(always)]
pub fn weighed<const TAPED: bool>(
    summand: Summand,
    op: &Op,
    (memory, constants): (&[Lane], &[f64]),
    tape: &mut Vec<Lane>,
) -> Lane {
    let ([a, weights, numbers], len) = (op.args, op.len as usize);
    let (mut total, mut first) = (Lane::ZERO, 0);
    while first < len {
        // Elements of one weight share a logarithm.
        let weight = constants[weights.element(first)];
        let differs = |&index: &usize| constants[weights.element(index)] != weight;
        let end = if weights.advances { (first + 1..len).find(differs).unwrap_or(len) } else { len };
        let run = std::mem::replace(&mut first, end)..end;
        if weight == 0.0 {
            continue;
        }
        let mut sum = Lane::ZERO;
        macro_rules! for_each {
            ($x:ident, $number:ident => $step:block) => {
                for index in run.clone() {
                    let ($x, $number) = (memory[a.address(index, constants)], constants[numbers.element(index)]);
                    $step
                }
            };
        }
        match summand {
            Summand::Plain => for_each!(x, _number => { sum = sum + x }),
            Summand::Square => for_each!(x, centre => {
                let gap = x - centre.into();
                sum = sum.plus_product(gap, gap);
                if TAPED {
                    tape.push(gap * (2.0 * weight).into());
                }
            }),
            Summand::Log1pExp => {
                // Π(1 + e^−|x|) − 1. Each factor is at most 2 and a tile is short, so it cannot overflow.
                let mut excess = Lane::ZERO;
                for_each!(x, factor => {
                    let x = x * factor.into();
                    let decay = each!(l => elementary::exp_decay(x.0[l]));
                    (excess, sum) = ((excess + decay).plus_product(excess, decay), sum + Lane::ZERO.max(x));
                    if TAPED {
                        // The decay never quite reaches 0, and at −∞ anything more could be made infinite again.
                        let below = (x - f64::MIN.into()).if_positive(decay, Lane::ZERO);
                        tape.push(x.if_positive(1.0.into(), below) / (decay + 1.0.into()) * (weight * factor).into());
                    }
                });
                sum = sum + each!(l => elementary::ln_1p(excess.0[l]));
            }
            Summand::Log => {
                let [mut product, mut least, mut most] = [Lane::from(1.0); 3];
                for_each!(x, _number => {
                    (product, least, most) = (product * x, least.min(x), most.max(x));
                    if TAPED {
                        tape.push(Lane::from(weight) / x);
                    }
                });
                let is_extreme = (Lane::from(1.0 / MODERATE) - least).max(most - MODERATE.into());
                if is_extreme.any_positive() {
                    for_each!(x, _number => { sum = sum + x.ln() });
                }
                sum = is_extreme.if_positive(sum, product.ln());
            }
        }
        total = total.plus_product(sum, weight.into());
    }
    total
}
