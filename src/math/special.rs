//! Special functions in log space, accurate where the plain values would underflow.

use super::elementary::{deviance, inv_logit, ln_1m_exp, ln_1p_exp};
use super::{LN_2PI, LOST_TERM};
use libm::{erfc, lgamma};
use std::f64::consts::{FRAC_1_SQRT_2, PI};

/// Series and continued fractions take about √shape terms near the mean.
const MAX_TERMS: u32 = 200_000;

/// From this shape on, a tail is within 1e-10 of Barndorff-Nielsen's form, and a series would be too long.
const VAST_SHAPE: f64 = 1e6;

/// Under this shape nearly all the mass is next to 0, and the rest would be lost in 1 less that.
const TINY_SHAPE: f64 = 1e-3;

/// From these on, the asymptotic series below give ln Γ to its last digit, and ψ to some twelve.
const STIRLING_FROM: f64 = 30.0;
const DIGAMMA_FROM: f64 = 8.0;

/// The log of the standard normal distribution function.
pub fn ln_phi(x: f64) -> f64 {
    /// A little further out, `erfc` underflows.
    const FAR_TAIL: f64 = -35.0;

    if x > 0.0 {
        (-0.5 * erfc(x * FRAC_1_SQRT_2)).ln_1p()
    } else if x > FAR_TAIL {
        (0.5 * erfc(-x * FRAC_1_SQRT_2)).ln()
    } else {
        // Mills' ratio: 1 − 1/x² + 3/x⁴ − 15/x⁶ + ...
        let series = (1..8).rev().fold(1.0, |sum, k| 1.0 - f64::from(2 * k - 1) * sum / (x * x));
        -0.5 * (x * x + LN_2PI) - (-x).ln() + series.ln()
    }
}

/// What Stirling's formula lacks of ln Γ(x), for x from [`STIRLING_FROM`].
fn stirling_rest(x: f64) -> f64 {
    let r = 1.0 / (x * x);
    (1.0 / 12.0 - r * (1.0 / 360.0 - r * (1.0 / 1260.0 - r / 1680.0))) / x
}

/// k ln k − k − ln Γ(k + 1): the log probability of a Poisson count that equals its mean.
pub fn ln_poisson_peak(k: f64) -> f64 {
    match k {
        STIRLING_FROM.. => -0.5 * (k.ln() + LN_2PI) - stirling_rest(k),
        0.0 => 0.0,
        _ => k * (k.ln() - 1.0) - lgamma(k + 1.0),
    }
}

/// The argument r* that makes Φ(r*) the lower tail of a nearly normal distribution (Barndorff-Nielsen 1986). `score`
/// is the standardised distance from the centre, and `bend` is the limit there of the correction.
fn normal_argument(deviance: f64, score: f64, bend: f64) -> f64 {
    /// Nearer to the centre, the correction would be lost in rounding.
    const CENTRAL: f64 = 1e-4;
    let root = (2.0 * deviance).sqrt().copysign(score);
    root + if root.abs() < CENTRAL { bend } else { (score / root).ln() / root }
}

/// ln Γ(x + n) − ln Γ(x), without cancellation at large x.
pub fn ln_rising(x: f64, n: f64) -> f64 {
    if n == 0.0 && x >= 0.0 {
        0.0
    } else if x >= STIRLING_FROM && n >= 0.0 {
        (x - 0.5) * (n / x).ln_1p() + n * ((x + n).ln() - 1.0) + stirling_rest(x + n) - stirling_rest(x)
    } else {
        lgamma(x + n) - lgamma(x)
    }
}

/// The same for a tiny n, to its last digits.
fn ln_slight_rise(x: f64, n: f64) -> f64 {
    const STEPS: u8 = 100;
    let steps: f64 = (0..STEPS).map(|step| (n / (x + f64::from(step))).ln_1p()).sum();
    n * digamma(x + f64::from(STEPS) + 0.5 * n) - steps
}

/// The log of a lower tail under a tiny shape, less its first term's: ln(1 + shape Σ cₖ / (shape + k)), where each cₖ is
/// `ratio(k)` times the last.
fn ln_tiny_series(shape: f64, ratio: impl Fn(f64) -> f64) -> f64 {
    let terms = (1..64).map(f64::from).scan(1.0, |term, k| {
        *term *= ratio(k);
        Some(*term / (shape + k))
    });
    (shape * terms.sum::<f64>()).ln_1p()
}

