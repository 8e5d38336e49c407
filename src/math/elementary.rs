//! Elementary functions without branches or tables, so that a loop over them becomes SIMD code.
//!
//! Each is within a few units in the last place, and treats zeros, infinities and NaN as the
//! standard library does.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

/// Adding this rounds a small float to a whole number, which is left in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// What `LN_2` and `FRAC_PI_2` lack of the true constants.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
const FRAC_PI_2_REST: [f64; 2] = [6.123_233_995_736_766e-17, -1.497_384_904_859_169_8e-33];

/// 1/n! for n from 0.
const INVERSE_FACTORIAL: [f64; 18] = {
    let mut table = [1.0; 18];
    let (mut n, mut factorial) = (1, 1.0);
    while n < table.len() {
        factorial *= n as f64;
        table[n] = 1.0 / factorial;
        n += 1;
    }
    table
};

/// Evaluates a polynomial, lowest power first, by Horner's rule.
macro_rules! polynomial {
    ($x:expr; $last:expr) => { $last };
    ($x:expr; $first:expr, $($rest:expr),+) => { f64::mul_add(polynomial!($x; $($rest),+), $x, $first) };
}

/// 2ⁿ, from `n + ROUNDER`.
#[inline(always)]
fn power_of_two(rounded: f64) -> f64 {
    f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52)
}

/// eʳ − 1 for |r| up to ln(2)/2.
#[inline(always)]
fn exp_m1_reduced(r: f64) -> f64 {
    let (c, r2) = (INVERSE_FACTORIAL, r * r);
    let even = polynomial!(r2; c[2], c[4], c[6], c[8], c[10], c[12]);
    let odd = polynomial!(r2; c[3], c[5], c[7], c[9], c[11], c[13]);
    odd.mul_add(r, even).mul_add(r2, r)
}

/// Splits x into n ln(2) + r.
#[inline(always)]
fn reduce(x: f64) -> (f64, f64) {
    let n = x.mul_add(LOG2_E, ROUNDER) - ROUNDER;
    (n, n.mul_add(-LN_2_REST, n.mul_add(-LN_2, x)))
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let (n, r) = reduce(x.clamp(-750.0, 750.0));
    // Two factors, so that results near overflow and underflow come out right.
    let half = n.mul_add(0.5, ROUNDER);
    let (first, second) = (power_of_two(half), power_of_two(n - (half - ROUNDER) + ROUNDER));
    exp_m1_reduced(r).mul_add(first, first) * second
}

/// e^−|x|, no less than 1e-304: quicker than [`exp`] where the result is added to 1.
#[inline(always)]
pub fn exp_decay(x: f64) -> f64 {
    let size = x.abs();
    let (n, r) = reduce(if size > 700.0 { -700.0 } else { -size });
    let scale = power_of_two(n + ROUNDER);
    exp_m1_reduced(r).mul_add(scale, scale)
}

#[inline(always)]
pub fn exp_m1(x: f64) -> f64 {
    let (near, far) = (exp_m1_reduced(x), exp(x) - 1.0);
    if x.abs() < 0.5 * LN_2 { near } else { far }
}

