"""vips beside emcee and nutpie on bundled models, on one thread: `python benches/peers.py`.

vips is timed from the file to written draws, and a peer for its sampling alone. The error is the largest gap
in a quartile from a long vips fit, in standard deviations. emcee doubles its length until that is small.
"""

import os

os.environ.update({f"{library}_NUM_THREADS": "1" for library in ["OMP", "OPENBLAS", "MKL", "NUMBA"]})

import time
from collections.abc import Callable

import emcee
import numpy as np
import nutpie
import pymc as pm
from common import MODELS, Array, arrays, fit, table

CLOSE, CAP = 0.15, 60.0
EFFECT, SE = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
CREDIT, PELTS, STOPS = arrays("credit"), table("lynx_hare"), table("poisson_glm")
Sampled = tuple[Array, float]


def error(draws: Array, truth: Array) -> float:
    quartiles = [np.quantile(own, [0.25, 0.5, 0.75], axis=0) for own in (draws, truth)]
    return float((abs(quartiles[0] - quartiles[1]) / truth.std(axis=0)).max())


def ensemble(log_density: Callable[[Array], Array], walkers: Array, truth: Array) -> Sampled:
    """Differential-evolution moves. Between doublings, walkers left far behind are put beside good ones."""
    rng, steps, seconds = np.random.default_rng(1), 250, 0.0
    sampler = emcee.EnsembleSampler(*walkers.shape, log_density, moves=emcee.moves.DEMove(), vectorize=True)
    sampler.random_state = np.random.RandomState(1).get_state()
    while True:
        began = time.perf_counter()
        state = sampler.run_mcmc(walkers, steps - sampler.iteration, skip_initial_state_check=True)
        seconds += time.perf_counter() - began
        draws = sampler.get_chain(discard=steps // 2, flat=True)
        if error(draws, truth) < CLOSE or seconds > CAP:
            return draws, seconds
        walkers, lost = state.coords, state.log_prob < state.log_prob.max() - 3 * walkers.shape[1]
        walkers[lost] = rng.choice(walkers[~lost], lost.sum()) * rng.normal(1, 1e-4, walkers[lost].shape)
        steps *= 2


def nuts(model: pm.Model, names: list[str]) -> Sampled:
    compiled = nutpie.compile_pymc_model(model)
    began = time.perf_counter()
    posterior = nutpie.sample(compiled, chains=4, draws=1000, cores=1, seed=1, progress_bar=False).posterior
    seconds = time.perf_counter() - began
    return np.hstack([posterior[name].values.reshape(4000, -1) for name in names]), seconds


def credit(truth: Array) -> Sampled:
    def log_density(beta: Array) -> Array:
        odds = beta @ CREDIT["X"].T
        return np.asarray(odds @ CREDIT["defaulted"] - np.logaddexp(0, odds).sum(1) - (beta**2).sum(1) / 200)

    return ensemble(log_density, np.random.default_rng(1).normal(size=(100, truth.shape[1])), truth)


def lynx_hare(truth: Array) -> Sampled:
    seen, step = np.log(PELTS[["hare", "lynx"]].to_numpy())[:, :, None], 0.25

    def log_density(points: Array) -> Array:
        alpha, gamma, beta, delta = points.T[:4]

        def slope(logs: Array) -> Array:
            return np.array([alpha - beta * np.exp(logs[1]), delta * np.exp(logs[0]) - gamma])

        logs = np.log(points.T[4:])
        total = -2 * ((alpha - 1) ** 2 + (gamma - 1) ** 2) - 200 * ((beta - 0.05) ** 2 + (delta - 0.05) ** 2)
        total -= (0.5 * (logs - np.array([[np.log(10)], [np.log(10)], [-1], [-1]])) ** 2 + logs).sum(0)
        state = logs[:2]
        for year in seen:
            total -= (0.5 * ((year - state) / points.T[6:]) ** 2 + logs[2:]).sum(0)
            for _ in range(round(1 / step)):
                k1 = slope(state)
                k2 = slope(state + step / 2 * k1)
                k3 = slope(state + step / 2 * k2)
                state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(state + step * k3))
        return np.where((points > 0).all(1) & np.isfinite(total), total, -np.inf)

    centre = np.log([1, 1, 0.05, 0.05, 10, 10, 0.4, 0.4])
    with np.errstate(all="ignore"):
        return ensemble(log_density, np.random.default_rng(1).lognormal(centre, 0.5, (64, 8)), truth)


def eight_schools(_: Array) -> Sampled:
    with pm.Model() as model:
        theta = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * pm.Normal("z", shape=8)
        pm.Normal("effect", pm.Deterministic("theta", theta), SE, observed=EFFECT)
    return nuts(model, ["mu", "tau", "theta"])


def poisson_glm(_: Array) -> Sampled:
    later = np.column_stack([STOPS["shift"] == shift for shift in ["evening", "night"]]).astype(float)
    with pm.Model() as model:
        local = pm.Normal("local", 0, pm.HalfNormal("spread", 1), shape=int(STOPS["district"].max()))
        rate = pm.Normal("base", 0, 5) + later @ pm.Normal("later", shape=2) + local[STOPS["district"].to_numpy() - 1]
        pm.Poisson("stops", STOPS["patrols"].to_numpy() * pm.math.exp(rate), observed=STOPS["stops"])
    return nuts(model, ["base", "later", "spread", "local"])


def state_space(_: Array) -> Sampled:
    counts = table("state_space")["count"].to_numpy()
    with pm.Model() as model:
        level, phi, sigma = pm.Normal("level", 2, 2), pm.Uniform("phi", 0, 1), pm.HalfNormal("sigma", 0.5)
        x = pm.Flat("x", shape=len(counts))
        first = pm.logp(pm.Normal.dist(level, sigma / pm.math.sqrt(1 - phi**2)), x[0])
        pm.Potential("path", first + pm.logp(pm.Normal.dist(level + phi * (x[:-1] - level), sigma), x[1:]).sum())
        pm.Poisson("count", pm.math.exp(x), observed=counts)
    return nuts(model, ["level", "phi", "sigma", "x"])


def main() -> None:
    print("| Model | Peer | Its error | Its sampling, s | vips error | vips, s | Ratio |")
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: |")
    peers: dict[str, list[Callable[[Array], Sampled]]]
    peers = {"emcee": [credit, lynx_hare], "nutpie": [eight_schools, poisson_glm, state_space]}
    for peer, sample in [(peer, sample) for peer, samples in peers.items() for sample in samples]:
        path = MODELS / f"{sample.__name__}.vips"
        long = fit(path, "--seed", 0, "--draws", 40_000).draws
        names = [name for name in long if name not in ("period", "half_life")]
        truth = long[names].to_numpy()
        (draws, seconds), ours = sample(truth), fit(path)
        print(
            f"| {path.stem} | {peer} | {error(draws, truth):.2f} | {seconds:.2f} "
            f"| {error(ours.draws[names].to_numpy(), truth):.2f} | {ours.seconds:.2f} | {seconds / ours.seconds:.1f} |"
        )


if __name__ == "__main__":
    main()
