//! The distributions of scalars: each one's support, density, tails and draws.

use super::functions::logit;
use super::peaked::{self, Factor, is_modest};
use crate::compile::array::Array;
use crate::compile::tails::{ln, ln_1m, ln_1p, ln_chance, ln_chances, ln_counted, ln_width};
use crate::density::primitive::Primitive::*;
use crate::math::{Generator, LN_2PI, elementary};
use rand::RngExt;
use rand_distr::{self as random, Distribution, Open01, StandardNormal};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LN_2, PI};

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
    /// log P(X > x) if `upper`, otherwise log P(X ≤ x).
    pub tail: fn(x: &Array, arguments: &[Array], upper: bool) -> Array,
    pub draw: fn(arguments: &[f64], generator: &mut Generator) -> Option<f64>,
}

fn standard(x: &Array, location: &Array, scale: &Array) -> Array {
    (x - location) * (1.0 / scale)
}

fn flipped(z: Array, upper: bool) -> Array {
    if upper { -z } else { z }
}

/// The lower tail at z of a symmetric distribution, from the tail beyond |z|.
fn symmetric(z: &Array, beyond: Array) -> Array {
    z.below(0.0).select(&beyond, beyond.apply(Log1mExp))
}

/// A tail from the log of the cumulative hazard.
fn by_hazard(log_hazard: Array, upper: bool) -> Array {
    let survival = -log_hazard.exp();
    if upper { survival } else { log_hazard.below(-40.0).select(&log_hazard, survival.apply(Log1mExp)) }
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

fn normal_terms(x: &Array, mean: &Array, sd: &Array) -> Vec<Array> {
    let squares =
        if sd.len() == 1 { (x - mean).square() * (-0.5 / sd.square()) } else { standard(x, mean, sd).square() * -0.5 };
    vec![squares, -0.5 * LN_2PI - sd.ln()]
}

/// ln(high / low), however near or far apart they are.
fn ln_ratio(high: &Array, low: &Array) -> Array {
    high.below(low * 2.0).select(((high - low) / low).apply(Log1p), ln(high) - ln(low))
}

fn log_choose(n: &Array, k: &Array) -> Array {
    -n.apply(Log1p) - (n - k + 1.0).with(LogBeta, k + 1.0)
}

/// Whether the rarer outcome is seldom enough for the textbook formula.
fn has_modest_side(a: &Array, b: &Array) -> bool {
    is_modest(a) || is_modest(b) || is_modest(&a.with(Min, b))
}

fn binomial_terms(x: &Array, n: &Array, p: &Array) -> Vec<Array> {
    let failures = n - x;
    if has_modest_side(x, &failures) {
        [ln_chances(x, &failures, p), vec![log_choose(n, x)]].concat()
    } else {
        peaked::binomial([x, &failures], [&ln(p), &ln_1m(p)])
    }
}

fn poisson_terms(x: &Array, rate: &Factor) -> Vec<Array> {
    if is_modest(x) {
        vec![x.with(Weigh, &rate.ln), -&rate.value, -log_factorial(x)]
    } else {
        peaked::poisson(x, rate, &Factor::of(&1.0.into()))
    }
}

/// The gamma density of `y`, times y^`power`.
fn gamma_terms(y: &Factor, power: f64, shape: &Array, rate: &Array) -> Vec<Array> {
    let rate = Factor::of(rate);
    if is_modest(shape) {
        vec![
            (shape + (power - 1.0)).with(Weigh, &y.ln),
            &y.value * -rate.value,
            shape * rate.ln,
            -shape.apply(LogGamma),
        ]
    } else {
        [peaked::poisson(shape, &rate, y), vec![ln(shape), &y.ln * (power - 1.0)]].concat()
    }
}

fn log_factorial(n: &Array) -> Array {
    (n + 1.0).apply(LogGamma)
}

fn sample<D: Distribution<f64>, E>(distribution: Result<D, E>, generator: &mut Generator) -> Option<f64> {
    distribution.ok().map(|distribution| distribution.sample(generator))
}

fn draw_gamma(shape: f64, generator: &mut Generator) -> Option<f64> {
    sample(random::Gamma::new(shape, 1.0), generator)
}

fn draw_binomial(n: f64, p: f64, generator: &mut Generator) -> Option<f64> {
    (n < 1e15).then(|| random::Binomial::new(n as u64, p).ok())?.map(|binomial| binomial.sample(generator) as f64)
}

fn draw_poisson(rate: f64, generator: &mut Generator) -> Option<f64> {
    if rate == 0.0 { Some(0.0) } else { sample(random::Poisson::new(rate), generator) }
}

fn unit(generator: &mut Generator) -> f64 {
    generator.sample(Open01)
}

pub static NORMAL: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| normal_terms(x, &a[0], &a[1]),
    tail: |x, a, upper| flipped(standard(x, &a[0], &a[1]), upper).apply(LogPhi),
    draw: |a, g| Some(a[0] + a[1] * g.sample::<f64, _>(StandardNormal)),
};

