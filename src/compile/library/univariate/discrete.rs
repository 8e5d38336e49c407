//! The distributions of counts.

use super::sampling::*;
use super::{Support, Univariate, beta_tail, flipped, gamma_tail, has_modest_side, log_factorial};
use crate::compile::array::Array;
use crate::compile::library::peaked::{self, Factor, is_modest};
use crate::compile::tails::{ln, ln_1m, ln_1p, ln_chance, ln_chances, ln_counted, logit};
use crate::density::primitive::Primitive::*;
use crate::math::elementary;
use crate::math::series::MOST_TRIALS;

fn log_choose(n: &Array, k: &Array) -> Array {
    -n.apply(Log1p) - (n - k + 1.0).with(LogBeta, k + 1.0)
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

/// `ln_p` and `ln_q` are the logs of phi's and the mean's shares of their sum.
fn negative_binomial_terms(x: &Array, phi: &Array, [ln_p, ln_q]: [Array; 2]) -> Vec<Array> {
    if is_modest(x) {
        vec![phi.with(LogRising, x), &ln_p * phi, x.with(Weigh, ln_q), -log_factorial(x)]
    } else {
        [peaked::binomial([phi, x], [&ln_p, &ln_q]), vec![-(x / phi).apply(Log1p)]].concat()
    }
}

pub static BERNOULLI: Univariate = Univariate {
    support: Support::Binary,
    terms: |x, a| ln_chance(x, &a[0]),
    tail: Some(|_, a, upper| if upper { ln(&a[0]) } else { ln_1m(&a[0]) }),
    draw: |a, g| draw_binomial(1.0, a[0], g),
};

pub static BERNOULLI_LOGIT: Univariate = Univariate {
    support: Support::Binary,
    terms: |x, a| vec![-((1.0 - 2.0 * x) * &a[0]).apply(Log1pExp)],
    tail: Some(|_, a, upper| -flipped(a[0].clone(), upper).apply(Log1pExp)),
    draw: |a, g| draw_binomial(1.0, elementary::inv_logit(a[0]), g),
};

pub static BINOMIAL: Univariate = Univariate {
    support: Support::Successes,
    terms: |x, a| binomial_terms(x, &a[0], &a[1]),
    tail: Some(|x, a, upper| beta_tail(&(x + 1.0), &(&a[0] - x), logit(&a[1]), !upper)),
    draw: |a, g| draw_binomial(a[0], a[1], g),
};

pub static BINOMIAL_LOGIT: Univariate = Univariate {
    support: Support::Successes,
    terms: |x, a| binomial_terms(x, &a[0], &a[1].apply(InvLogit)),
    tail: Some(|x, a, upper| beta_tail(&(x + 1.0), &(&a[0] - x), a[1].clone(), !upper)),
    draw: |a, g| draw_binomial(a[0], elementary::inv_logit(a[1]), g),
};

pub static POISSON: Univariate = Univariate {
    support: Support::Counts,
    terms: |x, a| poisson_terms(x, &Factor { value: a[0].clone(), ln: ln_counted(&a[0], x) }),
    tail: Some(|x, a, upper| gamma_tail(&(x + 1.0), a[0].clone(), !upper)),
    draw: |a, g| draw_poisson(a[0], g),
};

pub static POISSON_LOG: Univariate = Univariate {
    support: Support::Counts,
    terms: |x, a| poisson_terms(x, &Factor::from_ln(&a[0])),
    tail: Some(|x, a, upper| gamma_tail(&(x + 1.0), a[0].exp(), !upper)),
    draw: |a, g| draw_poisson(a[0].exp(), g),
};

pub static NEG_BINOMIAL_2: Univariate = Univariate {
    support: Support::Counts,
    terms: |x, a| negative_binomial_terms(x, &a[1], [-ln_1p(&(&a[0] / &a[1])), -ln_1p(&(&a[1] / &a[0]))]),
    tail: Some(|x, a, upper| beta_tail(&a[1], &(x + 1.0), ln(&a[1]) - ln(&a[0]), upper)),
    draw: |a, g| draw_negative_binomial(a[0].ln(), a[1], g),
};

pub static NEG_BINOMIAL_2_LOG: Univariate = Univariate {
    support: Support::Counts,
    terms: |x, a| {
        let odds = &a[0] - ln(&a[1]);
        negative_binomial_terms(x, &a[1], [-odds.apply(Log1pExp), -(-odds).apply(Log1pExp)])
    },
    tail: Some(|x, a, upper| beta_tail(&a[1], &(x + 1.0), ln(&a[1]) - &a[0], upper)),
    draw: |a, g| draw_negative_binomial(a[0], a[1], g),
};

pub static BETA_BINOMIAL: Univariate = Univariate {
    support: Support::Successes,
    terms: |x, a| {
        let (n, a, b) = (&a[0], &a[1], &a[2]);
        vec![log_choose(n, x), a.with(LogRising, x), b.with(LogRising, n - x), -(a + b).with(LogRising, n)]
    },
    tail: Some(|x, a, upper| {
        let (n, (count, a, b)) =
            (&a[0], if upper { (&a[0] - x - 1.0, &a[2], &a[1]) } else { (x.clone(), &a[1], &a[2]) });
        Array::map(LogBetaBinomialTail, &[a, b, &(n * MOST_TRIALS + count)])
    }),
    draw: |a, g| draw_binomial(a[0], draw_beta(a[1], a[2], g)?, g),
};

/// All mass on one number. `categorical` is a mixture of these.
pub static POINT: Univariate = Univariate {
    support: Support::Point,
    terms: |x, _| vec![x * 0.0],
    tail: Some(|x, _, _| x * 0.0),
    draw: |a, _| Some(a[0]),
};
