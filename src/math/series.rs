//! The sums and integrals behind the rarer distributions, in log space.

use super::elementary::ln_1m_exp;
use super::special::{ln_beta, ln_phi, ln_rising};
use super::{LN_2PI, LOST_TERM};
use std::f64::consts::{FRAC_PI_2, LN_2, PI};

/// ln I₀(x) − x, and its slope (Abramowitz and Stegun 9.6.12 and 9.7.1).
pub fn ln_scaled_bessel(x: f64) -> [f64; 2] {
    /// From here the asymptotic series reaches a float's last digit.
    const LARGE: f64 = 20.0;

    let (mut term, mut sum, mut moment) = (1.0, 1.0, 0.0);
    for k in (1..40).map(f64::from) {
        term *= if x < LARGE { (0.5 * x / k).powi(2) } else { (2.0 * k - 1.0).powi(2) / (8.0 * k) / x };
        (sum, moment) = (sum + term, moment + k * term);
        if term < LOST_TERM * sum {
            break;
        }
    }
    match x {
        0.0 => [0.0, -1.0],
        ..LARGE => [sum.ln() - x, 2.0 * moment / (sum * x) - 1.0],
        _ => [sum.ln() - 0.5 * (LN_2PI + x.ln()), -(moment / sum + 0.5) / x],
    }
}

/// Before this time a passage is summed over images, and after it over waves. Five terms each way are then exact.
const EARLY: f64 = 0.5;

/// The images' sum, against the term with no wall, and the sum's slopes by the time and by the distance.
fn images(time: f64, distance: f64) -> [f64; 3] {
    (-5..=5).map(|k| 2.0 * f64::from(k)).fold([0.0; 3], |[sum, by_time, by_distance], shift| {
        let (place, fall) = (distance + shift, shift * (distance + 0.5 * shift) / time);
        let weight = if shift == 0.0 { 1.0 } else { (-fall).exp() };
        if weight == 0.0 {
            return [sum, by_time, by_distance];
        }
        [
            sum + place * weight,
            by_time + place * weight * fall / time,
            by_distance + weight * (1.0 - place * shift / time),
        ]
    })
}

/// The log density of the time at which a unit diffusion with no drift has gone `distance`, before going 1 − `distance`
/// the other way; and its slopes by both (Navarro and Fuss 2009).
pub fn ln_passage(time: f64, distance: f64) -> [f64; 3] {
    if time < EARLY {
        let ([sum, by_time, by_distance], fall) = (images(time, distance), 0.5 * distance * distance / time);
        let value = sum.ln() - fall - 0.5 * LN_2PI - 1.5 * time.ln();
        return [value, by_time / sum + (fall - 1.5) / time, by_distance / sum - distance / time];
    }
    let rate = 0.5 * PI * PI;
    let [sum, by_time, by_distance] = (1..=5).map(f64::from).fold([0.0; 3], |[sum, by_time, by_distance], k| {
        let (weight, (sine, cosine)) = (k * (rate * time * (1.0 - k * k)).exp(), (k * PI * distance).sin_cos());
        [sum + weight * sine, by_time - rate * k * k * weight * sine, by_distance + k * PI * weight * cosine]
    });
    [(PI * sum).ln() - rate * time, by_time / sum, by_distance / sum]
}

/// The chance that such a path, which took this time with no wall behind it, never touched that wall.
pub fn clear_of_wall(time: f64, distance: f64) -> f64 {
    match time {
        ..EARLY => images(time, distance)[0] / distance,
        f64::INFINITY => 0.0,
        _ => {
            (ln_passage(time, distance)[0] + 0.5 * (distance * distance / time + LN_2PI) + 1.5 * time.ln()).exp()
                / distance
        }
    }
}

/// The log distribution function of a standard skew normal.
///
/// For z ≤ 0 it is the integral from `alpha` on of exp(−z²(1 + u²)/2) / (π(1 + u²)) (Owen 1956), which is taken here by the
/// double exponential rule.
pub fn ln_skew_tail(z: f64, alpha: f64) -> f64 {
    const STEPS_PER_UNIT: i32 = 40;
    const UNITS: i32 = 4;

    if z > 0.0 {
        return ln_1m_exp(ln_skew_tail(-z, -alpha));
    } else if z == f64::NEG_INFINITY {
        return z;
    } else if alpha < 0.0 {
        let whole = LN_2 + ln_phi(z);
        return whole + ln_1m_exp(ln_skew_tail(z, -alpha) - whole);
    }
    let (scale, step) = (1.0 / (z * z * alpha - z + 1.0 / (1.0 + alpha)), 1.0 / f64::from(STEPS_PER_UNIT));
    let term = |t: f64| {
        let past = scale * (FRAC_PI_2 * t.sinh()).exp();
        past * t.cosh() * (-z * z * past * (alpha + 0.5 * past)).exp() / (1.0 + (alpha + past).powi(2))
    };
    let sum: f64 = (-UNITS * STEPS_PER_UNIT..=UNITS * STEPS_PER_UNIT).map(|k| term(step * f64::from(k))).sum();
    (0.5 * step * sum).ln() - 0.5 * z * z * (1.0 + alpha * alpha)
}

/// The slopes of that function, whose value is `ln_tail`.
pub fn skew_tail_slopes(z: f64, alpha: f64, ln_tail: f64) -> [f64; 2] {
    let (by_z, spread) = (LN_2 - 0.5 * (z * z + LN_2PI) + ln_phi(alpha * z), 1.0 + alpha * alpha);
    [(by_z - ln_tail).exp(), -(-0.5 * z * z * spread - ln_tail).exp() / (PI * spread)]
}

/// An instruction has three arguments, so two whole numbers under this one share a float.
pub const MOST_TRIALS: f64 = (1 << 26) as f64;

/// log P(X ≤ k) for a beta-binomial, where `counts` is n × [`MOST_TRIALS`] + k.
pub fn ln_beta_binomial_tail(a: f64, b: f64, counts: f64) -> f64 {
    /// A sum past this is moved into its logarithm, long before it could overflow.
    const VAST: f64 = 1e100;

    let (n, k) = ((counts / MOST_TRIALS).floor(), counts % MOST_TRIALS);
    let up_to = |k: f64, a: f64, b: f64| {
        let ways = -n.ln_1p() - ln_beta(n - k + 1.0, k + 1.0);
        let (mut level, mut term, mut sum) =
            (ways + ln_rising(a, k) + ln_rising(b, n - k) - ln_rising(a + b, n), 1.0, 1.0);
        for j in (1..=k as u32).rev().map(f64::from) {
            term *= j / (n - j + 1.0) * (n - j + b) / (j - 1.0 + a);
            sum += term;
            if sum > VAST {
                (level, term, sum) = (level + sum.ln(), term / sum, 1.0);
            }
        }
        level + sum.ln()
    };
    if !(a > 0.0 && b > 0.0 && (0.0..n).contains(&k) && n < MOST_TRIALS) {
        return f64::NAN;
    }
    Some(up_to(k, a, b)).filter(|own| *own < -LN_2).unwrap_or_else(|| ln_1m_exp(up_to(n - k - 1.0, b, a)))
}