pub fn ln_beta(a: f64, b: f64) -> f64 {
    let (small, large) = if a < b { (a, b) } else { (b, a) };
    lgamma(small) - ln_rising(large, small)
}

/// 1 / (first + a₁ / (b₁ + a₂ / ...)) by Lentz's method, where `term(n)` gives aₙ and bₙ.
fn continued_fraction(first: f64, term: impl Fn(u32) -> (f64, f64)) -> f64 {
    /// What stands in for a divisor of 0.
    const TINY: f64 = 1e-300;
    /// A factor this near to 1 differs from it only in the last digit.
    const SETTLED: f64 = 3e-16;

    let nonzero = |x: f64| if x.abs() < TINY { TINY } else { x };
    let (mut c, mut d) = (1e300, 1.0 / nonzero(first));
    let mut value = d;
    for n in 1..MAX_TERMS {
        let (a, b) = term(n);
        d = 1.0 / nonzero(b + a * d);
        c = nonzero(b + a / c);
        value *= c * d;
        if (c * d - 1.0).abs() < SETTLED || value.is_nan() {
            return value;
        }
    }
    f64::NAN
}

/// The standard normal quantile, to about ten digits, by Newton's method on the log of the nearer tail.
pub fn normal_quantile(share: f64) -> f64 {
    let goal = share.min(1.0 - share).ln();
    let step = |x: f64, _| x - (ln_phi(x) - goal) * (ln_phi(x) + 0.5 * (x * x + LN_2PI)).exp();
    (0..6).fold(-(-2.0 * goal).sqrt(), step).abs().copysign(share - 0.5)
}

/// The logs of the regularised incomplete gamma functions, P(a, x) and Q(a, x).
pub fn ln_gamma_tails(a: f64, x: f64) -> (f64, f64) {
    if !(a >= 0.0 && x >= 0.0 && a.is_finite()) {
        return (f64::NAN, f64::NAN);
    }
    if x == f64::INFINITY || a == 0.0 {
        return (0.0, f64::NEG_INFINITY);
    }
    if a < TINY_SHAPE && x < a + 1.0 {
        let lower = a * x.ln() - ln_slight_rise(1.0, a) + ln_tiny_series(a, |k| -x / k);
        return (lower, ln_1m_exp(lower));
    }
    let deviance = deviance(a, x - a, x.ln());
    if a >= VAST_SHAPE && x > 0.0 {
        let z = normal_argument(deviance, (x - a) / a.sqrt(), 1.0 / (3.0 * a.sqrt()));
        return (ln_phi(z), ln_phi(-z));
    }
    // xᵃ e⁻ˣ / Γ(a + 1)
    let front = ln_poisson_peak(a) - deviance;
    if x < a + 1.0 {
        let (mut term, mut sum) = (1.0, 1.0);
        for n in 1..MAX_TERMS {
            term *= x / (a + f64::from(n));
            sum += term;
            if term < LOST_TERM * sum {
                let lower = (front + sum.ln()).min(0.0);
                return (lower, ln_1m_exp(lower));
            }
        }
        (f64::NAN, f64::NAN)
    } else {
        let fraction = continued_fraction(x + 1.0 - a, |n| {
            let n = f64::from(n);
            (n * (a - n), x + 1.0 - a + 2.0 * n)
        });
        let upper = front + a.ln() + fraction.ln();
        (ln_1m_exp(upper), upper)
    }
}