#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const SQRT_HALF: u64 = 0x3fe6_a09e_667f_3bcd;
    const MANTISSA: u64 = (1 << 52) - 1;
    const TWO_52: f64 = 4_503_599_627_370_496.0;
    let subnormal = x < f64::MIN_POSITIVE;
    let bits = if subnormal { x * TWO_52 } else { x }.to_bits();
    let shifted = bits.wrapping_add(1f64.to_bits() - SQRT_HALF);
    let bias = if subnormal { TWO_52 + 1075.0 } else { TWO_52 + 1023.0 };
    let exponent = f64::from_bits(shifted >> 52 | TWO_52.to_bits()) - bias;
    // ln(1 + f) = 2 atanh(s), for 1 + f between √½ and √2.
    let f = f64::from_bits((shifted & MANTISSA).wrapping_add(SQRT_HALF)) - 1.0;
    let s = f / (2.0 + f);
    let (s2, s4) = (s * s, (s * s) * (s * s));
    let even = polynomial!(s4; 2.0 / 3.0, 2.0 / 7.0, 2.0 / 11.0, 2.0 / 15.0, 2.0 / 19.0);
    let odd = polynomial!(s4; 2.0 / 5.0, 2.0 / 9.0, 2.0 / 13.0, 2.0 / 17.0, 2.0 / 21.0);
    let near_one = s.mul_add(odd.mul_add(s2, even).mul_add(s2, -f), f);
    let value = exponent.mul_add(LN_2, exponent.mul_add(LN_2_REST, near_one));
    let low = if x == 0.0 { f64::NEG_INFINITY } else { f64::NAN };
    let high = if x < f64::INFINITY { value } else { x };
    if x > 0.0 { high } else { low }
}

#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    let lost = (x - (sum - 1.0)) / sum;
    ln(sum) + if lost.abs() < 1.0 { lost } else { 0.0 }
}

/// ln(1 + eˣ)
#[inline(always)]
pub fn ln_1p_exp(x: f64) -> f64 {
    ln_1p(exp(-x.abs())) + if x > 0.0 { x } else { 0.0 }
}

/// ln(eᵃ + eᵇ)
#[inline(always)]
pub fn ln_add_exp(a: f64, b: f64) -> f64 {
    let gap = if a == b { 0.0 } else { a - b };
    ln_1p(exp(-gap.abs())) + if a > b { a } else { b }
}

/// ln(1 + c e^−gap), where c is 1 or −1.
#[inline(always)]
fn ln_1p_decay(gap: f64, c: f64) -> f64 {
    let (decay, is_near) = (c * exp(-gap), (c < 0.0) & (gap < 0.5 * LN_2));
    let sum = if is_near { -exp_m1_reduced(-gap) } else { 1.0 + decay };
    let lost = (decay - (sum - 1.0)) / sum;
    ln(sum) + if is_near { 0.0 } else { lost }
}

/// ln(1 − eˣ), for x up to 0.
#[inline(always)]
pub fn ln_1m_exp(x: f64) -> f64 {
    if x > 0.0 { f64::NAN } else { ln_1p_decay(-x, -1.0) }
}

/// ln |eᵃ + c eᵇ|, where c is 1 or −1.
#[inline(always)]
pub fn ln_signed_sum(a: f64, b: f64, c: f64) -> f64 {
    let gap = if a == b { 0.0 } else { a - b };
    ln_1p_decay(gap.abs(), c) + if a > b { a } else { b }
}

/// k ln(k / mean) + mean − k, from the mean's `excess` over k and its log. Near k the two parts cancel, so there it
/// is a series (Loader, "Fast and Accurate Computation of Binomial Probabilities", 2000).
#[inline(always)]
pub fn deviance(k: f64, excess: f64, ln_mean: f64) -> f64 {
    /// Up to this, eight terms of the series reach the last digit.
    const NEAR: f64 = 0.1;
    let s = excess / (2.0 * k + excess);
    let s2 = s * s;
    let odd =
        polynomial!(s2; 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0, 2.0 / 15.0, 2.0 / 17.0);
    let (near, far) = (s * (excess - k * s2 * odd), k * (ln(k) - ln_mean) + excess);
    let value = if s.abs() < NEAR { near } else { far };
    if (k == 0.0) | (excess == f64::INFINITY) { excess } else { value }
}

#[inline(always)]
pub fn inv_logit(x: f64) -> f64 {
    let decay = exp(-x.abs());
    (if x < 0.0 { decay } else { 1.0 }) / (1.0 + decay)
}

#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    let decay = exp_m1(-2.0 * x.abs());
    (decay / (2.0 + decay)).copysign(x)
}

