"""Writes values.tsv: independent values of every function and distribution, from SciPy and mpmath.

Each line holds an expression with {0}, {1}, ... for its arguments, the arguments, and the value.
"""

from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import linalg, special, stats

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
    ("neg_binomial_2_log", [1.5, 2.5], stats.nbinom(2.5, 2.5 / (2.5 + np.exp(1.5)))),
    ("beta_binomial", [30, 1.7, 2.4], stats.betabinom(30, 1.7, 2.4)),
    ("beta_proportion", [0.3, 7], stats.beta(2.1, 4.9)),
    ("gumbel", [1, 2], stats.gumbel_r(1, 2)),
    ("log_laplace", [0.5, 0.7], stats.loglaplace(1 / 0.7, scale=np.exp(0.5))),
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
FEW = mp.fsum(mp.binomial(10**16, k) * mp.mpf(1e-15) ** k * (1 - mp.mpf(1e-15)) ** (10**16 - k) for k in range(6))
tails("binomial", [1e16, 1e-15], 5, FEW)
for shape in [1e-100, 1e-9, 9e-4]:
    tails("gamma", [shape, 1], 0.3, 1 - mp.gammainc(shape, 0.3, mp.inf, regularized=True))
    tails("beta", [shape, 2.5], 0.2, mp.betainc(shape, 2.5, 0, 0.2, regularized=True))
tails("neg_binomial_2", [55, 1e20], 0, mp.exp(-55))
tails("student_t", [1e18, 0, 1], -2, mp.ncdf(-2))
tails("gumbel", [0, 1], 800, mp.exp(-mp.exp(-800)))
tails("gumbel", [0, 1], -6, mp.exp(-mp.exp(6)))
tails("log_laplace", [0, 0.01], 1e-5, mp.exp(mp.log(1e-5) / mp.mpf(0.01)) / 2)
for x in [1e-12, 1.3, 1e9]:
    tails("half_student_t", [3.5, 2], x, 1 - mp.betainc(1.75, 0.5, 0, 14 / (14 + mp.mpf(x) ** 2), regularized=True))
    add("logpdf(half_student_t({0}, {1}), {2})", [3.5, 2, x], np.log(2) + stats.t(3.5, 0, 2).logpdf(x))
for a, b, k in [(0.5, 3000, 150), (2500, 1.5, 21), (0.01, 0.02, 100)]:
    chances = (mp.binomial(200, j) * mp.beta(j + mp.mpf(a), 200 - j + mp.mpf(b)) for j in range(k + 1))
    tails("beta_binomial", [200, a, b], k, mp.fsum(chances) / mp.beta(a, b))
for x in [0.3, -900, 900]:
    below = [0, *(1 / (1 + mp.exp(x - mp.mpf(cut))) for cut in [-1.2, 0.4]), 1]
    for k in [1, 2, 3]:
        law = "ordered_logistic({0}, [{1}, {2}])"
        add(f"logpdf({law}, {k})", [x, -1.2, 0.4], mp.log(below[k] - below[k - 1]))
        add(f"logcdf({law}, {k})", [x, -1.2, 0.4], mp.log(below[k]))
        add(f"logccdf({law}, {k})", [x, -1.2, 0.4], mp.log(1 - below[k]))
for kappa, x in [(0.4, 2.0), (19.9, -3.0), (20.1, 40.0), (9e5, 0.501)]:
    density = kappa * mp.cos(x - mp.mpf(0.5)) - mp.log(2 * mp.pi * mp.besseli(0, kappa))
    add("logpdf(von_mises({0}, {1}), {2})", [0.5, kappa, x], density)
for a, w, v, x in [
    (1.4, 0.35, 0.8, 0.305),
    (1.4, 0.35, 0.8, 1.2),
    (1, 0.02, -1.5, 0.79),
    (1, 0.9, 0.1, 0.81),
    (0.5, 0.5, 3, 60),
]:
    u, far = (x - mp.mpf(0.3)) / mp.mpf(a) ** 2, 1 - mp.mpf(w)
    waves = mp.fsum(k * mp.exp(-((k * mp.pi) ** 2) * u / 2) * mp.sin(k * mp.pi * far) for k in range(1, 400))
    density = mp.log(mp.pi * waves / a**2) + v * a * far - v * v * u * a * a / 2
    add("logpdf(wiener({0}, {1}, {2}, {3}), {4})", [a, 0.3, w, v, x], density)