pub static STUDENT_T: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| {
        /// So many degrees of freedom give the normal distribution to the last digit.
        const ENDLESS: f64 = 1e100;
        let df = a[0].with(Min, ENDLESS);
        let level = (&df * 0.5).with(LogRising, 0.5) - 0.5 * (&df * PI).ln();
        vec![(standard(x, &a[1], &a[2]).square() * (1.0 / &df)).apply(Log1p) * ((df + 1.0) * -0.5), level, -a[2].ln()]
    },
    tail: |x, a, upper| {
        let z = flipped(standard(x, &a[1], &a[2]), upper);
        symmetric(&z, beta_tail(&(&a[0] * 0.5), &0.5.into(), a[0].ln() - 2.0 * z.apply(Abs).ln(), false) - LN_2)
    },
    draw: |a, g| Some(a[1] + a[2] * sample(random::StudentT::new(a[0]), g)?),
};

pub static CAUCHY: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| vec![-standard(x, &a[0], &a[1]).square().apply(Log1p), -(&a[1] * PI).ln()],
    tail: |x, a, upper| {
        let z = flipped(standard(x, &a[0], &a[1]), upper);
        symmetric(&z, (Array::from(1.0).with(Atan2, z.apply(Abs)) / PI).ln())
    },
    draw: |a, g| sample(random::Cauchy::new(a[0], a[1]), g),
};

pub static LAPLACE: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| vec![(x - &a[0]).apply(Abs) * (-1.0 / &a[1]), -(&a[1] * 2.0).ln()],
    tail: |x, a, upper| {
        let z = flipped(standard(x, &a[0], &a[1]), upper);
        symmetric(&z, -LN_2 - z.apply(Abs))
    },
    draw: |a, g| Some(a[0] + a[1] * (unit(g) / unit(g)).ln()),
};

pub static LOGISTIC: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| {
        let near = -standard(x, &a[0], &a[1]).apply(Abs);
        vec![near.apply(Log1pExp) * -2.0, near, -a[1].ln()]
    },
    tail: |x, a, upper| -flipped(standard(x, &a[0], &a[1]), !upper).apply(Log1pExp),
    draw: |a, g| Some(a[0] + a[1] * (1.0 / unit(g) - 1.0).ln()),
};

pub static LOGNORMAL: Univariate = Univariate {
    support: Support::AboveZero,
    terms: |x, a| {
        let log = ln(x);
        [normal_terms(&log, &a[0], &a[1]), vec![-log]].concat()
    },
    tail: |x, a, upper| (NORMAL.tail)(&ln(x), a, upper),
    draw: |a, g| sample(random::LogNormal::new(a[0], a[1]), g),
};

pub static EXPONENTIAL: Univariate = Univariate {
    support: Support::FromZero,
    terms: |x, a| vec![x * -&a[0], ln(&a[0])],
    tail: |x, a, upper| if upper { x * -&a[0] } else { ln_1m(&(x * -&a[0]).exp()) },
    draw: |a, g| sample(random::Exp::new(a[0]), g),
};

