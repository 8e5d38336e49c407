//! Errors for unknown names, with guesses at what was meant.

use crate::compile::library::families::FAMILIES;
use crate::compile::library::functions::FUNCTIONS;
use crate::syntax::Diagnostic;
use crate::syntax::ast::Name;
use crate::text::{closest, excerpt, suggestion};

/// Distributions under their names in R, BUGS, PyMC, SciPy and Stan, in lower case.
const OTHER_DISTRIBUTIONS: [(&[&str], &str); 12] = [
    (&["n", "norm", "gaussian", "std_normal", "truncatednormal"], "normal"),
    (&["t", "student", "studentt"], "student_t"),
    (&["lnorm", "lognorm"], "lognormal"),
    (&["exp", "expon"], "exponential"),
    (&["u", "unif"], "uniform"),
    (&["bern"], "bernoulli"),
    (&["bin", "binom"], "binomial"),
    (&["pois"], "poisson"),
    (&["nbinom", "negbin", "neg_binomial", "negativebinomial"], "neg_binomial_2"),
    (&["mnorm", "mvnorm", "mvnormal", "multivariate_normal"], "multi_normal"),
    (&["lkj", "lkj_corr", "lkjcholesky"], "lkj_corr_cholesky"),
    (&["inversegamma"], "inv_gamma"),
];

const OTHER_FUNCTIONS: [(&[&str], &str); 14] = [
    (&["ln"], "`log(x)`"),
    (&["pow", "square"], "a power with `^`"),
    (&["len", "size", "num_elements", "nrow"], "`length(x)`"),
    (&["c", "append_row"], "`[a, b]` or `concat(a, b)`"),
    (&["range", "seq", "arange"], "`a:b` or `linspace(a, b, n)`"),
    (&["rep", "rep_vector", "rep_array", "rep_matrix"], "`fill(value, n)`"),
    (&["dot", "dot_product", "matmul"], "`a @ b`"),
    (&["sigmoid", "expit", "plogis"], "`inv_logit(x)`"),
    (&["fabs"], "`abs(x)`"),
    (&["fmax", "pmax", "fmin", "pmin"], "`max(a, b)` or `min(a, b)`"),
    (&["where", "if_else"], "`ifelse(condition, a, b)`"),
    (&["inverse", "inv"], "`solve(A, b)`"),
    (&["cumulative_sum"], "`cumsum(v)`"),
    (&["chol", "cholesky_decompose"], "`cholesky(A)`"),
];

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
    match family_meant(&name.text).or_else(|| closest(&name.text, FAMILIES.iter().map(|family| family.name))) {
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
    } else if let Some((_, ours)) = OTHER_FUNCTIONS.iter().find(|(others, _)| others.contains(&name.text.as_str())) {
        error("").help(format!("write {ours}"))
    } else if let Some(family) = family_meant(&name.text) {
        error("").help(format!("a distribution stands after `~`, or as in `logpdf({}, x)`", signature(family)))
    } else {
        error(&suggestion(&name.text, own.chain(FUNCTIONS.iter().map(|function| function.name as &str))))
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
    let error = name.span.error(format!("`{text}` is not declared{guess}"));
    match name.text.as_str() {
        _ if ended => error.help("a name ends with its block; read the state of an `ode` as `name.state`, or declare a `var` before the block"),
        _ if !guess.is_empty() => error,
        "true" | "false" | "TRUE" | "FALSE" | "True" | "False" => error.help("write 1 or 0"),
        "Inf" | "infinity" => error.help("write `inf`"),
        "e" => error.help("write `exp(1)`"),
        "t" => error.help("`t` is the time only inside an `ode`"),
        text if is_function || FUNCTIONS.iter().any(|function| function.name == text) => error.help(format!("to call the function, write `{text}(...)`")),
        _ => error.help("declare it above this line, with `data`, `param` or `let`"),
    }
}
