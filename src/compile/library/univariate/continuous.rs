//! The continuous distributions.

use super::sampling::*;
use super::{Support, Univariate, beta_tail, flipped, gamma_tail, has_modest_side};
use crate::compile::array::Array;
use crate::compile::library::peaked::{self, Factor, is_modest};
use crate::compile::tails::{difference, ln, ln_1m, ln_width, logit};
use crate::density::primitive::Primitive::*;
use crate::math::LN_2PI;
use rand_distr as random;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LN_2, PI};

fn standard(x: &Array, location: &Array, scale: &Array) -> Array {
    let inverse = if let Some((Exp, [ln])) = scale.as_map() { (-ln).exp() } else { 1.0 / scale };
    (x - location) * inverse
}

/// The lower tail at z of a symmetric distribution, from the tail beyond |z|.
fn symmetric(z: &Array, beyond: Array) -> Array {
    z.below(0.0).select(&beyond, beyond.apply(Log1mExp))
}

/// A tail from the log of the cumulative hazard.
fn by_hazard(log_hazard: Array, upper: bool) -> Array {
    /// The log of a hazard so small that it is the lower tail to the last digit.
    const TINY: f64 = -40.0;
    let survival = -log_hazard.exp();
    if upper { survival } else { log_hazard.below(TINY).select(&log_hazard, survival.apply(Log1mExp)) }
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

fn normal_tail(x: &Array, a: &[Array], upper: bool) -> Array {
    flipped(standard(x, &a[0], &a[1]), upper).apply(LogPhi)
}

fn laplace_tail(x: &Array, a: &[Array], upper: bool) -> Array {
    let z = flipped(standard(x, &a[0], &a[1]), upper);
    symmetric(&z, -LN_2 - z.apply(Abs))
}

/// 1 − x, to its last digit.
fn rest(x: &Array) -> Array {
    difference(&1.0.into(), x).unwrap_or_else(|| 1.0 - x)
}

/// The shapes of a beta distribution, from its mean and their sum.
pub fn beta_shapes(a: &[Array]) -> [Array; 2] {
    [&a[0] * &a[1], rest(&a[0]) * &a[1]]
}

pub static NORMAL: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| normal_terms(x, &a[0], &a[1]),
    tail: Some(normal_tail),
    draw: |a, g| Some(a[0] + a[1] * draw_normal(g)),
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
    tail: Some(|x, a, upper| {
        let z = flipped(standard(x, &a[1], &a[2]), upper);
        symmetric(&z, beta_tail(&(&a[0] * 0.5), &0.5.into(), a[0].ln() - 2.0 * z.apply(Abs).ln(), false) - LN_2)
    }),
    draw: |a, g| Some(a[1] + a[2] * draw_student(a[0], g)?),
};

pub static CAUCHY: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| vec![-standard(x, &a[0], &a[1]).square().apply(Log1p), -(&a[1] * PI).ln()],
    tail: Some(|x, a, upper| {
        let z = flipped(standard(x, &a[0], &a[1]), upper);
        symmetric(&z, (Array::from(1.0).with(Atan2, z.apply(Abs)) / PI).ln())
    }),
    draw: |a, g| sample(random::Cauchy::new(a[0], a[1]), g),
};

pub static LAPLACE: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| vec![(x - &a[0]).apply(Abs) * (-1.0 / &a[1]), -(&a[1] * 2.0).ln()],
    tail: Some(laplace_tail),
    draw: |a, g| Some(a[0] + a[1] * (unit(g) / unit(g)).ln()),
};

pub static LOGISTIC: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| {
        let near = -standard(x, &a[0], &a[1]).apply(Abs);
        vec![near.apply(Log1pExp) * -2.0, near, -a[1].ln()]
    },
    tail: Some(|x, a, upper| -flipped(standard(x, &a[0], &a[1]), !upper).apply(Log1pExp)),
    draw: |a, g| Some(a[0] + a[1] * (1.0 / unit(g) - 1.0).ln()),
};

