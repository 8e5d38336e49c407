//! The operations that work element by element, each declared once for data and for lanes.

use super::operand::Operand;
use crate::math::elementary as fast;
use crate::math::lanes::{Lane, each};
use crate::math::{LN_2PI, series, special};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LOG2_E, LOG10_E};

/// Under this the slope of ln Φ(x) is −x to eight digits, and its formula keeps no more.
const FAR_TAIL: f64 = -1e4;

/// Each row is `Name(arguments) => value`, then `; value` where lanes have a SIMD form of their own, and then
/// `=> [slopes]` by each argument, in which `y` is the value. A row with no slopes is level, or is in `plain_slopes`.
macro_rules! primitives {
    ($y:ident; $($name:ident($($arg:ident),+) => $plain:expr $(; $wide:expr)? $(=> [$($slope:expr),+])?,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Primitive { $($name),* }

        impl Primitive {
            #[inline]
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
                        $(let $arg = $arg.fetch(index, memory, constants);)+
                        let result = each!(lane => { $(let $arg = $arg.0[lane];)+ primitives!(@last $plain $(; $wide)?) });
                        memory[out + index] = result;
                    }
                })* }
            }

            #[inline]
            fn has_slopes(self) -> bool {
                match self { $(Primitive::$name => !stringify!($($($slope)+)?).is_empty()),* }
            }

            /// The same, and for each element in turn it adds the `wanted` slopes to the tape.
            #[inline(always)]
            #[allow(unused_variables, unused_assignments)]
            pub(super) fn apply_with_slopes(
                self,
                (out, len, args): (usize, usize, [Operand; 3]),
                (memory, constants): (&mut [Lane], &[f64]),
                (wanted, tape): ([bool; 3], &mut Vec<Lane>),
            ) {
                match self { $(Primitive::$name => primitives!(
                    @slopes (out, len, args, memory, constants, wanted, tape) $y [$($arg),+] [$($arg),+]
                    (primitives!(@last $plain $(; $wide)?)) [$($($slope),+)?]
                ),)* }
            }
        }
    };
    (@slopes $names:tt $y:ident $arguments:tt $pattern:tt $value:tt []) => { () };
    (@slopes ($out:ident, $len:ident, $args:ident, $memory:ident, $constants:ident, $wanted:ident, $tape:ident)
        $y:ident [$($arg:ident),+] $pattern:tt ($value:expr) [$($slope:expr),+]) => {
        for index in 0..$len {
            let [$($arg),+, ..] = $args;
            let given = [$($arg.fetch(index, $memory, $constants)),+];
            let result = each!(l => { let $pattern = primitives!(@lane given l $pattern); $value });
            let mut k = 0;
            $(
                if $wanted[k] {
                    $tape.push(each!(l => {
                        let ($pattern, $y) = (primitives!(@lane given l $pattern), result.0[l]);
                        $slope
                    }));
                }
                k += 1;
            )+
            $memory[$out + index] = result;
        }
    };
    (@lane $given:ident $l:ident [$($arg:ident),+]) => {{ let [$($arg),+] = &$given; [$($arg.0[$l]),+] }};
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

/// The standard normal density, times e^−`shift`.
#[inline(always)]
fn bell(x: f64, shift: f64) -> f64 {
    fast::exp(-0.5 * (x * x + LN_2PI) - shift)
}

/// The share of eᵃ in a sum whose log is `y`.
#[inline(always)]
fn share(a: f64, y: f64) -> f64 {
    if a == f64::NEG_INFINITY { 0.0 } else { fast::exp(a - y) }
}

