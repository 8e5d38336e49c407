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


if __name__ == "__main__":
    print("| Parameters | Evaluations | Seconds | Verdict |\n| ---: | ---: | ---: | --- |")
    for size in [2, 5, 10, 20, 40, 60, 80, 100]:
        result = fit(logistic(size))
        print(f"| {size} | {result.summary['evaluations']:,} | {result.seconds:.2f} | {result.summary['verdict']} |")
