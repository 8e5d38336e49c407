//! The table of distributions: each one's name, arguments and form.

use super::multivariate::{self, Multivariate};
use super::univariate::*;
use std::ops::RangeInclusive;

pub struct Family {
    pub name: &'static str,
    pub arguments: &'static [(&'static str, Domain)],
    pub about: &'static str,
    pub form: Form,
}

pub enum Form {
    Univariate(&'static Univariate),
    Categorical { has_logits: bool },
    Ordinal,
    Mixture,
    ZeroInflated,
    Multivariate(Multivariate),
}

impl Family {
    /// Whether its values only name categories, as the codes of labels do.
    pub fn is_of_categories(&self) -> bool {
        matches!(self.form, Form::Categorical { .. } | Form::Ordinal)
    }

    pub fn lacks_tails(&self) -> bool {
        matches!(self.form, Form::Univariate(Univariate { tail: None, .. }))
    }

    /// How many distributions may follow its own arguments.
    pub fn parts(&self) -> RangeInclusive<usize> {
        match self.form {
            Form::Mixture => 1..=usize::MAX,
            Form::ZeroInflated => 1..=1,
            _ => 0..=0,
        }
    }

    pub fn signature(&self) -> String {
        let names: Vec<&str> = self.arguments.iter().map(|(name, _)| *name).collect();
        format!("{}({}{})", self.name, names.join(", "), ["", ", d", ", d1, d2, ..."][2.min(*self.parts().end())])
    }
}

const fn family(
    name: &'static str,
    arguments: &'static [(&'static str, Domain)],
    about: &'static str,
    form: Form,
) -> Family {
    Family { name, arguments, about, form }
}

use Domain::*;
use Form::{Multivariate as Many, Univariate as One};

