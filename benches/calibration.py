"""Simulation-based calibration: `python benches/calibration.py [DATA_SETS]`.

Parameters come from the prior and data from the model, both by numpy and scipy. If the fits are right,
each true value's rank among the draws is uniform.
"""

import sys
from collections.abc import Callable

import numpy as np
from common import fit
from scipy.integrate import solve_ivp
from scipy.stats import chisquare

Simulated = tuple[dict[str, float], str]
DRAWS, BINS = 99, 10


def regression(rng: np.random.Generator) -> Simulated:
    a, b, sigma = rng.normal(0, 5), rng.normal(0, 2), abs(rng.normal(0, 2))
    x = np.linspace(0, 5, 12)
    return (
        {"a": a, "b": b, "sigma": sigma},
        f"""
        data x = {x.tolist()}
        data y = {rng.normal(a + b * x, sigma).tolist()}
        param a ~ normal(0, 5); param b ~ normal(0, 2); param sigma ~ half_normal(2)
        y ~ normal(a + b * x, sigma)""",
    )


def hierarchical(rng: np.random.Generator) -> Simulated:
    mu, tau, z = rng.normal(0, 1), abs(rng.normal(0, 1)), rng.normal(size=6)
    return (
        {"mu": mu, "tau": tau, "z.1": z[0]},
        f"""
        data y = {rng.binomial(15, 1 / (1 + np.exp(-mu - tau * z))).tolist()}
        param mu, z[6] ~ normal(0, 1); param tau ~ half_normal(1)
        y ~ binomial(15, inv_logit(mu + tau * z))""",
    )


def ode(rng: np.random.Generator) -> Simulated:
    rate, limit, sigma = rng.lognormal([0, 3, -2], 0.4)
    times = np.arange(1.0, 9.0)
    size = solve_ivp(lambda _, n: rate * n * (1 - n / limit), (0, 8), [1.0], t_eval=times, rtol=1e-9).y[0]
    return (
        {"rate": rate, "limit": limit, "sigma": sigma},
        f"""
        data y = {rng.lognormal(np.log(size), sigma).tolist()}
        param rate ~ lognormal(0, 0.4); param limit ~ lognormal(3, 0.4); param sigma ~ lognormal(-2, 0.4)
        ode growth(times = 1:8) {{ state n = 1; n' = rate * n * (1 - n / limit) }}
        y ~ lognormal(log(growth.n), sigma)""",
    )


def calibrate(simulate: Callable[[np.random.Generator], Simulated], count: int) -> None:
    rng, ok = np.random.default_rng(1), 0
    ranks: dict[str, list[int]] = {}
    for seed in range(1, count + 1):
        truth, model = simulate(rng)
        result = fit(model, "--seed", seed, "--draws", DRAWS)
        ok += result.summary["verdict"] == "ok"
        for name, value in truth.items():
            ranks.setdefault(name, []).append(int((result.draws[name] < value).sum()))
    print(f"{simulate.__name__}: {ok} of {count} fits ok")
    for name, own in ranks.items():
        counts = np.bincount(np.array(own) * BINS // (DRAWS + 1), minlength=BINS)
        print(f"  {name:6} ranks {counts}  p = {chisquare(counts).pvalue:.2f}")


if __name__ == "__main__":
    for simulator in [regression, hierarchical, ode]:
        calibrate(simulator, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
