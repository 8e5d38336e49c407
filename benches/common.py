"""Runs the release binary, for the benchmarks written in Python."""

import json
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
ROOT = Path(__file__).resolve().parent.parent
MODELS = ROOT / "models"
VIPS = os.environ.get("VIPS", str(ROOT / "target" / "release" / "vips"))
UNRELIABLE = 3


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    draws: pd.DataFrame
    seconds: float


def fit(model: Path | str, *options: object) -> Result:
    """Fits a model, given as a path or as text, on one thread. The time is that of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        output, path = Path(folder, "draws.csv"), model if isinstance(model, Path) else Path(folder, "model.vips")
        if isinstance(model, str):
            path.write_text(model)
        command = [VIPS, "fit", str(path), "--json", "--threads", "1", "-o", str(output), *map(str, options)]
        began = time.perf_counter()
        process = subprocess.run(command, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - began
        if process.returncode not in (0, UNRELIABLE):
            raise RuntimeError(process.stderr)
        return Result(json.loads(process.stdout), pd.read_csv(output, comment="#").drop(columns="lp__"), seconds)


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(MODELS / f"{name}.csv", comment="#")


def arrays(name: str) -> dict[str, Array]:
    content = json.loads((MODELS / f"{name}.json").read_text())
    return {key: np.array(value, dtype=float) for key, value in content.items() if not isinstance(value, str)}
