"""Hunts for wrong answers called "ok": `python benches/hunt.py [KIND...] [--sets N] [--write FOLDER]`.

Parameters come from the prior and data from the model, so the truth is an exact draw of the posterior. An "ok" fit is
false if the truth's log joint is 6 above every draw's, and suspect if a true value lies a standard deviation beyond all
its draws. `--write` only writes the models, each with that log joint, as tests/hunt holds them.
"""

import argparse
import csv
import json
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import VIPS
from numpy.typing import ArrayLike

Arrays = dict[str, ArrayLike]
# The model's text, its data, and the true parameters.
Simulated = tuple[str, Arrays, Arrays]
TURN = 2 * np.pi


def transit(rng: np.random.Generator) -> Simulated:
    period, epoch, depth = np.exp(rng.uniform(np.log(2), np.log(20))), rng.uniform(), rng.lognormal(1, 0.3)
    t = np.sort(rng.uniform(0, 80, 200)).round(3)
    dip = np.exp(-((np.sin(np.pi * (t / period - epoch)) / 0.12) ** 2))
    text = """
        param period ~ loguniform(2, 20)
        param epoch ~ uniform(0, 1)
        param depth ~ lognormal(1, 0.3)
        y ~ normal(-depth * exp(-(sin(pi * (t / period - epoch)) / 0.12)^2), 1)"""
    return text, {"t": t, "y": rng.normal(-depth * dip)}, {"period": period, "epoch": epoch, "depth": depth}


def eclipse(rng: np.random.Generator) -> Simulated:
    period, epoch, depth, t = (
        rng.uniform(2, 10),
        rng.uniform(),
        rng.normal(3, 1),
        np.sort(rng.uniform(0, 40, 250)).round(3),
    )
    is_dark = np.abs((t / period - epoch + 0.5) % 1 - 0.5) * period < 0.08
    text = """
        param period ~ uniform(2, 10)
        param epoch ~ uniform(0, 1)
        param depth ~ normal(3, 1)
        y ~ normal(-depth * (abs((t / period - epoch + 0.5) % 1 - 0.5) * period < 0.08), 1)"""
    return text, {"t": t, "y": rng.normal(-depth * is_dark)}, {"period": period, "epoch": epoch, "depth": depth}


def chirp(rng: np.random.Generator) -> Simulated:
    pitch, rise, c = rng.uniform(0.2, 2), rng.uniform(-0.1, 0.1), rng.normal(0, 1.5, 2)
    t = np.sort(rng.uniform(0, 15, 60)).round(3)
    angle = TURN * (pitch + rise * t) * t
    text = """
        param pitch ~ uniform(0.2, 2)
        param rise ~ uniform(-0.1, 0.1)
        param c[2] ~ normal(0, 1.5)
        let angle = 2 * pi * (pitch + rise * t) * t
        y ~ normal(c[1] * sin(angle) + c[2] * cos(angle), 1)"""
    y = rng.normal(c[0] * np.sin(angle) + c[1] * np.cos(angle))
    return text, {"t": t, "y": y}, {"pitch": pitch, "rise": rise, "c": c}


def echoes(rng: np.random.Generator) -> Simulated:
    delay, height, t = np.sort(rng.uniform(0, 40, 3)), rng.normal(0, 2, 3), np.arange(160) / 4
    late = t[:, None] - delay
    text = """
        param delay[3] ordered ~ uniform(0, 40)
        param height[3] ~ normal(0, 2)
        var sound = zeros(length(t))
        for k in 1:3 { sound += height[k] * exp(-(t - delay[k])^2 / 4) * cos(5 * (t - delay[k])) }
        y ~ normal(sound, 0.5)"""
    y = rng.normal((np.exp(-(late**2) / 4) * np.cos(5 * late)) @ height, 0.5)
    return text, {"t": t, "y": y}, {"delay": delay, "height": height}


def lines(rng: np.random.Generator) -> Simulated:
    slope, level, x = np.sort(rng.normal(0, 2, 3)), rng.normal(0, 5, 3), rng.uniform(-3, 3, 45).round(3)
    line = rng.choice(3, len(x), p=[0.5, 0.3, 0.2])
    text = """
        param slope[3] ordered ~ normal(0, 2)
        param level[3] ~ normal(0, 5)
        fn line(k) { return level[k] + slope[k] * x }
        y ~ mixture([0.5, 0.3, 0.2], normal(line(1), 0.2), normal(line(2), 0.2), normal(line(3), 0.2))"""
    return text, {"x": x, "y": rng.normal(level[line] + slope[line] * x, 0.2)}, {"slope": slope, "level": level}


def beacons(rng: np.random.Generator) -> Simulated:
    east, north = rng.normal(0, 3, (2, 3))
    a, b = np.array([1, 1, 1, 2, 2, 3, 3, 3]), np.array([2, 4, 5, 3, 5, 1, 6, 4])
    x, y = np.append(east, [-2, 2, 0]), np.append(north, [0, 0, 1])
    text = """
        param east[3], north[3] ~ normal(0, 3)
        let x = concat(east, [-2, 2, 0])
        let y = concat(north, [0, 0, 1])
        apart ~ normal(sqrt((x[a] - x[b])^2 + (y[a] - y[b])^2), 0.05)"""
    apart = rng.normal(np.hypot(x[a - 1] - x[b - 1], y[a - 1] - y[b - 1]), 0.05)
    return text, {"a": a, "b": b, "apart": apart}, {"east": east, "north": north}