primitives! {
    y;
    Copy(a) => a,
    Negate(a) => -a,
    Add(a, b) => a + b,
    Subtract(a, b) => a - b,
    Multiply(a, b) => a * b => [b, a],
    Divide(a, b) => a / b => [1.0 / b, -y / b],
    Remainder(a, b) => remainder(a, b) => [1.0, (y - a) / b],
    Power(a, b) => a.powf(b); fast::pow(a, b)
        => [if a == 0.0 { truth(b == 1.0) } else { b * y / a }, if y == 0.0 { 0.0 } else { y * fast::ln(a.abs()) }],
    Square(a) => a * a => [2.0 * a],
    // These three round twice, so that fusing two operations never changes a value.
    ProductPlus(a, b, c) => a * b + c => [b, a],
    ProductMinus(a, b, c) => a * b - c => [b, a],
    MinusProduct(a, b, c) => c - a * b => [-b, -a],
    // Takes 0 × ∞ as 0, as x ln(y) needs.
    Weigh(a, b) => if a == 0.0 { 0.0 } else { a * b } => [b, a],

    Below(a, b) => truth(a < b),
    AtMost(a, b) => truth(a <= b),
    Equal(a, b) => truth(a == b),
    Unequal(a, b) => truth(a != b),
    Not(a) => truth(a == 0.0),
    And(a, b) => truth((a != 0.0) & (b != 0.0)),
    Or(a, b) => truth((a != 0.0) | (b != 0.0)),
    Select(a, b, c) => if a != 0.0 { b } else { c } => [0.0, truth(a != 0.0), truth(a == 0.0)],
    Min(a, b) => if (a < b) | a.is_nan() { a } else { b } => [truth(a < b), 1.0 - truth(a < b)],
    Max(a, b) => if (a > b) | a.is_nan() { a } else { b } => [truth(a > b), 1.0 - truth(a > b)],

    Abs(a) => a.abs() => [1f64.copysign(a)],
    Sign(a) => if a.abs() > 0.0 { 1f64.copysign(a) } else { a },
    Floor(a) => a.floor(),
    Ceil(a) => a.ceil(),
    Round(a) => a.round(),
    Sqrt(a) => a.sqrt() => [0.5 / y],
    // 1 / √(1 + a b²), where `a` is data.
    Shrinkage(a, b) => 1.0 / (1.0 + if a == 0.0 { 0.0 } else { a * b * b }).sqrt()
        => [-0.5 * b * b * y * y * y, if a == 0.0 { 0.0 } else { -a * b * y * y * y }],
    Exp(a) => a.exp(); fast::exp(a) => [y],
    ExpM1(a) => a.exp_m1(); fast::exp_m1(a) => [fast::exp(a)],
    Log(a) => a.ln(); fast::ln(a) => [1.0 / a],
    Log1p(a) => a.ln_1p(); fast::ln_1p(a) => [1.0 / (1.0 + a)],
    // These two object if `a` is under `b`, or vast.
    HastyLog(a, _b) => a.ln(); fast::ln(a) => [1.0 / a],
    HastyLog1p(a, _b) => a.ln_1p(); fast::ln_1p(a) => [1.0 / (1.0 + a)],
    Log2(a) => a.log2(); fast::ln(a) * LOG2_E => [LOG2_E / a],
    Log10(a) => a.log10(); fast::ln(a) * LOG10_E => [LOG10_E / a],
    Log1pExp(a) => fast::ln_1p_exp(a) => [fast::inv_logit(a)],
    Log1mExp(a) => fast::ln_1m_exp(a) => [-share(a, y)],
    LogAddExp(a, b) => fast::ln_add_exp(a, b) => [share(a, y), share(b, y)],
    // ln |eᵃ + c eᵇ|, where c is 1 or −1.
    LogSignedSum(a, b, c) => fast::ln_signed_sum(a, b, c)
        => [share(a, y) * if a < b { c } else { 1.0 }, share(b, y) * if a < b { 1.0 } else { c }, 0.0],
    Deviance(a, b, c) => fast::deviance(a, b, c) => [fast::ln(a) - c + 1.0, 1.0, -a],
    InvLogit(a) => fast::inv_logit(a) => [y * fast::inv_logit(-a)],

    Sin(a) => a.sin(); fast::sin(a) => [fast::cos(a)],
    Cos(a) => a.cos(); fast::cos(a) => [-fast::sin(a)],
    Tan(a) => a.tan() => [1.0 + y * y],
    Asin(a) => a.asin() => [1.0 / (1.0 - a * a).sqrt()],
    Acos(a) => a.acos() => [-1.0 / (1.0 - a * a).sqrt()],
    Atan(a) => a.atan() => [1.0 / (1.0 + a * a)],
    Atan2(a, b) => a.atan2(b) => [b / (a * a + b * b), -a / (a * a + b * b)],
    Sinh(a) => a.sinh() => [a.cosh()],
    Cosh(a) => a.cosh() => [a.sinh()],
    Tanh(a) => a.tanh(); fast::tanh(a) => [1.0 - y * y],

    LogGamma(a) => libm::lgamma(a) => [special::digamma(a)],
    LogRising(a, b) => special::ln_rising(a, b) => [special::digamma_rise(a, b), special::digamma(a + b)],
    LogBeta(a, b) => special::ln_beta(a, b) => [-special::digamma_rise(a, b), -special::digamma_rise(b, a)],
    Erf(a) => libm::erf(a) => [FRAC_2_SQRT_PI * fast::exp(-a * a)],
    Erfc(a) => libm::erfc(a) => [-FRAC_2_SQRT_PI * fast::exp(-a * a)],
    Phi(a) => 0.5 * libm::erfc(-a * FRAC_1_SQRT_2) => [bell(a, 0.0)],
    LogPoissonPeak(a) => special::ln_poisson_peak(a) => [a.ln() - special::digamma(a + 1.0)],
    LogPhi(a) => special::ln_phi(a) => [if a < FAR_TAIL { -a } else { bell(a, y) }],
    LogGammaLower(a, b) => special::ln_gamma_tails(a, b).0
        => [special::by_shape(a, &|a| special::ln_gamma_tails(a, b).0), special::gamma_hazard(a, b, y)],
    LogGammaUpper(a, b) => special::ln_gamma_tails(a, b).1
        => [special::by_shape(a, &|a| special::ln_gamma_tails(a, b).1), -special::gamma_hazard(a, b, y)],
    LogBetaTail(a, b, c) => special::ln_beta_tail(a, b, c) => [
        special::by_shape(a, &|a| special::ln_beta_tail(a, b, c)),
        special::by_shape(b, &|b| special::ln_beta_tail(a, b, c)),
        special::beta_hazard(a, b, c, y)
    ],
    LogScaledBessel(a) => series::ln_scaled_bessel(a)[0] => [series::ln_scaled_bessel(a)[1]],
    LogPassage(a, b) => series::ln_passage(a, b)[0] => [series::ln_passage(a, b)[1], series::ln_passage(a, b)[2]],
    LogSkewTail(a, b) => series::ln_skew_tail(a, b)
        => [series::skew_tail_slopes(a, b, y)[0], series::skew_tail_slopes(a, b, y)[1]],
    LogBetaBinomialTail(a, b, c) => series::ln_beta_binomial_tail(a, b, c) => [
        special::by_shape(a, &|a| series::ln_beta_binomial_tail(a, b, c)),
        special::by_shape(b, &|b| series::ln_beta_binomial_tail(a, b, c)),
        0.0
    ],
}

/// How a primitive's value changes with one argument.
#[derive(Clone, Copy, PartialEq)]
pub enum Slope {
    Level,
    Fixed(i8),
    /// A sign, times another argument.
    Factor(i8, u8),
    Varies,
}

impl Primitive {
    /// The slopes, as far as they are known without computing them.
    #[inline(always)]
    pub fn plain_slopes(self) -> [Slope; 3] {
        use {Primitive::*, Slope::*};
        match self {
            Copy | Add => [Fixed(1); 3],
            Negate => [Fixed(-1); 3],
            Subtract => [Fixed(1), Fixed(-1), Level],
            Multiply | Weigh | ProductPlus => [Factor(1, 1), Factor(1, 0), Fixed(1)],
            ProductMinus => [Factor(1, 1), Factor(1, 0), Fixed(-1)],
            MinusProduct => [Factor(-1, 1), Factor(-1, 0), Fixed(1)],
            Select => [Level, Varies, Varies],
            _ if self.has_slopes() => [Varies; 3],
            _ => [Level; 3],
        }
    }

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