/// xʸ. The relative error grows with |y ln x|, to 1e-13 at the edge of overflow. Unlike the standard library, it
/// takes −0 as 0, and gives NaN for −1 to an infinite power and for −∞ to a fraction.
#[inline(always)]
pub fn pow(x: f64, y: f64) -> f64 {
    let size = exp(y * ln(x.abs()));
    let signed = if (0.5 * y).floor() == 0.5 * y { size } else { -size };
    let of_negative = if y.floor() == y { signed } else { f64::NAN };
    let value = if x < 0.0 { of_negative } else { size };
    if (y == 0.0) | (x == 1.0) { 1.0 } else { value }
}

/// sin(x + quarter_turns × π/2). Past 1e15, where floats are over a tenth of a radian apart, it is
/// merely some value from −1 to 1.
#[inline(always)]
fn turned_sine(x: f64, quarter_turns: u64) -> f64 {
    let rounded = x.mul_add(FRAC_2_PI, ROUNDER);
    let n = rounded - ROUNDER;
    let r = n.mul_add(-FRAC_PI_2_REST[0], n.mul_add(-FRAC_PI_2, x));
    let r = n.mul_add(-FRAC_PI_2_REST[1], r).clamp(-1.0, 1.0);
    let (c, r2) = (INVERSE_FACTORIAL, -r * r);
    let sine = polynomial!(r2; c[3], c[5], c[7], c[9], c[11], c[13], c[15], c[17]).mul_add(r2 * r, r);
    let cosine = polynomial!(r2; 1.0, c[2], c[4], c[6], c[8], c[10], c[12], c[14], c[16]);
    let quadrant = rounded.to_bits().wrapping_add(quarter_turns);
    let value = if quadrant & 1 == 0 { sine } else { cosine };
    f64::from_bits(value.to_bits() ^ (quadrant & 2) << 62)
}

#[inline(always)]
pub fn sin(x: f64) -> f64 {
    turned_sine(x, 0)
}

#[inline(always)]
pub fn cos(x: f64) -> f64 {
    turned_sine(x, 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    type Function = fn(f64) -> f64;
    const PAIRS: [(&str, Function, Function); 7] = [
        ("exp", exp, f64::exp),
        ("exp_m1", exp_m1, f64::exp_m1),
        ("ln", ln, f64::ln),
        ("ln_1p", ln_1p, f64::ln_1p),
        ("tanh", tanh, f64::tanh),
        ("sin", sin, f64::sin),
        ("cos", cos, f64::cos),
    ];

    fn agree(ours: f64, exact: f64, tolerance: f64) -> bool {
        ours == exact || ours.is_nan() && exact.is_nan() || (ours - exact).abs() <= tolerance * exact.abs() + 1e-323
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 20_000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn match_the_standard_library(mantissa in -10.0..10.0, power in -12..9, y in -20.0..20.0) {
            let x: f64 = mantissa * 10f64.powi(power);
            for (name, ours, exact) in PAIRS {
                prop_assert!(agree(ours(x), exact(x), 1e-15), "{name}({x})");
            }
            prop_assert!(agree(pow(x, y), x.powf(y), 2e-13));
            prop_assert!(agree(pow(x, y.round()), x.powf(y.round()), 2e-13));
        }
    }

    #[test]
    fn edges_match_the_standard_library() {
        let infinity = f64::INFINITY;
        for x in [0.0, 1.0, -1.0, 5e-324, 1e-310, 709.7, 709.8, -745.0, -746.0, infinity, -infinity, f64::NAN] {
            for (name, ours, exact) in PAIRS {
                assert!(agree(ours(x), exact(x), 1e-15), "{name}({x})");
            }
        }
        assert_eq!(ln_add_exp(-infinity, -infinity), -infinity);
        assert_eq!((pow(0.0, 0.0), pow(0.0, 2.5), pow(0.0, -1.0)), (1.0, 0.0, infinity));
    }
}