pub static GAMMA: Univariate = Univariate {
    support: Support::ShapedFromZero,
    terms: |x, a| gamma_terms(&Factor::of(x), 0.0, &a[0], &a[1]),
    tail: |x, a, upper| gamma_tail(&a[0], x * &a[1], upper),
    draw: |a, g| Some(draw_gamma(a[0], g)? / a[1]),
};

pub static INV_GAMMA: Univariate = Univariate {
    support: Support::AboveZero,
    terms: |x, a| gamma_terms(&Factor { value: 1.0 / x, ln: -ln(x) }, 2.0, &a[0], &a[1]),
    tail: |x, a, upper| gamma_tail(&a[0], &a[1] / x, !upper),
    draw: |a, g| Some(a[1] / draw_gamma(a[0], g)?),
};

pub static WEIBULL: Univariate = Univariate {
    support: Support::ShapedFromZero,
    terms: |x, a| {
        let log = ln(x) - ln(&a[1]);
        vec![(&a[0] - 1.0).with(Weigh, &log), -(log * &a[0]).exp(), ln(&a[0]) - ln(&a[1])]
    },
    tail: |x, a, upper| by_hazard((ln(x) - ln(&a[1])) * &a[0], upper),
    draw: |a, g| sample(random::Weibull::new(a[1], a[0]), g),
};

pub static HALF_NORMAL: Univariate = Univariate {
    support: Support::FromZero,
    terms: |x, a| [normal_terms(x, &0.0.into(), &a[0]), vec![LN_2.into()]].concat(),
    tail: |x, a, upper| {
        let z = x / &a[0];
        let (beyond, within) = ((-&z).apply(LogPhi) + LN_2, (&z * FRAC_1_SQRT_2).apply(Erf).ln());
        if upper { beyond } else { z.below(1.0).select(within, beyond.apply(Log1mExp)) }
    },
    draw: |a, g| (NORMAL.draw)(&[0.0, a[0]], g).map(f64::abs),
};

pub static HALF_CAUCHY: Univariate = Univariate {
    support: Support::FromZero,
    terms: |x, a| [(CAUCHY.terms)(x, &[0.0.into(), a[0].clone()]), vec![LN_2.into()]].concat(),
    tail: |x, a, upper| (if upper { a[0].with(Atan2, x) } else { x.with(Atan2, &a[0]) } * FRAC_2_PI).ln(),
    draw: |a, g| (CAUCHY.draw)(&[0.0, a[0]], g).map(f64::abs),
};

pub static UNIFORM: Univariate = Univariate {
    support: Support::Between,
    // x × 0 passes on a NaN.
    terms: |x, a| vec![-ln_width(&a[0], &a[1]), x * 0.0],
    tail: |x, a, upper| {
        let (below, above) = (ln_width(&a[0], x), ln_width(x, &a[1]));
        -flipped(above - below, upper).apply(Log1pExp)
    },
    // In halves, so that no width overflows.
    draw: |a, g| Some(2.0 * (0.5 * a[0] + (0.5 * a[1] - 0.5 * a[0]) * unit(g))),
};

pub static LOGUNIFORM: Univariate = Univariate {
    support: Support::Between,
    terms: |x, a| vec![-ln(x), -ln_ratio(&a[1], &a[0]).ln()],
    tail: |x, a, upper| -flipped(ln_ratio(&a[1], x).ln() - ln_ratio(x, &a[0]).ln(), upper).apply(Log1pExp),
    draw: |a, g| (UNIFORM.draw)(&[a[0].ln(), a[1].ln()], g).map(f64::exp),
};