#[rustfmt::skip]
pub const FAMILIES: &[Family] = &[
    family("normal", &[("mean", Real), ("sd", Scale)], "the normal distribution, by its standard deviation", One(&NORMAL)),
    family("student_t", &[("df", Positive), ("loc", Real), ("scale", Scale)], "Student's t: like a normal, with heavier tails for smaller df", One(&STUDENT_T)),
    family("cauchy", &[("loc", Real), ("scale", Scale)], "the Cauchy distribution, which has no mean", One(&CAUCHY)),
    family("double_exponential", &[("loc", Real), ("scale", Scale)], "the Laplace distribution", One(&LAPLACE)),
    family("laplace", &[("loc", Real), ("scale", Scale)], "another name for double_exponential", One(&LAPLACE)),
    family("logistic", &[("loc", Real), ("scale", Scale)], "the logistic distribution", One(&LOGISTIC)),
    family("gumbel", &[("loc", Real), ("scale", Scale)], "the distribution of a maximum: P(X <= x) = exp(-exp((loc - x) / scale))", One(&GUMBEL)),
    family("skew_normal", &[("loc", Real), ("scale", Scale), ("alpha", Real)], "a normal that leans to the right for alpha above 0", One(&SKEW_NORMAL)),
    family("von_mises", &[("mean", Real), ("kappa", NonNegative)], "an angle in radians, with sd near 1 / sqrt(kappa) if kappa is large", One(&VON_MISES)),
    family("log_laplace", &[("mu", Real), ("scale", Scale)], "a positive number whose log is laplace(mu, scale)", One(&LOG_LAPLACE)),
    family("lognormal", &[("mu", Real), ("sigma", Scale)], "a positive number whose log is normal(mu, sigma)", One(&LOGNORMAL)),
    family("exponential", &[("rate", Positive)], "the exponential distribution, with mean 1 / rate", One(&EXPONENTIAL)),
    family("gamma", &[("shape", Positive), ("rate", Positive)], "the gamma distribution, with mean shape / rate", One(&GAMMA)),
    family("inv_gamma", &[("shape", Positive), ("scale", Positive)], "a number whose reciprocal is gamma(shape, scale)", One(&INV_GAMMA)),
    family("weibull", &[("shape", Positive), ("scale", Positive)], "the Weibull distribution: P(X > x) = exp(-(x / scale)^shape)", One(&WEIBULL)),
    family("half_normal", &[("scale", Scale)], "the size of a normal(0, scale)", One(&HALF_NORMAL)),
    family("half_cauchy", &[("scale", Scale)], "the size of a cauchy(0, scale)", One(&HALF_CAUCHY)),
    family("half_student_t", &[("df", Positive), ("scale", Scale)], "the size of a student_t(df, 0, scale)", One(&HALF_STUDENT_T)),
    family("wiener", &[("boundary", Positive), ("delay", NonNegative), ("bias", Share), ("drift", Real)], "the time at which a diffusion first reaches its upper boundary; it integrates to the chance of that", One(&WIENER)),
    family("uniform", &[("lo", Real), ("hi", Real)], "even density from lo to hi", One(&UNIFORM)),
    family("loguniform", &[("lo", Positive), ("hi", Positive)], "a number from lo to hi whose log is uniform", One(&LOGUNIFORM)),
    family("beta", &[("a", Positive), ("b", Positive)], "a proportion, with mean a / (a + b)", One(&BETA)),
    family("beta_proportion", &[("mean", Share), ("kappa", Positive)], "beta(mean * kappa, (1 - mean) * kappa)", One(&BETA_PROPORTION)),
    family("bernoulli", &[("p", Probability)], "1 with probability p, otherwise 0", One(&BERNOULLI)),
    family("bernoulli_logit", &[("x", Extended)], "bernoulli(inv_logit(x)), accurate for large x", One(&BERNOULLI_LOGIT)),
    family("binomial", &[("n", Count), ("p", Probability)], "the successes in n trials", One(&BINOMIAL)),
    family("binomial_logit", &[("n", Count), ("x", Extended)], "binomial(n, inv_logit(x)), accurate for large x", One(&BINOMIAL_LOGIT)),
    family("beta_binomial", &[("n", Count), ("a", Positive), ("b", Positive)], "the successes in n trials, whose probability is beta(a, b)", One(&BETA_BINOMIAL)),
    family("poisson", &[("rate", NonNegative)], "a count whose mean and variance are the rate", One(&POISSON)),
    family("poisson_log", &[("x", Extended)], "poisson(exp(x))", One(&POISSON_LOG)),
    family("neg_binomial_2", &[("mean", NonNegative), ("phi", Positive)], "a count with variance mean + mean^2 / phi", One(&NEG_BINOMIAL_2)),
    family("neg_binomial_2_log", &[("x", Extended), ("phi", Positive)], "neg_binomial_2(exp(x), phi)", One(&NEG_BINOMIAL_2_LOG)),
    family("categorical", &[("probs", Structured)], "k from 1 to length(probs), with probability probs[k]", Form::Categorical { has_logits: false }),
    family("categorical_logit", &[("x", Structured)], "categorical(softmax(x)), accurate for large x", Form::Categorical { has_logits: true }),
    family("ordered_logistic", &[("x", Real), ("cuts", Structured)], "k from 1 to length(cuts) + 1, with P(Y <= k) = inv_logit(cuts[k] - x)", Form::Ordinal),
    family("zero_inflated", &[("p", Probability)], "zero with probability p, and otherwise a draw of d", Form::ZeroInflated),
    family("mixture", &[("weights", Structured)], "each element from d1, d2, ... with the given probabilities", Form::Mixture),
    family("multi_normal", &[("mean", Structured), ("cov", Structured)], "a normal vector, by its covariance matrix", Many(multivariate::NORMAL)),
    family("multi_normal_cholesky", &[("mean", Structured), ("L", Structured)], "a normal vector with covariance L @ transpose(L), for lower triangular L", Many(multivariate::NORMAL_CHOLESKY)),
    family("multi_student_t", &[("df", Structured), ("loc", Structured), ("scale", Structured)], "a Student's t vector, by its scale matrix", Many(multivariate::STUDENT_T)),
    family("dirichlet", &[("alpha", Structured)], "proportions that sum to 1, with means alpha / sum(alpha)", Many(multivariate::DIRICHLET)),
    family("multinomial", &[("probs", Structured)], "counts in each category, given their total", Many(multivariate::MULTINOMIAL)),
    family("lkj_corr_cholesky", &[("eta", Structured)], "the Cholesky factor of a correlation matrix; eta = 1 is uniform over such matrices", Many(multivariate::LKJ)),
];
