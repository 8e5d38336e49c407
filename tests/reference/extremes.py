"""Writes chances.tsv and extremes.tsv: values that plain floating point gets wrong, from 1,200-digit arithmetic.

A line of chances.tsv holds a probability in terms of x, a value of x, and the logs of it and of 1 less it.
A line of extremes.tsv holds a model, a point in its unconstrained coordinates, and the log density there.
"""

import re
from pathlib import Path

import mpmath as mp
from mpmath import exp, log, loggamma, mpf, ncdf

mp.mp.dps = 1200


def write(name, lines):
    Path(__file__).with_name(name).write_text("".join("\t".join(line) + "\n" for line in lines))


def inv_logit(x):
    return 1 / (1 + exp(-x))


WIDE, NORMAL, POSITIVE = [-900, -45, 0.3, 45, 900], [-45, -9, 0.3, 9, 45], [1e-30, 0.3, 45, 900]
CHANCES = [
    ("inv_logit(x)", inv_logit, WIDE),
    ("1 / (1 + exp(-x))", inv_logit, WIDE),
    ("exp(x) / (1 + exp(x))", inv_logit, WIDE),
    ("1 - inv_logit(x)", lambda x: inv_logit(-x), WIDE),
    ("0.5 + 0.5 * tanh(x / 2)", inv_logit, WIDE),
    ("softmax([x, 0, 1])[1]", lambda x: exp(x) / (exp(x) + 1 + exp(1)), WIDE),
    ("exp(x) / sum(exp([x, 0, 1]))", lambda x: exp(x) / (exp(x) + 1 + exp(1)), WIDE),
    ("Phi(x)", ncdf, NORMAL),
    ("0.5 * (1 + erf(x / sqrt(2)))", ncdf, NORMAL),
    ("0.5 * erfc(-x / sqrt(2))", ncdf, NORMAL),
    ("exp(logcdf(normal(0, 1), x))", ncdf, [-45, -9, 0.3, 9]),
    ("1 - exp(-x)", lambda x: 1 - exp(-x), POSITIVE),
    ("-expm1(-x)", lambda x: 1 - exp(-x), POSITIVE),
    ("exp(-x)", lambda x: exp(-x), POSITIVE),
    ("1 - exp(-exp(x))", lambda x: 1 - exp(-exp(x)), [-900, -45, 0.3, 4, 7]),
    ("exp(-exp(-x))", lambda x: exp(-exp(-x)), [-7, -4, 0.3, 45, 900]),
    ("1 - 0.5^x", lambda x: 1 - mpf(0.5) ** x, [1e-30, 0.3, 70, 2000]),
    ("1 - (1 - inv_logit(x))^12", lambda x: 1 - inv_logit(-x) ** 12, [-900, -45, 0.3, 45, 90]),
    ("1 - (1 + x / 2)^-9", lambda x: 1 - (1 + x / 2) ** -9, [1e-30, 0.3, 900, 1e60]),
    ("x^30 / (2^30 + x^30)", lambda x: x**30 / (2**30 + x**30), [1e-20, 0.3, 45, 1e20]),
    ("0.1 + 0.8 / (1 + (2 / 0)^x)", lambda x: mpf(0.1), [0.3]),
    ("exp(x)^3 / (2^3 + exp(x)^3)", lambda x: exp(3 * x) / (8 + exp(3 * x)), [-300, 0.3, 20, 300]),
    ("Phi(x) / (Phi(x) + 0.25 * (1 - Phi(x)))", lambda x: ncdf(x) / (ncdf(x) + ncdf(-x) / 4), NORMAL),
    ("0.25 + 0.75 * Phi(x)", lambda x: 0.25 + 0.75 * ncdf(x), NORMAL),
    ("0.9 * inv_logit(x)", lambda x: mpf(0.9) * inv_logit(x), WIDE),
    ("Phi(x) * inv_logit(20 * x)", lambda x: ncdf(x) * inv_logit(20 * x), NORMAL),
    ("1 - (1 - Phi(x)) * (1 - inv_logit(x))", lambda x: 1 - ncdf(-x) * inv_logit(-x), NORMAL),
    ("prod(Phi([x, x + 1]))", lambda x: ncdf(x) * ncdf(x + 1), [-45, -9, 0.3, 9, 30]),
    ("1 - prod(1 - inv_logit([x, x + 1]))", lambda x: 1 - inv_logit(-x) * inv_logit(-x - 1), [-600, -45, 0.3, 900]),
    ("0.25 * Phi(x) + 0.75 * Phi(x - 1)", lambda x: 0.25 * ncdf(x) + 0.75 * ncdf(x - 1), NORMAL),
    ("Phi(x + 1) - Phi(x)", lambda x: ncdf(x + 1) - ncdf(x), NORMAL),
    ("inv_logit(x + 1) - inv_logit(x)", lambda x: inv_logit(x + 1) - inv_logit(x), WIDE),
    ("exp(-x) - exp(-x - 1)", lambda x: exp(-x) - exp(-x - 1), [0.3, 45, 900]),
    ("ifelse(x > 0, Phi(x), inv_logit(30 * x))", lambda x: ncdf(x) if x > 0 else inv_logit(30 * x), NORMAL),
    ("min(1, inv_logit(x))", inv_logit, WIDE),
    ("sqrt(inv_logit(x))", lambda x: mp.sqrt(inv_logit(x)), WIDE),
]
# x becomes a formula, as a linear predictor would be.
write(
    "chances.tsv",
    (
        (
            re.sub(r"\bx\b", "(x / 2 * 2)", text),
            repr(float(x)),
            repr(float(log(p(mpf(x))))),
            repr(float(log(1 - p(mpf(x))))),
        )
        for text, p, xs in CHANCES
        for x in xs
    ),
)

