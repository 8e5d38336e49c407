"""One solve of PEtab problems at their nominal values, by vips and by libroadrunner: `solves.py PROBLEM.yaml...`.

It takes problems of version 1. Both get the same tolerances, and the best of several turns counts. vips's time is that
of the whole log likelihood, and libroadrunner's that of its `simulate` calls alone.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import roadrunner
import yaml
from common import VIPS

RTOL, ATOL = 1e-6, 1e-12
# How far libroadrunner goes for a steady state.
REST = 1e6
TURNS, POINTS, BLOCK = 5, 320, 16


def ours(problem: Path) -> float:
    """Seconds a point, in whole blocks of points."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([VIPS, "import", problem, "-o", folder], check=True, capture_output=True)
        (model,), (nominal,) = Path(folder).glob("*.vips"), Path(folder).glob("*_nominal.csv")
        model.write_text(model.read_text().replace("ode model(", f"ode model(rtol = {RTOL}, atol = {ATOL}, "))
        header, row = nominal.read_text().splitlines(keepends=True)

        def seconds(count: int) -> float:
            nominal.write_text(header + row * count)
            began, alone = time.perf_counter(), {**os.environ, "RAYON_NUM_THREADS": "1"}
            subprocess.run([VIPS, "logp", model, "--at", nominal], check=True, capture_output=True, env=alone)
            return time.perf_counter() - began

        few, many = (min(seconds(count) for _ in range(TURNS)) for count in (BLOCK, BLOCK + POINTS))
        return (many - few) / POINTS


def simulator(sbml: Path, values: dict[str, float]) -> Any:
    """The model with these in the place of its own initial values."""
    root = ElementTree.parse(sbml).getroot()
    ElementTree.register_namespace("", root.tag[1:].split("}")[0])
    lists = {"Parameters": "value", "Compartments": "size", "Species": "initialConcentration"}
    for name, attribute in lists.items():
        for element in root.findall(f"{{*}}model/{{*}}listOf{name}/*"):
            if element.get("id") in values:
                element.attrib.pop("initialAmount", None)
                is_amount = element.get("hasOnlySubstanceUnits") == "true"
                element.set("initialAmount" if is_amount else attribute, repr(values[element.attrib["id"]]))
    for assignments in root.findall("{*}model/{*}listOfInitialAssignments"):
        assignments[:] = [own for own in assignments if own.get("symbol") not in values]
    runner = roadrunner.RoadRunner(ElementTree.tostring(root, encoding="unicode"))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = RTOL, ATOL
    runner.integrator.maximum_num_steps = 1_000_000
    return runner


def timed(runner: Any, times: list[float], start: Any) -> float:
    def seconds() -> float:
        runner.reset()
        if start is not None:
            runner.model.setFloatingSpeciesAmounts(start)
        began = time.perf_counter()
        runner.simulate(times=times)
        return time.perf_counter() - began

    return min(seconds() for _ in range(TURNS))


def theirs(problem: Path) -> float:
    manifest = yaml.safe_load(problem.read_text())
    files = {**manifest["problems"][0], "parameters": np.atleast_1d(manifest["parameter_file"])}

    def table(key: str) -> pd.DataFrame:
        return pd.concat(pd.read_csv(problem.parent / name, sep="\t") for name in files[key])

    nominal = table("parameters").set_index("parameterId")["nominalValue"].to_dict()
    conditions = table("condition_files").set_index("conditionId").drop(columns="conditionName", errors="ignore")

    def under(condition: str) -> Any:
        changes = {key: float(nominal.get(own, own)) for key, own in conditions.loc[condition].dropna().items()}
        return simulator(problem.parent / files["sbml_files"][0], {**nominal, **changes})

    keys = ["preequilibrationConditionId", "simulationConditionId"]
    rows, total, rests = (
        table("measurement_files").reindex(columns=[*keys, "time"]).astype(object).fillna(""),
        0.0,
        {"": None},
    )
    for (before, condition), own in rows.groupby(keys):
        if before not in rests:
            runner = under(before)
            total += timed(runner, [0, REST], None)
            rests[before] = runner.model.getFloatingSpeciesAmounts()
        times = sorted({0.0, *np.minimum(own["time"].astype(float), REST)})
        total += timed(under(condition), times, rests[before]) if len(times) > 1 else 0
    return total


def main() -> None:
    print("| Problem | vips, ms | libroadrunner, ms | Ratio |\n| --- | ---: | ---: | ---: |")
    for problem in map(Path, sys.argv[1:]):
        own, other = ours(problem), theirs(problem)
        print(f"| {problem.stem} | {1e3 * own:.2g} | {1e3 * other:.2g} | {other / own:.1f} |", flush=True)


if __name__ == "__main__":
    main()
