"""Writes the data of the bundled models. Run it as `python models/simulate.py`.

Every data set is simulated from a fixed seed, except breast_cancer.json, which is copied from
scikit-learn. It needs numpy, scipy and scikit-learn.
"""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from sklearn.datasets import load_breast_cancer

HERE = Path(__file__).resolve().parent
Array = NDArray[np.float64]
Generator = np.random.Generator


def write_table(name: str, **columns: ArrayLike) -> None:
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    lines = [",".join(cell if isinstance(cell, str) else f"{cell:.5g}" for cell in row) for row in rows]
    label = "# Simulated by models/simulate.py. These are not real measurements."
    (HERE / f"{name}.csv").write_text("\n".join([label, ",".join(columns), *lines, ""]))


def write_json(name: str, source: str = "Simulated by models/simulate.py.", **arrays: ArrayLike) -> None:
    def short(value: Any) -> Any:
        if isinstance(value, list):
            return [short(item) for item in value]
        return int(value) if value == int(value) else float(f"{value:.5g}")

    entries = {"source": source} | {key: short(np.asarray(value).tolist()) for key, value in arrays.items()}
    (HERE / f"{name}.json").write_text(json.dumps(entries, separators=(",", ":")) + "\n")


def solve(rates: Callable[[Array], Sequence[float]], initial: Sequence[float], times: Array) -> Array:
    """The states at each time, a row for each state, starting from time 0."""
    solution = solve_ivp(lambda _, y: rates(y), (0, times[-1]), initial, "LSODA", times, rtol=1e-10, atol=1e-14)
    return np.asarray(solution.y)


def breast_cancer(_: Generator) -> None:
    table = load_breast_cancer()
    source = (
        "Breast Cancer Wisconsin (Diagnostic): Wolberg, Mangasarian, Street and Street (1995), UCI Machine "
        "Learning Repository, CC BY 4.0, as shipped in scikit-learn. Each column is divided by its standard "
        "deviation, and a column of ones is put first."
    )
    scaled = table.data / table.data.std(axis=0)
    write_json("breast_cancer", source, X=np.c_[np.ones(len(scaled)), scaled], malignant=1 - table.target)


def change_point(rng: Generator) -> None:
    week = np.arange(1, 61)
    write_table("change_point", week=week, faults=rng.poisson(np.where(week < 37, 5.0, 2.2)))


def credit(rng: Generator) -> None:
    scores, flags = rng.normal(1, 1, (1000, 10)).round(2), rng.random((1000, 14)) < 0.3
    attributes = np.c_[np.ones(1000), scores, flags]
    chance = 1 / (1 + np.exp(-attributes @ rng.normal(0, 0.45, 25)))
    write_json("credit", X=attributes, defaulted=rng.random(1000) < chance)


def dosing(rng: Generator) -> None:
    time = np.array([0.5, 1, 2, 4, 8, 11.5, 13, 16, 23.5, 25, 26, 30, 36, 48])
    ka, ke, volume = 1.1, 4.0 / 35, 35.0
    since = np.maximum(time[:, None] - [0, 12, 24], 0)
    amount = np.array([200, 100, 100]) * (np.exp(-ke * since) - np.exp(-ka * since)) * ka / (ka - ke)
    write_table("dosing", hour=time, conc=rng.lognormal(np.log(amount.sum(axis=1) / volume), 0.1))


def epidemic(rng: Generator) -> None:
    day = np.arange(2.0, 62, 2)
    ill = solve(lambda y: [-0.45 * y[0] * y[1] / 2000, 0.45 * y[0] * y[1] / 2000 - 0.18 * y[1]], [1996, 4], day)[1]
    write_table("epidemic", day=day, ill=rng.negative_binomial(25, 25 / (25 + ill)))