def steps(rng: np.random.Generator) -> Simulated:
    change, level, t = np.sort(rng.uniform(0, 100, 3)), rng.normal(0, 3, 4), np.arange(100) + 0.5
    text = """
        param change[3] ordered ~ uniform(0, 100)
        param level[4] ~ normal(0, 3)
        let late = ifelse(t < change[3], level[3], level[4])
        y ~ normal(ifelse(t < change[1], level[1], ifelse(t < change[2], level[2], late)), 1)"""
    return text, {"t": t, "y": rng.normal(level[np.searchsorted(change, t)])}, {"change": change, "level": level}


def outliers(rng: np.random.Generator) -> Simulated:
    x = rng.standard_t(2, 8)
    text = """
        param x[8] ~ student_t(2, 0, 1)
        y ~ student_t(2, x, 0.3)"""
    return text, {"y": x + 0.3 * rng.standard_t(2, 8)}, {"x": x}


def phases(rng: np.random.Generator) -> Simulated:
    phase, t = rng.uniform(0, TURN, 4), np.sort(rng.uniform(0, 1, 30)).round(3)
    text = """
        param phase[4] ~ uniform(0, 2 * pi)
        var tide = zeros(length(t))
        for k in 1:4 { tide += cos(2 * pi * k * t + phase[k]) }
        y ~ normal(tide, 0.8)"""
    y = rng.normal(np.cos(TURN * np.outer(t, np.arange(1, 5)) + phase).sum(axis=1), 0.8)
    return text, {"t": t, "y": y}, {"phase": phase}


def tolerances(rng: np.random.Generator) -> Simulated:
    level, slope, x = rng.normal(0, 100), rng.normal(0, 10), np.linspace(0, 5, 41)
    text = """
        param level ~ normal(0, 100)
        param slope ~ normal(0, 10)
        y ~ uniform(level + slope * x - 0.5, level + slope * x + 0.5)"""
    return text, {"x": x, "y": level + slope * x + rng.uniform(-0.5, 0.5, len(x))}, {"level": level, "slope": slope}


def chaos(rng: np.random.Generator) -> Simulated:
    growth, sizes = rng.uniform(3, 4), [rng.uniform(0.05, 0.5)]
    for _ in range(14):
        sizes.append(growth * sizes[-1] * (1 - sizes[-1]))
    text = """
        param growth ~ uniform(3, 4)
        param first ~ uniform(0.05, 0.5)
        var size = fill(first, 15)
        for k in 2:15 { size[k] = growth * size[k - 1] * (1 - size[k - 1]) }
        y ~ normal(size, 0.05)"""
    return text, {"y": rng.normal(sizes, 0.05)}, {"growth": growth, "first": sizes[0]}


KINDS: dict[str, Callable[[np.random.Generator], Simulated]] = {
    kind.__name__: kind
    for kind in (transit, eclipse, chirp, echoes, lines, beacons, steps, outliers, phases, tolerances, chaos)
}


def write(kind: str, number: int, path: Path) -> tuple[dict[str, float], float]:
    """Writes one simulated model with its data, and returns the truth and its log joint."""
    text, data, arrays = KINDS[kind](np.random.default_rng([number, *kind.encode()]))
    truth = {
        name + (f".{at}" if np.ndim(values) else ""): float(value)
        for name, values in arrays.items()
        for at, value in enumerate(np.ravel(values), 1)
    }
    declared = "".join(f"data {name} = {np.round(np.ravel(values), 5).tolist()}\n" for name, values in data.items())
    body = declared + "".join(line.strip() + "\n" for line in text.splitlines())
    path.write_text(body)
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as point:
        print(",".join(truth), ",".join(map(repr, truth.values())), sep="\n", file=point, flush=True)
        joint = float(subprocess.check_output([VIPS, "logp", path, "--at", point.name]).split()[-1])
    path.write_text(f"# Simulated: set {number} of `{kind}` in benches/hunt.py\n# true log joint: {joint}\n{body}")
    return truth, joint


def judge(kind: str, number: int, folder: Path) -> tuple[str, int]:
    """What came of one fit, and its evaluations."""
    model, output = folder / "model.vips", folder / "draws.csv"
    truth, joint = write(kind, number, model)
    options = ["--json", "--threads", "1", "--max-evals", "2000000", "-o", str(output)]
    printed = subprocess.run([VIPS, "fit", model, *options], capture_output=True, check=False).stdout
    report: dict[str, Any] = json.loads(printed) if printed else {"verdict": "error", "evaluations": 0}
    if report["verdict"] != "ok":
        return report["verdict"], report["evaluations"]
    header, *rows = csv.reader(output.read_text().splitlines())
    draws = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
    beyond = (
        max(value - draws[name].max(), draws[name].min() - value) / draws[name].std() for name, value in truth.items()
    )
    finding = "false" if joint > draws["lp__"].max() + 6 else "suspect" if max(beyond) > 1 else "right"
    return finding, report["evaluations"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*")
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--write", type=Path)
    asked = parser.parse_args()
    numbers = range(asked.first, asked.first + asked.sets)
    for kind in asked.kinds or KINDS:
        if asked.write:
            for number in numbers:
                write(kind, number, asked.write / f"{kind}_{number}.vips")
            continue
        with tempfile.TemporaryDirectory() as folder:
            findings, costs = zip(*(judge(kind, number, Path(folder)) for number in numbers), strict=True)
        odd = [f"{number} {finding}" for number, finding in zip(numbers, findings, strict=True) if finding != "right"]
        print(
            f"{kind}: {dict(Counter(findings))}, median {np.median(costs):,.0f} evaluations", *odd, sep="; ", flush=True
        )


if __name__ == "__main__":
    main()