mp.mp.dps = 500
LINES = []


def add(model, points, density):
    for point in points:
        point = [float(u) for u in (point if isinstance(point, list) else [point])]
        LINES.append((model, " ".join(map(repr, point)), repr(float(density(*map(mpf, point))))))


def log_beta(a, b):
    return loggamma(a) + loggamma(b) - loggamma(a + b)


def poisson(k, mean):
    return k * log(mean) - mean - loggamma(k + 1)


def binomial(k, n, p):
    return loggamma(n + 1) - loggamma(k + 1) - loggamma(n - k + 1) + k * log(p) + (n - k) * log(1 - p)


def gamma(x, shape, rate):
    return shape * log(rate) + (shape - 1) * log(x) - rate * x - loggamma(shape)


def beta(x, a, b):
    return (a - 1) * log(x) + (b - 1) * log(1 - x) - log_beta(a, b)


def negative_binomial(k, mean, phi):
    return binomial(k, k + phi, mean / (mean + phi)) + log(phi / (k + phi))


def dirichlet(x, alpha):
    return loggamma(sum(alpha)) + sum((a - 1) * log(own) - loggamma(a) for own, a in zip(x, alpha, strict=True))


def normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2 - log(sd * mp.sqrt(2 * mp.pi))


def softmax(*logs):
    return [exp(own) / sum(map(exp, logs)) for own in logs]


