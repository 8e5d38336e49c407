//! Errors for unknown names, with guesses at what was meant.

use crate::compile::library::families::FAMILIES;
use crate::compile::library::functions::FUNCTIONS;
use crate::syntax::ast::Name;
use crate::syntax::{Diagnostic, Fault};
use crate::text::{closest, excerpt, suggestion};

/// What is said of an unknown name. The public error has no kind, so the REPL knows this one by these words.
pub const NOT_DECLARED: &str = "is not declared";

/// Distributions under their names in R, BUGS, PyMC, SciPy and Stan, in lower case.
const OTHER_DISTRIBUTIONS: &[(&[&str], &str)] = &[
    (&["betabinom", "betabin", "bbinom"], "beta_binomial"),
    (&["gumbel_r"], "gumbel"),
    (&["half_t", "halft"], "half_student_t"),
    (&["halfnorm"], "half_normal"),
    (&["skewnorm", "sn"], "skew_normal"),
    (&["vm"], "von_mises"),
    (&["cat"], "categorical"),
    (&["multi", "multinom"], "multinomial"),
    (&["dirch", "dirich"], "dirichlet"),
    (&["logis"], "logistic"),
    (&["weibull_min"], "weibull"),
    (&["mvstudentt", "mvt", "multivariate_t"], "multi_student_t"),
    (&["cumulative", "ordlogit"], "ordered_logistic"),
    (&["normalmixture", "log_mix"], "mixture"),
    (&["n", "norm", "gaussian", "std_normal", "truncatednormal"], "normal"),
    (&["t", "student", "studentt"], "student_t"),
    (&["lnorm", "lognorm"], "lognormal"),
    (&["exp", "expon"], "exponential"),
    (&["u", "unif"], "uniform"),
    (&["bern"], "bernoulli"),
    (&["bin", "binom"], "binomial"),
    (&["pois"], "poisson"),
    (&["nbinom", "negbin", "negativebinomial"], "neg_binomial_2"),
    (&["mnorm", "mvnorm", "mvnormal", "multivariate_normal"], "multi_normal"),
    (&["lkj", "lkj_corr", "lkjcholesky"], "lkj_corr_cholesky"),
    (&["inversegamma"], "inv_gamma"),
];

