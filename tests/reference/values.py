"""Writes values.tsv: independent values of every function and distribution, from SciPy and mpmath.

Each line holds an expression with {0}, {1}, ... for its arguments, the arguments, and the value.
"""

from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import special, stats

mp.mp.dps = 400
LINES = []


def add(expression, arguments, value):
    LINES.append(f"{expression}\t{' '.join(repr(float(a)) for a in arguments)}\t{float(value)!r}")


def call(name, count):
    return f"{name}({', '.join(f'{{{k}}}' for k in range(count))})"


def tails(name, arguments, x, lower):
    law, last = call(name, len(arguments)), f"{{{len(arguments)}}}"
    add(f"logcdf({law}, {last})", [*arguments, x], mp.log(lower))
    add(f"logccdf({law}, {last})", [*arguments, x], mp.log(1 - lower))


LAWS = [
    ("normal", [1, 2], stats.norm(1, 2)),
    ("student_t", [3.5, 1, 2], stats.t(3.5, 1, 2)),
    ("cauchy", [1, 2], stats.cauchy(1, 2)),
    ("double_exponential", [1, 2], stats.laplace(1, 2)),
    ("laplace", [-1, 0.5], stats.laplace(-1, 0.5)),
    ("logistic", [1, 2], stats.logistic(1, 2)),
    ("lognormal", [0.5, 0.7], stats.lognorm(0.7, scale=np.exp(0.5))),
    ("exponential", [2.5], stats.expon(scale=1 / 2.5)),
    ("gamma", [2.5, 3], stats.gamma(2.5, scale=1 / 3)),
    ("gamma", [400, 3], stats.gamma(400, scale=1 / 3)),
    ("inv_gamma", [2.5, 3], stats.invgamma(2.5, scale=3)),
    ("weibull", [1.5, 2], stats.weibull_min(1.5, scale=2)),
    ("half_normal", [2], stats.halfnorm(scale=2)),
    ("half_cauchy", [2], stats.halfcauchy(scale=2)),
    ("uniform", [-1, 3], stats.uniform(-1, 4)),
    ("loguniform", [0.1, 50], stats.loguniform(0.1, 50)),
    ("beta", [2.5, 0.7], stats.beta(2.5, 0.7)),
    ("bernoulli", [0.3], stats.bernoulli(0.3)),
    ("bernoulli_logit", [-0.8], stats.bernoulli(special.expit(-0.8))),
    ("binomial", [12, 0.3], stats.binom(12, 0.3)),
    ("binomial_logit", [12, 0.4], stats.binom(12, special.expit(0.4))),
    ("poisson", [3.5], stats.poisson(3.5)),
    ("poisson_log", [5], stats.poisson(np.exp(5))),
    ("neg_binomial_2", [6, 2.5], stats.nbinom(2.5, 2.5 / 8.5)),
]
for name, arguments, law in LAWS:
    density = law.logpmf if hasattr(law, "logpmf") else law.logpdf
    for x in [*law.ppf([0.001, 0.4, 0.97]), -3.0, 0.0]:
        for function, value in [("logpdf", density(x)), ("logcdf", law.logcdf(x)), ("logccdf", law.logsf(x))]:
            add(f"{function}({call(name, len(arguments))}, {{{len(arguments)}}})", [*arguments, x], value)