# Counts and shapes whose terms cancel.
K, SMALL = mpf(10**14), mpf(0.001)
add("param m; 1e14 ~ poisson(m)", [1e14, 1e14 + 2e7, 1e13], lambda m: poisson(K, m))
add(
    "param m; [1e14, 1e14 + 1e7] ~ poisson_log(m)",
    [32.2361914],
    lambda m: poisson(K, exp(m)) + poisson(K + 10**7, exp(m)),
)
add("param p; 1e14 ~ binomial(4e14, p)", [0.25, 0.25000003, 0.5], lambda p: binomial(K, 4 * K, p))
add("param p; 3 ~ binomial(1e14, p)", [2e-14], lambda p: binomial(3, K, p))
add("param x; 1e14 - 3 ~ binomial_logit(1e14, x)", [31], lambda x: binomial(K - 3, K, inv_logit(x)))
add("param x; 1e14 ~ binomial_logit(2e14, x)", [1e-7], lambda x: binomial(K, 2 * K, inv_logit(x)))
add(
    "param m, phi; 1e14 ~ neg_binomial_2(m, phi)",
    [[1.1e14, 2], [1e14 + 3e7, 1e14], [1e14 + 1e7, 1e30], [1, 1e-9]],
    lambda m, phi: negative_binomial(K, m, phi),
)
add(
    "param p; [1e14, 1e14, 2e14] ~ multinomial([p, 0.5 - p, 0.5])",
    [0.25000003],
    lambda p: binomial(2 * K, 4 * K, mpf(0.5)) + binomial(K, 2 * K, 2 * p),
)
ROWS = [mpf(1 + 1e-7), mpf(1 - 2e-7), mpf(1)]
SHAPES = [[1e14, 1e14], [3, 2], [1e-9, 1e-9], [1e14, 2e14]]
add("param a, b; [1 + 1e-7, 1 - 2e-7, 1] ~ gamma(a, b)", SHAPES, lambda a, b: sum(gamma(y, a, b) for y in ROWS))
add(
    "param a, b; [1 + 1e-7, 1 - 2e-7, 1] ~ inv_gamma(a, b)",
    SHAPES,
    lambda a, b: sum(gamma(1 / y, a, b) - 2 * log(y) for y in ROWS),
)
add("param a, b; [1 + 1e-7, 1 - 2e-7, 1] / 2 ~ beta(a, b)", SHAPES, lambda a, b: sum(beta(y / 2, a, b) for y in ROWS))
add(
    "param a, b; [0.25, 0.25, 0.5] ~ dirichlet([a, b, 2 * a])",
    [[1e14, 1e14 + 1e7], [3, 2], [1e-9, 1e-9]],
    lambda a, b: dirichlet([mpf(0.25), mpf(0.25), mpf(0.5)], [a, b, 2 * a]),
)
add("param x ~ gamma(1e14, 1e14)", [1e-7], lambda u: gamma(exp(u), K, K) + u)
add(
    "param e; [[1, 0], [1e-7, sqrt(1 - 1e-14)]] ~ lkj_corr_cholesky(e)",
    [1e6],
    lambda e: (2 * e - 2) * log(mpf(float(mp.sqrt(mpf(1 - 1e-14))))) - log_beta(e, mpf(0.5)),
)

# Priors nearer to a bound than a float can tell.
FAR = [-1000, -40, 0.5, 40, 1000]
add("param x ~ gamma(0.001, 0.001)", FAR[:3], lambda u: gamma(exp(u), SMALL, SMALL) + u)
add("param x in (0, inf); x ~ gamma(0.001, 0.001)", FAR[:3], lambda u: gamma(exp(u), SMALL, SMALL) + u)
add("param x in (2, inf); x - 2 ~ gamma(0.001, 0.001)", FAR[:3], lambda u: gamma(exp(u), SMALL, SMALL) + u)
add("param x in (-inf, 0); -x ~ gamma(0.001, 0.001)", FAR[:3], lambda u: gamma(exp(u), SMALL, SMALL) + u)
add("param x ~ inv_gamma(0.001, 0.001)", FAR[2:], lambda u: gamma(exp(-u), SMALL, SMALL) - u)
add("param x ~ lognormal(0, 500)", FAR, lambda u: normal(u, 0, 500))
add("param x ~ weibull(0.001, 1)", FAR, lambda u: log(SMALL) + SMALL * u - exp(SMALL * u))
add(
    "param x ~ mixture([0.5, 0.5], gamma(0.001, 1), gamma(0.002, 1))",
    FAR[:3],
    lambda u: log((exp(gamma(exp(u), SMALL, 1)) + exp(gamma(exp(u), mpf(0.002), 1))) / 2) + u,
)
add(
    "param x ~ gamma(0.001, 1) in (0, 3)",
    [-1000, 0.5, 40],
    lambda u: (
        gamma(3 * inv_logit(u), SMALL, 1)
        + log(3 * inv_logit(u) * inv_logit(-u) / mp.gammainc(SMALL, 0, 3, regularized=True))
    ),
)
add(
    "param x ~ gamma(0.001, 1); target += logccdf(gamma(0.001, 2), x); 1 ~ poisson(x)",
    [-1000],
    lambda u: (
        gamma(exp(u), SMALL, 1) + u + log(1 - mp.gammainc(SMALL, 0, 2 * exp(u), regularized=True)) + poisson(1, exp(u))
    ),
)
add(
    "param p ~ beta(0.001, 0.002); 9 ~ binomial(10, p)",
    FAR,
    lambda u: (
        beta(inv_logit(u), SMALL + 1, mpf(0.002) + 1)
        + log_beta(SMALL + 1, mpf(0.002) + 1)
        - log_beta(SMALL, mpf(0.002))
        + binomial(9, 10, inv_logit(u))
    ),
)
add(
    "param r in (-1, 1); (r + 1) / 2 ~ beta(0.001, 0.001)",
    FAR,
    lambda u: beta(inv_logit(u), SMALL, SMALL) + log(2 * inv_logit(u) * inv_logit(-u)),
)
add(
    "param w[3] ~ dirichlet([0.001, 0.001, 0.001]); 2 ~ categorical(w); 0 ~ bernoulli(w[1])",
    [[-1000, 3], [1000, -40], [0.5, 0.5]],
    lambda a, b: dirichlet(w := softmax(a, b, mpf(0)), [SMALL] * 3) + sum(map(log, w)) + log(w[1] * (1 - w[0])),
)
add(
    "param L[2, 2] ~ lkj_corr_cholesky(0.001)",
    [-500, 0.5, 40],
    lambda u: SMALL * log(1 - mp.tanh(u) ** 2) - log_beta(SMALL, mpf(0.5)),
)
add(
    "param x[2] ordered ~ gamma(0.001, 1)",
    [[-1000, -900], [-900, -1000], [0.5, 0.5]],
    lambda a, b: gamma(exp(a), SMALL, 1) + gamma(exp(a) + exp(b), SMALL, 1) + a + b + log(2),
)
add(
    "param p[2] ordered ~ beta(0.001, 0.001)",
    [[-500, -450], [-500, 500], [500, -40], [0.5, 0.5]],
    lambda a, b: (
        beta(inv_logit(a), SMALL, SMALL)
        + beta(1 - inv_logit(-a) * inv_logit(-b), SMALL, SMALL)
        + log(2 * inv_logit(a) * inv_logit(-a) ** 2 * inv_logit(b) * inv_logit(-b))
    ),
)