/// Names from those languages, in lower case and without underscores, and how to write what they mean.
#[rustfmt::skip]
const OTHER_FORMS: &[(&[&str], &str)] = &[
    (&["ln"], "`log(x)`"),
    (&["power"], "`x^y`"),
    (&["len", "size", "numelements", "nrow"], "`length(x)`"),
    (&["ncol"], "`cols(x)`"),
    (&["c", "appendrow", "concatenate"], "`[a, b]` or `concat(a, b)`"),
    (&["range", "seq", "arange"], "`a:b` or `linspace(a, b, n)`"),
    (&["rep", "repvector", "reparray", "full"], "`fill(value, n)`"),
    (&["repmatrix", "tile"], "`rep_rows(v, n)`, `rep_cols(v, n)` or `fill(value, n, m)`"),
    (&["tomatrix", "tovector", "matrix"], "`reshape(x, n, ...)`, which goes row by row"),
    (&["dot", "dotproduct", "matmul"], "`a @ b`"),
    (&["sigmoid", "expit", "plogis", "ilogit"], "`inv_logit(x)`"),
    (&["qlogis"], "`logit(p)`"),
    (&["pnorm", "ndtr"], "`Phi(x)`"),
    (&["fabs"], "`abs(x)`"),
    (&["ceiling"], "`ceil(x)`"),
    (&["std"], "`sd(x)`"),
    (&["var", "variance"], "`sd(x)^2`"),
    (&["fmax", "pmax", "fmin", "pmin", "maximum", "minimum"], "`max(a, b)` or `min(a, b)`"),
    (&["where", "switch"], "`ifelse(condition, a, b)`"),
    (&["inv", "matrixinverse"], "`inverse(A)`, or `1 / x`"),
    (&["expm"], "`matrix_exp(A)`"),
    (&["cumulativesum"], "`cumsum(v)`"),
    (&["cumprod"], "`exp(cumsum(log(v)))`"),
    (&["chol", "choleskydecompose"], "`cholesky(A)`"),
    (&["sortasc"], "`sort(v)`"),
    (&["sortdesc"], "`reverse(sort(v))`"),
    (&["rowmeans"], "`row_sums(A) / cols(A)`"),
    (&["colmeans"], "`col_sums(A) / rows(A)`"),
    (&["rowsum", "tapply", "bincount"], "`sum_by(x, group)` for groups, or `row_sums(A)` for a matrix"),
    (&["logaddexp"], "`log_sum_exp(a, b)`"),
    (&["log1mexp"], "`log_diff_exp(0, x)`"),
    (&["log1minvlogit"], "`log_inv_logit(-x)`"),
    (&["logsoftmax"], "`v - log_sum_exp(v)`"),
    (&["softplus"], "`log1p_exp(x)`"),
    (&["exp2"], "`2^x`"),
    (&["cbrt"], "`x^(1 / 3)`"),
    (&["asinh"], "`log(x + sqrt(x^2 + 1))`"),
    (&["acosh"], "`log(x + sqrt(x^2 - 1))`"),
    (&["atanh"], "`logit((1 + x) / 2) / 2`"),
    (&["tgamma"], "`exp(lgamma(x))`"),
    (&["gammaln", "loggam"], "`lgamma(x)`"),
    (&["lbeta"], "`lgamma(a) + lgamma(b) - lgamma(a + b)`"),
    (&["hmmmarginal"], "`hmm_log_lik(transpose(log_omega), Gamma, rho)`"),
    (&["zeroinflatedpoisson"], "`zero_inflated(p, poisson(rate))`, where `p` is the chance of an extra zero"),
    (&["zeroinflatedbinomial"], "`zero_inflated(p, binomial(n, q))`, where `p` is the chance of an extra zero"),
    (&["zeroinflatednegativebinomial"], "`zero_inflated(p, neg_binomial_2(mean, phi))`, where `p` is the chance of an extra zero"),
    (&["censored"], "`y ~ distribution(...) censored flags`"),
    (&["truncated"], "`y ~ distribution(...) in (low, high)`"),
    (&["chisquare", "chisquared", "dchisq"], "`gamma(df / 2, 0.5)`"),
    (&["negbinomial"], "`neg_binomial_2(alpha / beta, alpha)`"),
];

/// Real names that are spelt nearly as one of ours, but mean something else and have no twin.
const STRANGERS: &str = "digamma trigamma lmgamma erfinv inverfc erfcx invphi sinc trunc cor cov det mode order rank orderedprobit \
                         loglogistic logitnormal halflogistic skewstudentt dirichletmultinomial";

fn bare(name: &str) -> String {
    name.to_lowercase().replace('_', "")
}

fn other_form(name: &str) -> Option<&'static str> {
    OTHER_FORMS.iter().find(|(others, _)| others.contains(&bare(name).as_str())).map(|(_, ours)| *ours)
}

/// The name that this one is a misspelling of. One that differs in a digit or by a word, or is a name in its own right, is none.
fn misspelling_of<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// Names whose lengths differ by more have a word added, as `log` and `log_det` do.
    const MOST_EXTRA_LETTERS: usize = 2;
    let digits = |text: &str| text.matches(|c: char| c.is_ascii_digit()).collect::<String>();
    let alike = candidates.into_iter().filter(|own| own.len().abs_diff(name.len()) <= MOST_EXTRA_LETTERS);
    let alike = alike.filter(|own| digits(own) == digits(name) || digits(name).is_empty());
    closest(name, alike).filter(|_| STRANGERS.split(' ').all(|stranger| stranger != bare(name)))
}