# Far tails, where the probabilities themselves are too small for a float.
tails("normal", [0, 1], -40, mp.ncdf(-40))
tails("normal", [0, 1], 39, mp.ncdf(39))
tails("lognormal", [0, 0.1], 0.02, mp.ncdf(mp.log(0.02) / mp.mpf(0.1)))
tails("half_normal", [1], 40, mp.erf(40 / mp.sqrt(2)))
tails("student_t", [30, 0, 1], -1e12, mp.betainc(15, 0.5, 0, 30 / (30 + mp.mpf(1e12) ** 2), regularized=True) / 2)
tails("gamma", [3, 1], 800, mp.gammainc(3, 0, 800, regularized=True))
tails("gamma", [200, 1], 0.5, mp.gammainc(200, 0, 0.5, regularized=True))
tails("inv_gamma", [2, 800], 1, mp.gammainc(2, 800, mp.inf, regularized=True))
tails("beta", [300, 2], 0.05, mp.betainc(300, 2, 0, 0.05, regularized=True))
tails("weibull", [40, 1], 1e-9, -mp.expm1(-(mp.mpf(1e-9) ** 40)))
tails("logistic", [0, 1], -800, 1 / (1 + mp.exp(800)))
tails("poisson", [900], 5, mp.gammainc(6, 900, mp.inf, regularized=True))
tails("binomial", [2000, 0.4], 10, mp.betainc(1990, 11, 0, 1 - mp.mpf(0.4), regularized=True))
add("logpdf(neg_binomial_2({0}, {1}), {2})", [4, 1e14, 7], stats.poisson(4).logpmf(7))
add("logpdf(student_t({0}, {1}, {2}), {3})", [1e14, 0, 1, 2], stats.norm().logpdf(2))
add("logpdf(poisson({0}), {1})", [0, 0], 0)
add("logpdf(binomial({0}, {1}), {2})", [5, 1, 5], 0)

V, S = [0.3, -1.2], np.array([[2, 0.6], [0.6, 1]])
MATRIX, T = "[[{0}, {1}], [{1}, {2}]]", np.array([[0.5, 0.1], [0.1, 3]])
L = np.linalg.cholesky(S)
add(
    f"logpdf(multi_normal([1, 0], {MATRIX}), [{{3}}, {{4}}])",
    [2, 0.6, 1, *V],
    stats.multivariate_normal([1, 0], S).logpdf(V),
)
add(
    "logpdf(multi_normal_cholesky([1, 0], [[{0}, 0], [{1}, {2}]]), [0.3, -1.2])",
    L[np.tril_indices(2)],
    stats.multivariate_normal([1, 0], S).logpdf(V),
)
add(
    f"logpdf(multi_student_t({{3}}, [1, 0], {MATRIX}), [0.3, -1.2])",
    [2, 0.6, 1, 4.5],
    stats.multivariate_t([1, 0], S, 4.5).logpdf(V),
)
add(
    "logpdf(dirichlet([{0}, {1}, 3]), [{2}, 0.3, 0.5])",
    [2, 0.5, 0.2],
    stats.dirichlet([2, 0.5, 3]).logpdf([0.2, 0.3, 0.5]),
)
add(
    "logpdf(multinomial([{0}, 0.3, 0.5]), [{1}, 0, 4])",
    [0.2, 3],
    stats.multinomial(7, [0.2, 0.3, 0.5]).logpmf([3, 0, 4]),
)
add("logpdf(lkj_corr_cholesky({0}), [[1, 0], [{1}, 0.8]])", [2.5, 0.6], stats.beta(2.5, 2.5, -1, 2).logpdf(0.6))
add("logpdf(categorical([{0}, 0.3, 0.5]), {1})", [0.2, 2], np.log(0.3))
add("logcdf(categorical([{0}, 0.3, 0.5]), {1})", [0.2, 2], np.log(0.5))
MIXED = "mixture([{0}, 0.7], normal(0, 1), exponential({1}))"
add(f"logpdf({MIXED}, {{2}})", [0.3, 2, 0.4], np.log(0.3 * stats.norm.pdf(0.4) + 0.7 * stats.expon.pdf(0.4, scale=0.5)))
add(f"logccdf({MIXED}, {{2}})", [0.3, 2, -0.4], np.log(0.3 * stats.norm.sf(-0.4) + 0.7))