# Bounds that cut nothing off, and ranges that hold little.
for bounds in ["-1e20, inf", "-inf, 1e20", "-1e20, 1e30", "-1e308, 1e308", "-1e60, 1e60"]:
    add(f"param x ~ normal(2, 0.1) in ({bounds})", [2.125, 0], lambda x: normal(x, 2, mpf(0.1)))
add("param x ~ normal(0, 1e-19) in (-1, 2)", [1e-19], lambda x: normal(x, 0, mpf(1e-19)))
add("param x ~ uniform(-1e308, 1e308)", [2.5], lambda x: -log(2 * mpf(1e308)))
add(
    "param x ~ uniform(0, 1e300); 1e-20 ~ normal(x, 1e-20)",
    [-737],
    lambda u: u + normal(1e300 * exp(u), mpf(1e-20), mpf(1e-20)),
)
add(
    "param x ~ uniform(-1, 1); 1e-19 ~ normal(x, 1e-19)",
    [1e-19],
    lambda u: -log(4) + normal(u / 2, mpf(1e-19), mpf(1e-19)),
)
for law in ["normal(0, 1e20)", "cauchy(1, 1e12)", "exponential(1e-15)"]:
    add(f"param x ~ {law} in (1, 2)", [0.5], lambda u: log(inv_logit(u) * inv_logit(-u)))
add("param x ~ loguniform(1e10, 1e10 + 1)", [0.5], lambda u: log(inv_logit(u) * inv_logit(-u)))

add("param m; 1e10 ~ neg_binomial_2(m, 1e4) in (1e10, 1e10 + 3)", [1e10], lambda m: -log(4))

# Limits that only rounding reaches.
add("param x; let p = Phi(x); 20 ~ binomial(20, 3 * p^2 - 2 * p^3)", [6.1, 7.3, 8.2, 9], lambda x: 0)
add("param x; 0 ~ neg_binomial_2(3, exp(x))", [-1000], lambda x: 0)
add("param x; 1 ~ student_t(exp(x), 0, 1)", [1000], lambda x: normal(mpf(1), 0, 1))
add("param x; target += logcdf(gamma(exp(x), 1), 3)", [-1000], lambda x: 0)

write("extremes.tsv", LINES)