/// The log of the regularised incomplete beta function at the x whose logit is given.
/// The logit keeps both x and 1 − x exact.
pub fn ln_beta_tail(a: f64, b: f64, logit: f64) -> f64 {
    /// A gamma's tail stands in if it errs by less than this, about what the fraction would lose.
    const GAMMA_ERROR: f64 = 1e-12;
    /// Nearer to an end, the distance would soon lose its digits to underflow.
    const LEAST_DISTANCE: f64 = 1e-290;

    if !(a > 0.0 && b > 0.0) || logit.is_nan() {
        return f64::NAN;
    }
    let (total, ln_x, ln_rest) = (a + b, -ln_1p_exp(-logit), -ln_1p_exp(logit));
    // Beside one vast shape, x is so near an end that the fraction would lose it. The tail is then a gamma's.
    let by_gamma = |modest: f64, vast: f64, distance: f64| {
        let error = (1.0 + modest) * distance.max((1.0 + modest) / vast).powi(2);
        (error < GAMMA_ERROR && distance > LEAST_DISTANCE)
            .then(|| ln_gamma_tails(modest, (vast + 0.5 * (modest - 1.0)) * distance))
    };
    if let Some(tail) = by_gamma(a, b, -ln_rest).map(|own| own.0).or_else(|| by_gamma(b, a, -ln_x).map(|own| own.1)) {
        return tail;
    }
    let excess = if logit < 0.0 { total * inv_logit(logit) - a } else { b - total * inv_logit(-logit) };
    let deviance = deviance(a, excess, total.ln() + ln_x) + deviance(b, -excess, total.ln() + ln_rest);
    if a.min(b) >= VAST_SHAPE && logit.is_finite() {
        let spread = (a / total * b).sqrt();
        return ln_phi(normal_argument(deviance, excess / spread, (b - a) / total / (3.0 * spread)));
    }
    // xᵃ (1 − x)ᵇ Γ(a + b) / (Γ(a + 1) Γ(b + 1))
    let front = ln_poisson_peak(a) + ln_poisson_peak(b) - ln_poisson_peak(total) - deviance - total.ln();
    let direct = |a: f64, b: f64, logit: f64| {
        let x = inv_logit(logit);
        if a < TINY_SHAPE {
            let first = -a * ln_1p_exp(-logit) + ln_slight_rise(b, a) - ln_slight_rise(1.0, a);
            return first + ln_tiny_series(a, |k| (k - b) * x / k);
        }
        let fraction = continued_fraction(1.0, |n| {
            let (m, reach) = (f64::from(n / 2), a + f64::from(n));
            let top = if n % 2 == 0 { m * (b - m) } else { -(a + m) * (a + b + m) };
            (top * x / (reach * (reach - 1.0)), 1.0)
        });
        front + b.ln() + fraction.ln()
    };
    if logit < ((a + 1.0) / (b + 1.0)).ln() { direct(a, b, logit) } else { ln_1m_exp(direct(b, a, -logit)) }
}

/// ψ(x) − ln x, for x from [`DIGAMMA_FROM`].
fn digamma_rest(x: f64) -> f64 {
    let r = 1.0 / (x * x);
    -0.5 / x - r * (1.0 / 12.0 - r * (1.0 / 120.0 - r * (1.0 / 252.0 - r * (1.0 / 240.0 - r / 132.0))))
}

/// ψ(x), the slope of ln |Γ(x)|.
pub fn digamma(mut x: f64) -> f64 {
    if x < 0.0 {
        return digamma(1.0 - x) - PI / (PI * x).tan();
    }
    let mut steps = 0.0;
    while x < DIGAMMA_FROM {
        (steps, x) = (steps + 1.0 / x, x + 1.0);
    }
    x.ln() + digamma_rest(x) - steps
}

/// ψ(x + n) − ψ(x), without cancellation at large x.
pub fn digamma_rise(x: f64, n: f64) -> f64 {
    match n {
        0.0 => 0.0,
        0.0.. if x >= DIGAMMA_FROM => (n / x).ln_1p() + digamma_rest(x + n) - digamma_rest(x),
        _ => digamma(x + n) - digamma(x),
    }
}

/// The slope of a log tail by a shape, which has no closed form. The step is a small share of the shape's own spread.
pub fn by_shape(shape: f64, tail: &dyn Fn(f64) -> f64) -> f64 {
    let step = 1e-4 * shape.min(shape.sqrt());
    (tail(shape + step) - tail(shape - step)) / (2.0 * step)
}

/// The gamma density at x, over the tail whose log is given.
pub fn gamma_hazard(a: f64, x: f64, ln_tail: f64) -> f64 {
    (ln_poisson_peak(a) - deviance(a, x - a, x.ln()) + (a / x).ln() - ln_tail).exp()
}

/// The density of a beta variate's logit, over the tail whose log is given.
pub fn beta_hazard(a: f64, b: f64, logit: f64, ln_tail: f64) -> f64 {
    (-a * ln_1p_exp(-logit) - b * ln_1p_exp(logit) - ln_beta(a, b) - ln_tail).exp()
}