with mp.workdps(40):
    for alpha, z in [(3, 0.4), (3, -12), (-0.8, -1.5), (50, -0.01), (0.2, 1e-3), (-4, -30)]:

        def skewed(t, alpha=alpha):
            return 2 * mp.npdf(t) * mp.ncdf(alpha * t)

        add("logpdf(skew_normal({0}, {1}, {2}), {3})", [0, 1, alpha, z], mp.log(skewed(z)))
        # Scaled to be near 1, since the quadrature's tolerance is absolute.
        steps = [z - mp.mpf(2) ** k for k in range(6, -14, -1)]
        lower = mp.quad(lambda t, z=z: skewed(t) / skewed(z), [*steps, z]) * skewed(z)
        add("logcdf(skew_normal({0}, {1}, {2}), {3})", [0, 1, alpha, z], mp.log(lower))
        add("logccdf(skew_normal({0}, {1}, {2}), {3})", [0, 1, -alpha, -z], mp.log(lower))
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
add("logpdf(categorical_logit([{0}, 2, 800]), 1)", [0.5], 0.5 - 800)
add("[1, 10] @ logpdf(categorical([[{0}, 1 - {0}], [0.6, 0.4]]), [2, 1])", [0.2], np.log(0.8) + 10 * np.log(0.6))
add("logpdf(zero_inflated({0}, poisson({1})), 0)", [0.3, 2], np.log(0.3 + 0.7 * np.exp(-2)))
add(
    "[1, 10] @ logpdf(zero_inflated({0}, lognormal({1}, 1)), [0, 1])",
    [0.3, 2],
    np.log(0.3) + 10 * np.log(0.7 * stats.norm.pdf(2)),
)
add("logpdf(mixture([{0}, 0.5], zero_inflated(0.2, exponential(3)), exponential({1})), 0)", [0.5, 2], np.log(0.1))
BOTH = stats.norm.pdf([[0.5, -1], [0.5 - 2, -1 - 2]])
add("logpdf(mixture([0.3, 0.7], normal([{0}, {1}], 1)), 0)", [0.5, -1], np.log(BOTH[0] @ [0.3, 0.7]))
add(
    "[1, 10] @ logpdf(mixture([[0.3, 0.7], [0.9, 0.1]], normal({0}, 1), normal({1}, 1)), [0, 2])",
    [0.5, -1],
    [1, 10] @ np.log((BOTH * [[0.3, 0.7], [0.9, 0.1]]).sum(1)),
)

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
OTHERS |= {"square": np.square, "log1m": lambda x: np.log1p(-x), "log_inv_logit": special.log_expit}
OTHERS |= {"log1p_exp": lambda x: np.logaddexp(0, x), "round": lambda x: np.sign(x) * np.floor(abs(x) + 0.5)}
for name, function in ({name: getattr(np, name) for name in SAME.split()} | OTHERS).items():
    for x in [1e-9, 0.37, -0.5, 2.5, -20.0]:
        with np.errstate(invalid="ignore"):
            if np.isfinite(value := function(x)):
                add(call(name, 1), [x], value)

v, VECTOR, WEIGH = np.array([0.5, -2, 1.25]), "[{0}, {1}, {2}]", "[1, 10, 100] @ "
REDUCTIONS = {"sum": np.sum, "prod": np.prod, "mean": np.mean, "min": min, "max": max, "length": len, "rows": len}
for name, function in (REDUCTIONS | {"sd": stats.tstd, "median": np.median, "log_sum_exp": special.logsumexp}).items():
    add(f"{name}({VECTOR})", v, function(v))
for name, function in {"cumsum": np.cumsum, "softmax": special.softmax, "reverse": np.flip, "sort": np.sort}.items():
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
    (
        "pow({0}, {1}) + log_sum_exp({1}, {2}) + 10 * log_diff_exp({0}, {1})",
        4 + np.logaddexp(-2, 1.25) + 10 * np.log(np.exp(0.5) - np.exp(-2)),
    ),
    (f"{WEIGH}(row_sums({GENERAL}) + 2 * col_sums({GENERAL}))", [1, 10, 100] @ (A.sum(1) + 2 * A.sum(0))),
    (f"{WEIGH}row_log_sum_exp({GENERAL} + 900)", [1, 10, 100] @ special.logsumexp(A + 900, 1)),
    (f"{WEIGH}softmax({GENERAL}) @ [1, 2, 3]", [1, 10, 100] @ special.softmax(A, 1) @ [1, 2, 3]),
    (
        f"{WEIGH}(rep_rows({VECTOR}, 3) + 2 * rep_cols({VECTOR}, 3)) @ [1, 2, 3]",
        [1, 10, 100] @ (v + 2 * v[:, None]) @ [1, 2, 3],
    ),
    (f"[1, 10] @ pick(reshape(concat({VECTOR}, 7, 8, 9), 3, 2), [2, 1], [1, 2])", 1.25 - 20),
    (f"{WEIGH}sum_by({VECTOR}, [3, 1, 3])", -2 + 175),
    (f"[1, 10] @ quantile({VECTOR}, [0.3, 1]) + quantile([4, 1, 2], {{0}} / 2)", np.quantile(v, 0.3) + 12.5 + 1.5),
    ("(1:7) @ sort([3, {0}, 9, {1}, -7, {2}, 0])", np.arange(1, 8) @ np.sort([3, 9, -7, 0, *v])),
    (f"{WEIGH}inverse({GENERAL}) @ [1, 2, 3]", [1, 10, 100] @ np.linalg.inv(A) @ [1, 2, 3]),
    (f"{WEIGH}matrix_exp({GENERAL}) @ [1, 2, 3]", [1, 10, 100] @ linalg.expm(A) @ [1, 2, 3]),
    ("log(matrix_exp([[100 * {1}, 0], [{0}, -300]])[2, 1])", np.log(0.5 / 100) - 200),
    (
        "hmm_log_lik([[{1}, {2}], [-900, 0], [1, 2]], [[{0}, 1 - {0}], [0, 1]], [1, 0])",
        -2 + np.log(0.5) + 2,
    ),
    (f"{VECTOR} @ match([7, 3, 7], unique([7, 7, 3]))", v @ [1, 2, 1]),
    (f"log_det({GENERAL})", np.linalg.slogdet(A)[1]),
    ("[1, 10] @ cholesky([[{0}, 0.1], [0.1, 3]]) @ [2, 7]", [1, 10] @ np.linalg.cholesky(T) @ [2, 7]),
    ("sum(gp_exp_quad_cov([[0, {1}], [1, 0]], {0}, [2, {2}]))", 0.5 * (1 + np.exp(-0.5 * (0.25 + (2 / 1.25) ** 2)))),
]:
    add(expression, v, value)

Path(__file__).with_suffix(".tsv").write_text("\n".join(LINES) + "\n")