def gaussian_process(rng: Generator) -> None:
    inputs = rng.uniform(-1, 1, (50, 8)).round(3)
    write_json("gaussian_process", X=inputs, y=np.sin(3 * inputs[:, 0]) + inputs[:, 1] ** 2 + rng.normal(0, 0.3, 50))


def goodwin(rng: Generator) -> None:
    time, k = np.arange(40.0, 81), np.array([1.9, 0.8, 0.4, 0.6, 0.3, 0.7, 0.5, 0.4])
    states = solve(lambda x: [2.5 / (1 + 1.5 * x[8] ** 10) - 0.53 * x[0], *(k * x[:8] - 0.53 * x[1:])], [0] * 9, time)
    write_table("goodwin", time=time, mrna=rng.normal(states[0], 0.2**0.5), protein=rng.normal(states[1], 0.2**0.5))


def harvest(rng: Generator) -> None:
    """A table as a spreadsheet in much of Europe saves it: with a title, semicolons, decimal commas and gaps."""
    farms = ["Ash Hill", "Brook End", "Coldwell", "Dene", "Elm Park", "Fox Lane"]
    lines = ["Wheat trial. Simulated by models/simulate.py; these are not real measurements.;;;", ";;;"]
    lines.append("Farm;Nitrogen (kg/ha);Yield (t/ha);Remarks")
    for farm, level, plots in zip(farms, rng.normal(5, 0.9, len(farms)), [10, 12, 8, 3, 11, 9], strict=True):
        for nitrogen in np.sort(rng.choice(np.arange(0, 220, 20), plots)):
            crop = f"{rng.normal(level + 0.015 * nitrogen, 0.45):.2f}".replace(".", ",")
            lines.append(f"{farm};{nitrogen};" + ("n/a;flooded" if len(lines) in (9, 40) else f"{crop};"))
    (HERE / "harvest.csv").write_text("\n".join([*lines, ""]))


def incidence(rng: Generator) -> None:
    def seir(reproduction: float) -> Callable[[Array], Sequence[float]]:
        def rates(y: Array) -> list[float]:
            infections = reproduction / 4 * y[0] * y[2]
            return [-infections, infections - y[1] / 3, y[1] / 3 - y[2] / 4, y[1] / 3]

        return rates

    state, onsets = [1 - 2e-6, 2e-6, 0, 0], [0.0]
    for reproduction in [2.8, 0.8, 1.3]:
        states = solve(seir(reproduction), state, np.arange(1.0, 29))
        state, onsets = list(states[:, -1]), [*onsets, *states[3]]
    expected = 0.3 * 5e6 * np.diff(onsets)
    write_table("incidence", day=np.arange(1, 85), cases=rng.negative_binomial(30, 30 / (30 + expected)))


def label_switching(rng: Generator) -> None:
    write_table(
        "label_switching", length=np.where(rng.random(120) < 0.35, rng.normal(12, 1, 120), rng.normal(18, 1.5, 120))
    )


def lagged_doses(rng: Generator) -> None:
    after = np.array([0.25, 0.5, 1, 1.5, 2, 3, 5, 8, 12])
    time = np.concatenate([after, [48, 96], 156 + after, [180, 192]])
    lag, ka, ke, volume = 0.7, 1.3, 3.0 / 45, 45.0
    since = np.maximum(time[:, None] - 12 * np.arange(14) - lag, 0)
    conc = (100 * (np.exp(-ke * since) - np.exp(-ka * since)) * ka / (ka - ke)).sum(axis=1) / volume
    write_table("lagged_doses", hour=time, conc=rng.normal(conc, 0.07 * conc + 0.02))


def lynx_hare(rng: Generator) -> None:
    time = np.arange(21.0)
    u, v = solve(lambda y: [(0.55 - 0.028 * y[1]) * y[0], (0.024 * y[0] - 0.8) * y[1]], [33, 6], time)
    hare, lynx = (rng.lognormal(np.log(population), 0.25).round(1) for population in (u, v))
    write_table("lynx_hare", year=1900 + time, hare=hare, lynx=lynx)