/// The family that a name from another language stands for.
fn family_meant(name: &str) -> Option<&'static str> {
    let lower = name.to_lowercase();
    let lower =
        ["_lpdf", "_lpmf", "_lcdf", "_lccdf"].iter().find_map(|suffix| lower.strip_suffix(suffix)).unwrap_or(&lower);
    let known = |name: &str| {
        let other = OTHER_DISTRIBUTIONS.iter().find(|(others, _)| others.contains(&name)).map(|(_, ours)| *ours);
        FAMILIES.iter().map(|family| family.name).find(|ours| ours.replace('_', "") == name.replace('_', "")).or(other)
    };
    known(lower).or_else(|| known(lower.strip_prefix('d')?))
}

fn signature(name: &str) -> String {
    FAMILIES.iter().find(|family| family.name == name).map_or_else(String::new, |family| family.signature())
}

pub fn unknown_distribution(name: &Name) -> Diagnostic {
    let text = excerpt(&name.text);
    if let Some(ours) = other_form(&name.text).filter(|_| family_meant(&name.text).is_none()) {
        return name.span.error(format!("`{text}` is not a distribution")).help(format!("write {ours}"));
    }
    match family_meant(&name.text).or_else(|| misspelling_of(&name.text, FAMILIES.iter().map(|family| family.name))) {
        Some(meant) => name
            .span
            .error(format!("`{text}` is not a distribution; did you mean `{meant}`?"))
            .help(format!("write `{}`", signature(meant))),
        None => name
            .span
            .error(format!("`{text}` is not a distribution"))
            .help("`:help distributions` in the REPL lists them; add any other log density with `target +=`"),
    }
}

pub fn unknown_function<'a>(name: &Name, own: impl Iterator<Item = &'a str>, is_value: bool) -> Diagnostic {
    let text = excerpt(&name.text);
    let error = |rest: &str| name.span.error(format!("`{text}` is not a function{rest}"));
    if is_value {
        error("").help(format!("index with `{text}[i]`, or multiply with `*`"))
    } else if let Some(twin) = FUNCTIONS.iter().find(|function| bare(function.name) == bare(&name.text)) {
        error(&format!("; did you mean `{}`?", twin.name)).help(format!("write `{}({})`", twin.name, twin.arguments))
    } else if let Some(ours) = other_form(&name.text) {
        error("").help(format!("write {ours}"))
    } else if let Some(family) = family_meant(&name.text) {
        error("").help(format!("a distribution stands after `~`, or as in `logpdf({}, x)`", signature(family)))
    } else if let Some(family) = name.text.strip_suffix("_rng").or(name.text.strip_prefix('r')).and_then(family_meant) {
        error("").help(format!("write `draw({})`", signature(family)))
    } else {
        let meant = misspelling_of(&name.text, own.chain(FUNCTIONS.iter().map(|function| function.name as &str)));
        error(&meant.map_or_else(String::new, |meant| format!("; did you mean `{}`?", excerpt(meant))))
            .help("define it before its use, with `fn`")
    }
}

/// `ended` says that the name was declared in a block that is now closed.
pub fn unknown_name<'a>(
    name: &Name,
    visible: impl Iterator<Item = &'a str>,
    ended: bool,
    is_function: bool,
) -> Diagnostic {
    let text = excerpt(&name.text);
    let guess = if ended { String::new() } else { suggestion(&name.text, visible) };
    let error = name.span.error(format!("`{text}` {NOT_DECLARED}{guess}"));
    match name.text.as_str() {
        _ if ended => error.help("a name ends with its block; read the state of an `ode` as `name.state`, or declare a `var` before the block"),
        _ if !guess.is_empty() => Diagnostic { kind: Fault::MisspeltName, ..error },
        "true" | "false" | "TRUE" | "FALSE" | "True" | "False" => error.help("write 1 or 0"),
        "Inf" | "infinity" => error.help("write `inf`"),
        "e" => error.help("write `exp(1)`"),
        "t" => error.help("`t` is the time only inside an `ode`"),
        text if is_function || FUNCTIONS.iter().any(|function| function.name == text) => error.help(format!("to call the function, write `{text}(...)`")),
        _ => error.help("declare it above this line, with `data`, `param` or `let`"),
    }
}