pub static LOGNORMAL: Univariate = Univariate {
    support: Support::AboveZero,
    terms: |x, a| {
        let log = ln(x);
        [normal_terms(&log, &a[0], &a[1]), vec![-log]].concat()
    },
    tail: Some(|x, a, upper| normal_tail(&ln(x), a, upper)),
    draw: |a, g| sample(random::LogNormal::new(a[0], a[1]), g),
};

pub static EXPONENTIAL: Univariate = Univariate {
    support: Support::FromZero,
    terms: |x, a| vec![x * -&a[0], ln(&a[0])],
    tail: Some(|x, a, upper| if upper { x * -&a[0] } else { ln_1m(&(x * -&a[0]).exp()) }),
    draw: |a, g| sample(random::Exp::new(a[0]), g),
};

pub static GAMMA: Univariate = Univariate {
    support: Support::ShapedFromZero,
    terms: |x, a| gamma_terms(&Factor::of(x), 0.0, &a[0], &a[1]),
    tail: Some(|x, a, upper| gamma_tail(&a[0], x * &a[1], upper)),
    draw: |a, g| Some(draw_gamma(a[0], g)? / a[1]),
};

pub static INV_GAMMA: Univariate = Univariate {
    support: Support::AboveZero,
    terms: |x, a| gamma_terms(&Factor { value: 1.0 / x, ln: -ln(x) }, 2.0, &a[0], &a[1]),
    tail: Some(|x, a, upper| gamma_tail(&a[0], &a[1] / x, !upper)),
    draw: |a, g| Some(a[1] / draw_gamma(a[0], g)?),
};

pub static WEIBULL: Univariate = Univariate {
    support: Support::ShapedFromZero,
    terms: |x, a| {
        let log = ln(x) - ln(&a[1]);
        vec![(&a[0] - 1.0).with(Weigh, &log), -(log * &a[0]).exp(), ln(&a[0]) - ln(&a[1])]
    },
    tail: Some(|x, a, upper| by_hazard((ln(x) - ln(&a[1])) * &a[0], upper)),
    draw: |a, g| sample(random::Weibull::new(a[1], a[0]), g),
};

pub static HALF_NORMAL: Univariate = Univariate {
    support: Support::FromZero,
    terms: |x, a| [normal_terms(x, &0.0.into(), &a[0]), vec![LN_2.into()]].concat(),
    tail: Some(|x, a, upper| {
        let z = x / &a[0];
        let (beyond, within) = ((-&z).apply(LogPhi) + LN_2, (&z * FRAC_1_SQRT_2).apply(Erf).ln());
        if upper { beyond } else { z.below(1.0).select(within, beyond.apply(Log1mExp)) }
    }),
    draw: |a, g| (NORMAL.draw)(&[0.0, a[0]], g).map(f64::abs),
};

pub static HALF_CAUCHY: Univariate = Univariate {
    support: Support::FromZero,
    terms: |x, a| [(CAUCHY.terms)(x, &[0.0.into(), a[0].clone()]), vec![LN_2.into()]].concat(),
    tail: Some(|x, a, upper| (if upper { a[0].with(Atan2, x) } else { x.with(Atan2, &a[0]) } * FRAC_2_PI).ln()),
    draw: |a, g| (CAUCHY.draw)(&[0.0, a[0]], g).map(f64::abs),
};

pub static UNIFORM: Univariate = Univariate {
    support: Support::Between,
    // x × 0 passes on a NaN.
    terms: |x, a| vec![-ln_width(&a[0], &a[1]), x * 0.0],
    tail: Some(|x, a, upper| {
        let (below, above) = (ln_width(&a[0], x), ln_width(x, &a[1]));
        -flipped(above - below, upper).apply(Log1pExp)
    }),
    // In halves, so that no width overflows.
    draw: |a, g| Some(2.0 * (0.5 * a[0] + (0.5 * a[1] - 0.5 * a[0]) * unit(g))),
};

pub static LOGUNIFORM: Univariate = Univariate {
    support: Support::Between,
    terms: |x, a| vec![-ln(x), -ln_ratio(&a[1], &a[0]).ln()],
    tail: Some(|x, a, upper| -flipped(ln_ratio(&a[1], x).ln() - ln_ratio(x, &a[0]).ln(), upper).apply(Log1pExp)),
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
    tail: Some(|x, a, upper| beta_tail(&a[0], &a[1], logit(x), upper)),
    draw: |a, g| draw_beta(a[0], a[1], g),
};

