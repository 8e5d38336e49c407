//! The distributions of scalars: each one's support, density, tails and draws.

mod continuous;
mod discrete;
mod sampling;

pub use continuous::*;
pub use discrete::*;

use super::peaked::is_modest;
use crate::compile::array::Array;
use crate::compile::tails::ln;
use crate::density::primitive::Primitive::*;
use crate::math::Generator;

/// The values that an argument may take.
#[derive(Clone, Copy, PartialEq)]
pub enum Domain {
    Real,
    /// Real or infinite, as the log of a rate may be.
    Extended,
    Positive,
    /// Positive, where the density takes its log and so needs no other check.
    Scale,
    NonNegative,
    Probability,
    /// Strictly between 0 and 1.
    Share,
    Count,
    /// A vector or matrix, which the distribution checks itself.
    Structured,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Support {
    Line,
    FromZero,
    AboveZero,
    /// Above zero, and zero too when the shape is 1.
    ShapedFromZero,
    /// Between 0 and 1, with an end included when its argument is 1.
    Unit,
    OpenUnit,
    /// Any angle. As a prior, and in draws, it is from −π to π.
    Circle,
    /// Above the second argument. The density has only part of the mass.
    Delayed,
    /// From the first argument to the second.
    Between,
    Binary,
    Counts,
    /// Whole numbers from 0 to the first argument.
    Successes,
    /// The first argument alone.
    Point,
}

/// The formulas of a distribution of scalars. They may assume valid arguments and `x` in the support.
pub struct Univariate {
    pub support: Support,
    /// Terms that add up to the log density. Each is summed on its own, so those of data alone or
    /// of scalars alone cost nothing per element.
    pub terms: fn(x: &Array, arguments: &[Array]) -> Vec<Array>,
    pub tail: Option<Tail>,
    pub draw: fn(arguments: &[f64], generator: &mut Generator) -> Option<f64>,
}

/// log P(X > x) if `upper`, otherwise log P(X ≤ x).
pub type Tail = fn(x: &Array, arguments: &[Array], upper: bool) -> Array;

fn flipped(z: Array, upper: bool) -> Array {
    if upper { -z } else { z }
}

fn gamma_tail(shape: &Array, x: Array, upper: bool) -> Array {
    /// The log of a number that is about to underflow. There the series is its first term.
    const VANISHING: f64 = -700.0;
    let (ln_x, usual) = (ln(&x), shape.with(if upper { LogGammaUpper } else { LogGammaLower }, x));
    let first = shape * &ln_x - log_factorial(shape);
    ln_x.below(VANISHING).select(if upper { first.apply(Log1mExp) } else { first }, usual)
}

fn beta_tail(a: &Array, b: &Array, logit: Array, upper: bool) -> Array {
    if upper { Array::map(LogBetaTail, &[b, a, &-logit]) } else { Array::map(LogBetaTail, &[a, b, &logit]) }
}

/// Whether the rarer outcome is seldom enough for the textbook formula.
fn has_modest_side(a: &Array, b: &Array) -> bool {
    is_modest(a) || is_modest(b) || is_modest(&a.with(Min, b))
}

fn log_factorial(n: &Array) -> Array {
    (n + 1.0).apply(LogGamma)
}