pub static BETA: Univariate = Univariate {
    support: Support::Unit,
    terms: |x, a| {
        let (a, b, ln_x, ln_rest) = (&a[0], &a[1], ln(x), ln_1m(x));
        if has_modest_side(a, b) {
            vec![(a - 1.0).with(Weigh, ln_x), (b - 1.0).with(Weigh, ln_rest), -a.with(LogBeta, b), x * 0.0]
        } else {
            [peaked::binomial([a, b], [&ln_x, &ln_rest]), vec![ln(a) + ln(b) - ln(&(a + b)), -ln_x, -ln_rest]].concat()
        }
    },
    tail: |x, a, upper| beta_tail(&a[0], &a[1], logit(x), upper),
    draw: |a, g| sample(random::Beta::new(a[0], a[1]), g),
};

pub static BERNOULLI: Univariate = Univariate {
    support: Support::Binary,
    terms: |x, a| ln_chance(x, &a[0]),
    tail: |_, a, upper| if upper { ln(&a[0]) } else { ln_1m(&a[0]) },
    draw: |a, g| draw_binomial(1.0, a[0], g),
};

pub static BERNOULLI_LOGIT: Univariate = Univariate {
    support: Support::Binary,
    terms: |x, a| vec![-((1.0 - 2.0 * x) * &a[0]).apply(Log1pExp)],
    tail: |_, a, upper| -flipped(a[0].clone(), upper).apply(Log1pExp),
    draw: |a, g| draw_binomial(1.0, elementary::inv_logit(a[0]), g),
};

pub static BINOMIAL: Univariate = Univariate {
    support: Support::Successes,
    terms: |x, a| binomial_terms(x, &a[0], &a[1]),
    tail: |x, a, upper| beta_tail(&(x + 1.0), &(&a[0] - x), logit(&a[1]), !upper),
    draw: |a, g| draw_binomial(a[0], a[1], g),
};

pub static BINOMIAL_LOGIT: Univariate = Univariate {
    support: Support::Successes,
    terms: |x, a| binomial_terms(x, &a[0], &a[1].apply(InvLogit)),
    tail: |x, a, upper| beta_tail(&(x + 1.0), &(&a[0] - x), a[1].clone(), !upper),
    draw: |a, g| draw_binomial(a[0], elementary::inv_logit(a[1]), g),
};

pub static POISSON: Univariate = Univariate {
    support: Support::Counts,
    terms: |x, a| poisson_terms(x, &Factor { value: a[0].clone(), ln: ln_counted(&a[0], x) }),
    tail: |x, a, upper| gamma_tail(&(x + 1.0), a[0].clone(), !upper),
    draw: |a, g| draw_poisson(a[0], g),
};

pub static POISSON_LOG: Univariate = Univariate {
    support: Support::Counts,
    terms: |x, a| poisson_terms(x, &Factor::from_ln(&a[0])),
    tail: |x, a, upper| gamma_tail(&(x + 1.0), a[0].exp(), !upper),
    draw: |a, g| draw_poisson(a[0].exp(), g),
};

pub static NEG_BINOMIAL_2: Univariate = Univariate {
    support: Support::Counts,
    terms: |x, a| {
        let (mean, phi) = (&a[0], &a[1]);
        let (ln_p, ln_q) = (-ln_1p(&(mean / phi)), -ln_1p(&(phi / mean)));
        if is_modest(x) {
            vec![phi.with(LogRising, x), &ln_p * phi, x.with(Weigh, ln_q), -log_factorial(x)]
        } else {
            [peaked::binomial([phi, x], [&ln_p, &ln_q]), vec![-(x / phi).apply(Log1p)]].concat()
        }
    },
    tail: |x, a, upper| beta_tail(&a[1], &(x + 1.0), ln(&a[1]) - ln(&a[0]), upper),
    draw: |a, g| draw_poisson(draw_gamma(a[1], g)? * a[0] / a[1], g),
};

/// All mass on one number. `categorical` is a mixture of these.
pub static POINT: Univariate = Univariate {
    support: Support::Point,
    terms: |x, _| vec![x * 0.0],
    tail: |x, _, _| x * 0.0,
    draw: |a, _| Some(a[0]),
};
