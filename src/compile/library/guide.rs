//! What a prior says of the place and spread of its variate, on the unconstrained scale.

use super::distribution::Distribution;
use super::univariate::*;
use crate::compile::array::Array;
use crate::compile::tails::ln;
use crate::density::primitive::Primitive::{self, Exp, InvLogit, Sqrt};

pub struct Guide {
    pub location: Array,
    pub scale: Array,
    pub form: Form,
}

pub enum Form {
    /// The variate, less the location and over the scale, has this distribution exactly.
    Standard(Distribution),
    /// The guide is only roughly right, and the variate is this function of its coordinate.
    Through(Primitive),
}

/// About the mean and variance of the log of a gamma variate with rate 1.
fn log_gamma_moments(shape: &Array) -> [Array; 2] {
    [(shape + 0.5).ln() - 1.0 / shape, 1.0 / shape.square() + 1.0 / (shape + 0.5)]
}

impl Distribution {
    /// Whether its location and scale are those of the variate's log.
    pub fn is_of_logs(&self) -> bool {
        matches!(self, Distribution::Plain { family, .. } if [&LOGNORMAL, &LOG_LAPLACE].iter().any(|own| std::ptr::eq(*family, *own)))
    }
}

impl Guide {
    pub fn of(distribution: &Distribution) -> Option<Guide> {
        let Distribution::Plain { family, domains, arguments: a } = distribution else { return None };
        let is = |families: &[&Univariate]| families.iter().any(|other| std::ptr::eq(*family, *other));
        let rough = |link: Primitive, [location, variance]: [Array; 2]| Guide {
            location,
            scale: variance.apply(Sqrt),
            form: Form::Through(link),
        };
        Some(match &a[..] {
            [location, scale, alpha] if is(&[&SKEW_NORMAL]) => {
                let arguments = vec![0.0.into(), 1.0.into(), alpha.clone()];
                let form = Form::Standard(Distribution::Plain { family, domains, arguments });
                Guide { location: location.clone(), scale: scale.clone(), form }
            }
            [shapes @ .., location, scale]
                if distribution.is_of_logs() || is(&[&NORMAL, &STUDENT_T, &CAUCHY, &LAPLACE, &LOGISTIC, &GUMBEL]) =>
            {
                let family = if is(&[&LOGNORMAL]) {
                    &NORMAL
                } else if is(&[&LOG_LAPLACE]) {
                    &LAPLACE
                } else {
                    *family
                };
                let arguments = [shapes, &[0.0.into(), 1.0.into()]].concat();
                let form = Form::Standard(Distribution::Plain { family, domains, arguments });
                Guide { location: location.clone(), scale: scale.clone(), form }
            }
            [.., scale] if is(&[&HALF_NORMAL, &HALF_CAUCHY, &HALF_STUDENT_T]) => rough(Exp, [ln(scale), 1.0.into()]),
            [rate] if is(&[&EXPONENTIAL]) => rough(Exp, [-ln(rate), 1.0.into()]),
            [shape, rate] if is(&[&GAMMA, &INV_GAMMA]) => {
                let [mean, variance] = log_gamma_moments(shape);
                rough(Exp, [(mean - ln(rate)) * if is(&[&GAMMA]) { 1.0 } else { -1.0 }, variance])
            }
            [first, second] if is(&[&BETA, &BETA_PROPORTION]) => {
                let [a, b] = &if is(&[&BETA]) { [first.clone(), second.clone()] } else { beta_shapes(a) };
                let ([a_mean, a_variance], [b_mean, b_variance]) = (log_gamma_moments(a), log_gamma_moments(b));
                rough(InvLogit, [a_mean - b_mean, a_variance + b_variance])
            }
            _ => return None,
        })
    }
}