SAME = "exp expm1 log log1p log2 log10 sqrt sign floor ceil sin cos tan sinh cosh tanh"
OTHERS = {
    "abs": abs,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "logit": special.logit,
    "erf": special.erf,
}
OTHERS |= {"inv_logit": special.expit, "lgamma": special.gammaln, "erfc": special.erfc, "Phi": special.ndtr}
OTHERS |= {"log1p_exp": lambda x: np.logaddexp(0, x), "round": lambda x: np.sign(x) * np.floor(abs(x) + 0.5)}
for name, function in ({name: getattr(np, name) for name in SAME.split()} | OTHERS).items():
    for x in [1e-9, 0.37, -0.5, 2.5, -20.0]:
        with np.errstate(invalid="ignore"):
            if np.isfinite(value := function(x)):
                add(call(name, 1), [x], value)

v, VECTOR, WEIGH = np.array([0.5, -2, 1.25]), "[{0}, {1}, {2}]", "[1, 10, 100] @ "
REDUCTIONS = {"sum": np.sum, "prod": np.prod, "mean": np.mean, "min": min, "max": max, "length": len, "rows": len}
for name, function in (REDUCTIONS | {"sd": stats.tstd, "log_sum_exp": special.logsumexp}).items():
    add(f"{name}({VECTOR})", v, function(v))
for name, function in {"cumsum": np.cumsum, "softmax": special.softmax, "reverse": np.flip}.items():
    add(f"{WEIGH}{name}({VECTOR})", v, [1, 10, 100] @ function(v))
A, GENERAL = np.array([[0, 2, 1], [0.5, -2, 1.25], [3, 1, 4]]), f"[[0, 2, 1], {VECTOR}, [3, 1, 4]]"
for expression, value in [
    ("atan2({0}, {1})", np.arctan2(0.5, -2)),
    ("{0}^{1} + {1}^3 + {2} % {1}", 0.5**-2 - 8 + 1.25 % -2),
    ("min({0}, {1}) + 10 * max({0}, {1}) + ifelse({1} > 0, 100, {2}) + is_missing({0})", -2 + 5 + 1.25),
    (f"[1, 10] @ diff({VECTOR})", [1, 10] @ np.diff(v)),
    (WEIGH + "concat({0}, [{1}, {2}])", [1, 10, 100] @ v),
    (f"sum({VECTOR}[which([1, 0, 1])])", 1.75),
    (WEIGH + f"interp([-1, {{0}}, 9], [0, 2, 3], {VECTOR})", [1, 10, 100] @ np.interp([-1, 0.5, 9], [0, 2, 3], v)),
    (
        WEIGH + "(linspace({0}, {1}, 3) + fill({2}, 3) + ones(3) + zeros(3))",
        [1, 10, 100] @ (np.linspace(0.5, -2, 3) + 2.25),
    ),
    (f"cols([{VECTOR}]) + sum(identity(2))", 5),
    (f"{WEIGH}transpose({GENERAL}) @ [1, 2, 3]", [1, 10, 100] @ A.T @ [1, 2, 3]),
    (f"{WEIGH}diag(diag({GENERAL})) @ [1, 2, 3]", [1, 10, 100] @ np.diag(np.diag(A)) @ [1, 2, 3]),
    (f"{WEIGH}outer({VECTOR}, [1, 2]) @ [3, 5]", [1, 10, 100] @ np.outer(v, [1, 2]) @ [3, 5]),
    (f"{WEIGH}solve({GENERAL}, [1, 2, 3])", [1, 10, 100] @ np.linalg.solve(A, [1, 2, 3])),
    (f"log_det({GENERAL})", np.linalg.slogdet(A)[1]),
    ("[1, 10] @ cholesky([[{0}, 0.1], [0.1, 3]]) @ [2, 7]", [1, 10] @ np.linalg.cholesky(T) @ [2, 7]),
    ("sum(gp_exp_quad_cov([[0, {1}], [1, 0]], {0}, [2, {2}]))", 0.5 * (1 + np.exp(-0.5 * (0.25 + (2 / 1.25) ** 2)))),
]:
    add(expression, v, value)

Path(__file__).with_suffix(".tsv").write_text("\n".join(LINES) + "\n")
