"""Cost against dimension: `python benches/growth.py`. Prints a Markdown table."""

import numpy as np
from common import fit


def logistic(dimension: int) -> str:
    """A logistic regression with ten simulated rows for each coefficient, so never quite Gaussian."""
    rng = np.random.default_rng(dimension)
    x = rng.normal(size=(10 * dimension, dimension)).round(2)
    chance = 1 / (1 + np.exp(-x @ rng.normal(0, dimension**-0.5, dimension)))
    return f"""
        data X = {x.tolist()}
        data y = {rng.binomial(1, chance).tolist()}
        param beta[cols(X)] ~ normal(0, 2)
        y ~ bernoulli_logit(X @ beta)"""


def groups(dimension: int) -> str:
    """A Poisson count in each group, with a spread that is unknown."""
    rng = np.random.default_rng(dimension)
    return f"""
        data y = {rng.poisson(np.exp(rng.normal(1, 0.5, dimension - 2))).tolist()}
        param mu ~ normal(0, 5)
        param tau ~ half_normal(1)
        param a[length(y)] ~ normal(mu, tau)
        y ~ poisson(exp(a))"""


if __name__ == "__main__":
    print("| Model | Parameters | Evaluations | Seconds | Verdict |\n| --- | ---: | ---: | ---: | --- |")
    for write, sizes in [(logistic, [2, 10, 30, 60, 100]), (groups, [10, 100, 1000, 10_000])]:
        for size in sizes:
            result = fit(write(size))
            figures = f"{result.summary['evaluations']:,} | {result.seconds:.2f} | {result.summary['verdict']}"
            print(f"| {write.__name__} | {size:,} | {figures} |")
