//! The operations that work element by element, each declared once for data and for lanes.

use super::operand::{Operand, fetch};
use crate::math::elementary as fast;
use crate::math::lanes::{Lane, each};
use crate::math::special;
use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E, LOG10_E};

/// Each row is `Name(arguments) => value`, then `; value` where lanes have a SIMD form of their own.
macro_rules! primitives {
    ($($name:ident($($arg:ident),+) => $plain:expr $(; $wide:expr)?,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Primitive { $($name),* }

        impl Primitive {
            pub fn arity(self) -> usize {
                match self { $(Primitive::$name => [$(stringify!($arg)),+].len()),* }
            }

            #[inline]
            pub fn apply(self, arguments: [f64; 3]) -> f64 {
                match self { $(Primitive::$name => { let [$($arg),+, ..] = arguments; $plain })* }
            }

            #[inline(always)]
            pub(super) fn apply_to_lanes(self, out: usize, len: usize, args: [Operand; 3], memory: &mut [Lane], constants: &[f64]) {
                match self { $(Primitive::$name => {
                    for index in 0..len {
                        let [$($arg),+, ..] = args;
                        $(let spare; let $arg = fetch!($arg, index, memory, constants, spare);)+
                        let result = each!(lane => { $(let $arg = $arg.0[lane];)+ primitives!(@last $plain $(; $wide)?) });
                        memory[out + index] = result;
                    }
                })* }
            }
        }
    };
    (@last $plain:expr) => { $plain };
    (@last $plain:expr; $wide:expr) => { $wide };
}

#[inline(always)]
fn truth(holds: bool) -> f64 {
    if holds { 1.0 } else { 0.0 }
}

/// The remainder with the divisor's sign.
fn remainder(a: f64, b: f64) -> f64 {
    let rest = a % b;
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest }
}

primitives! {
    Copy(a) => a,
    Negate(a) => -a,
    Add(a, b) => a + b,
    Subtract(a, b) => a - b,
    Multiply(a, b) => a * b,
    Divide(a, b) => a / b,
    Remainder(a, b) => remainder(a, b),
    Power(a, b) => a.powf(b); fast::pow(a, b),
    Square(a) => a * a,
    // These three round twice, so that fusing two operations never changes a value.
    ProductPlus(a, b, c) => a * b + c,
    ProductMinus(a, b, c) => a * b - c,
    MinusProduct(a, b, c) => c - a * b,
    // Takes 0 × ∞ as 0, as x ln(y) needs.
    Weigh(a, b) => if a == 0.0 { 0.0 } else { a * b },

    Below(a, b) => truth(a < b),
    AtMost(a, b) => truth(a <= b),
    Equal(a, b) => truth(a == b),
    Unequal(a, b) => truth(a != b),
    Not(a) => truth(a == 0.0),
    And(a, b) => truth((a != 0.0) & (b != 0.0)),
    Or(a, b) => truth((a != 0.0) | (b != 0.0)),
    Select(a, b, c) => if a != 0.0 { b } else { c },
    Min(a, b) => if (a < b) | a.is_nan() { a } else { b },
    Max(a, b) => if (a > b) | a.is_nan() { a } else { b },

    Abs(a) => a.abs(),
    Sign(a) => if a.abs() > 0.0 { 1f64.copysign(a) } else { a },
    Floor(a) => a.floor(),
    Ceil(a) => a.ceil(),
    Round(a) => a.round(),
    Sqrt(a) => a.sqrt(),
    Exp(a) => a.exp(); fast::exp(a),
    ExpM1(a) => a.exp_m1(); fast::exp_m1(a),
    Log(a) => a.ln(); fast::ln(a),
    Log1p(a) => a.ln_1p(); fast::ln_1p(a),
    // These two object if `a` is under `b`, or vast.
    HastyLog(a, _b) => a.ln(); fast::ln(a),
    HastyLog1p(a, _b) => a.ln_1p(); fast::ln_1p(a),
    Log2(a) => a.log2(); fast::ln(a) * LOG2_E,
    Log10(a) => a.log10(); fast::ln(a) * LOG10_E,
    Log1pExp(a) => fast::ln_1p_exp(a),
    Log1mExp(a) => fast::ln_1m_exp(a),
    LogAddExp(a, b) => fast::ln_add_exp(a, b),
    // ln |eᵃ + c eᵇ|, where c is 1 or −1.
    LogSignedSum(a, b, c) => fast::ln_signed_sum(a, b, c),
    Deviance(a, b, c) => fast::deviance(a, b, c),
    InvLogit(a) => fast::inv_logit(a),

    Sin(a) => a.sin(); fast::sin(a),
    Cos(a) => a.cos(); fast::cos(a),
    Tan(a) => a.tan(),
    Asin(a) => a.asin(),
    Acos(a) => a.acos(),
    Atan(a) => a.atan(),
    Atan2(a, b) => a.atan2(b),
    Sinh(a) => a.sinh(),
    Cosh(a) => a.cosh(),
    Tanh(a) => a.tanh(); fast::tanh(a),

    LogGamma(a) => libm::lgamma(a),
    LogRising(a, b) => special::ln_rising(a, b),
    LogBeta(a, b) => special::ln_beta(a, b),
    Erf(a) => libm::erf(a),
    Erfc(a) => libm::erfc(a),
    Phi(a) => 0.5 * libm::erfc(-a * FRAC_1_SQRT_2),
    LogPoissonPeak(a) => special::ln_poisson_peak(a),
    LogPhi(a) => special::ln_phi(a),
    LogGammaLower(a, b) => special::ln_gamma_tails(a, b).0,
    LogGammaUpper(a, b) => special::ln_gamma_tails(a, b).1,
    LogBetaTail(a, b, c) => special::ln_beta_tail(a, b, c),
}

impl Primitive {
    /// Whether ordinary arguments can give a value that a float cannot tell from 0, 1 or infinity.
    pub fn is_link(self) -> bool {
        use Primitive::*;
        matches!(self, Exp | ExpM1 | Power | InvLogit | Log1pExp | Phi | Erf | Erfc | Tanh)
    }

    /// Whether it only adds, multiplies or chooses among its arguments.
    pub fn is_arithmetic(self) -> bool {
        use Primitive::*;
        matches!(self, Negate | Add | Subtract | Multiply | Divide | Square | Sqrt)
            || matches!(self, ProductPlus | ProductMinus | MinusProduct | Select | Min | Max)
    }
}