pub static BETA_PROPORTION: Univariate = Univariate {
    support: Support::OpenUnit,
    terms: |x, a| (BETA.terms)(x, &beta_shapes(a)),
    tail: Some(|x, a, upper| {
        let [a, b] = beta_shapes(a);
        beta_tail(&a, &b, logit(x), upper)
    }),
    draw: |a, g| draw_beta(a[0] * a[1], (1.0 - a[0]) * a[1], g),
};

pub static GUMBEL: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| {
        let fall = -standard(x, &a[0], &a[1]);
        vec![-fall.exp(), fall, -a[1].ln()]
    },
    tail: Some(|x, a, upper| by_hazard(-standard(x, &a[0], &a[1]), !upper)),
    draw: |a, g| Some(a[0] - a[1] * (-unit(g).ln()).ln()),
};

pub static HALF_STUDENT_T: Univariate = Univariate {
    support: Support::FromZero,
    terms: |x, a| [(STUDENT_T.terms)(x, &[a[0].clone(), 0.0.into(), a[1].clone()]), vec![LN_2.into()]].concat(),
    tail: Some(|x, a, upper| beta_tail(&(&a[0] * 0.5), &0.5.into(), a[0].ln() - 2.0 * (ln(x) - ln(&a[1])), !upper)),
    draw: |a, g| Some(a[1] * draw_student(a[0], g)?.abs()),
};

pub static LOG_LAPLACE: Univariate = Univariate {
    support: Support::AboveZero,
    terms: |x, a| {
        let log = ln(x);
        [(LAPLACE.terms)(&log, a), vec![-log]].concat()
    },
    tail: Some(|x, a, upper| laplace_tail(&ln(x), a, upper)),
    draw: |a, g| (LAPLACE.draw)(a, g).map(f64::exp),
};

pub static SKEW_NORMAL: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| {
        let lean = (standard(x, &a[0], &a[1]) * &a[2]).apply(LogPhi);
        [normal_terms(x, &a[0], &a[1]), vec![lean, LN_2.into()]].concat()
    },
    tail: Some(|x, a, upper| flipped(standard(x, &a[0], &a[1]), upper).with(LogSkewTail, flipped(a[2].clone(), upper))),
    draw: |a, g| {
        let angle = a[2].atan();
        Some(a[0] + a[1] * (angle.sin() * draw_normal(g).abs() + angle.cos() * draw_normal(g)))
    },
};

pub static VON_MISES: Univariate = Univariate {
    support: Support::Circle,
    // cos − 1 by the half angle, which keeps its digits under a large kappa.
    terms: |x, a| vec![((x - &a[0]) * 0.5).apply(Sin).square() * (&a[1] * -2.0), -LN_2PI - a[1].apply(LogScaledBessel)],
    tail: None,
    draw: |a, g| {
        let (sine, cosine) = (a[0] + draw_turn(a[1], g)).sin_cos();
        Some(sine.atan2(cosine))
    },
};

/// The arguments are the boundary, the delay, the bias and the drift.
pub static WIENER: Univariate = Univariate {
    support: Support::Delayed,
    terms: |x, a| {
        let (time, distance) = (x - &a[1], rest(&a[2]));
        let driftless = (&time / a[0].square()).with(LogPassage, &distance);
        vec![driftless, &a[3] * &a[0] * distance, time * (a[3].square() * -0.5), a[0].ln() * -2.0]
    },
    tail: None,
    draw: |a, g| Some((a[1] + a[0] * (a[0] * draw_passage(1.0 - a[2], (a[3] * a[0]).abs(), g))).max(a[1].next_up())),
};

/// The log of a gamma variate with rate 1, which is finite where the variate would round to 0. It is only drawn.
pub static LOG_GAMMA: Univariate = Univariate {
    support: Support::Line,
    terms: |x, a| vec![x * &a[0], -x.exp(), -a[0].apply(LogGamma)],
    tail: None,
    draw: |a, g| draw_log_gamma(a[0], g),
};