def mixture(rng: Generator) -> None:
    shapes = rng.normal(0, 2, (10, 20, 20))
    factors = np.linalg.cholesky(shapes.transpose(0, 2, 1) @ shapes + np.eye(20))
    write_json("mixture", centres=rng.uniform(-50, 50, (10, 20)).round(1), factors=factors.round(2))


def multilevel(rng: Generator) -> None:
    school = np.repeat(np.arange(60), rng.integers(2, 25, 60))
    effects = rng.multivariate_normal([55, 2], [[36, 2.4], [2.4, 0.64]], 60)[school]
    hours = rng.uniform(0, 10, len(school)).round(1)
    score = rng.normal(effects[:, 0] + effects[:, 1] * (hours - 5), 7).round()
    write_table("multilevel", school=school + 1, hours=hours, score=score)


def poisson_glm(rng: Generator) -> None:
    district, shift = np.repeat(np.arange(20), 3), np.tile(np.arange(3), 20)
    patrols = rng.integers(20, 200, 60)
    rate = np.exp(-0.5 + np.array([0, 0.4, -0.3])[shift] + rng.normal(0, 0.5, 20)[district])
    shifts = np.array(["day", "evening", "night"])[shift]
    write_table("poisson_glm", district=district + 1, shift=shifts, patrols=patrols, stops=rng.poisson(patrols * rate))


def population_pk(rng: Generator) -> None:
    subject, hour = np.repeat(np.arange(16), 7), np.tile([0.5, 1, 2, 4, 8, 12, 24], 16)
    ka, clearance, volume = rng.lognormal(np.log([1.2, 4, 35]), [0.35, 0.3, 0.2], (16, 3))[subject].T
    dose, ke = 100 + 100 * (subject % 2), clearance / volume
    conc = rng.lognormal(np.log(dose * (np.exp(-ke * hour) - np.exp(-ka * hour)) * ka / (ka - ke) / volume), 0.12)
    write_table("population_pk", subject=subject + 1, dose=dose, hour=hour, conc=conc)


def regression(rng: Generator) -> None:
    dose = np.sort(rng.uniform(0, 10, 30)).round(1)
    write_table("regression", fertiliser=dose, height=rng.normal(20 + 30 * dose / (3 + dose), 1.8).round(1))


def state_space(rng: Generator) -> None:
    departures = [rng.normal(0, 0.2 / (1 - 0.9**2) ** 0.5)]
    for _ in range(155):
        departures.append(rng.normal(0.9 * departures[-1], 0.2))
    write_table("state_space", week=np.arange(1, 157), count=rng.poisson(np.exp(2.2 + np.array(departures))))


def stiff_kinetics(rng: Generator) -> None:
    def rates(y: Array) -> list[float]:
        forward, back, pairing = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [back - forward, forward - back - pairing, pairing]

    time = np.array([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10000])
    a, b, c = rng.lognormal(np.log(solve(rates, [1, 0, 0], time)), 0.1)
    write_table("stiff_kinetics", time=time, a=a, b=b, c=c)


def survival(rng: Generator) -> None:
    treated = np.arange(80) % 2
    lifetime = 14 * np.exp(0.5 * treated) * rng.weibull(1.6, 80)
    flags = np.array(["false", "true"])
    write_table(
        "survival", months=np.minimum(lifetime, 24).round(2), failed=flags[(lifetime < 24) * 1], treated=flags[treated]
    )


if __name__ == "__main__":
    writers = [breast_cancer, change_point, credit, dosing, epidemic, gaussian_process, goodwin, label_switching]
    writers += [lynx_hare, mixture, poisson_glm, regression, stiff_kinetics, survival, incidence, lagged_doses]
    writers += [multilevel, population_pk, state_space, harvest]
    for seed, writer in enumerate(writers):
        writer(np.random.default_rng(seed))
