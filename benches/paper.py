"""The VIPS++ paper's experiment, MMD against evaluations: `python benches/paper.py [SEEDS]`.

Draws docs/mmd.png. The reference is exact draws for the mixture, and a long default fit for the regression.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from common import MODELS, ROOT, Array, arrays, fit
from scipy.spatial.distance import cdist, pdist

PAPER = ["--preset", "paper"]
VARIANTS = {
    "default": [],
    "paper": PAPER,
    "paper, no reuse": [*PAPER, "--set", "reuse=0"],
    # A settled component reuses nearly all of its samples, so it would take very long to spend a budget.
    "paper, no adding": [*PAPER, "--set", "add_every=0", "--set", "max_iterations=150"],
    "paper, adding every 5": [*PAPER, "--set", "add_every=5"],
    "paper, isotropic start": [*PAPER, "--set", "new_covariance=isotropic"],
    "paper, averaged start": [*PAPER, "--set", "new_covariance=averaged"],
}
BUDGETS = {"credit": [5000, 10_000, 15_000], "mixture": [10_000, 30_000, 90_000]}
SIZE = 2000


def reference(name: str) -> Array:
    if name != "mixture":
        return np.asarray(fit(MODELS / f"{name}.vips", "--seed", 0, "--draws", 40_000).draws, dtype=float)[:SIZE]
    data, rng = arrays(name), np.random.default_rng(0)
    parts = np.arange(SIZE) % len(data["centres"])
    noise = rng.normal(size=data["centres"][parts].shape)
    return np.asarray(data["centres"][parts] + np.einsum("nij,nj->ni", data["factors"][parts], noise))


def mmd(draws: Array, truth: Array) -> float:
    """The maximum mean discrepancy, under a Gaussian kernel as wide as the reference's median distance."""
    a, b = draws / truth.std(axis=0), truth / truth.std(axis=0)
    width = np.median(pdist(b, "sqeuclidean"))
    aa, bb, ab = (np.exp(-cdist(x, y, "sqeuclidean") / width).mean() for x, y in [(a, a), (b, b), (a, b)])
    return float(np.sqrt(aa + bb - 2 * ab))


def main(seeds: int) -> None:
    figure, panels = plt.subplots(1, len(BUDGETS), figsize=(10, 3.8), sharey=True, layout="constrained")
    for panel, (name, budgets) in zip(panels, BUDGETS.items(), strict=True):
        truth = reference(name)
        for label, options in VARIANTS.items():
            errors = []
            for budget in budgets:
                common = [*options, "--draws", SIZE, "--max-evals", budget]
                fits = [fit(MODELS / f"{name}.vips", *common, "--seed", seed + 1) for seed in range(seeds)]
                errors.append(np.median([mmd(np.asarray(own.draws), truth) for own in fits]))
            print(name, label, np.round(errors, 3), flush=True)
            panel.loglog(budgets, errors, "o-", label=label, linewidth=3 if label == "default" else 1.2, markersize=4)
        panel.set(title=f"models/{name}.vips", xlabel="budget of evaluations")
        panel.set_xticks(budgets, [f"{budget:,}" for budget in budgets])
        panel.set_xticks([], minor=True)
    panels[0].set_ylabel("MMD")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(ROOT / "docs" / "mmd.png", dpi=100)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
