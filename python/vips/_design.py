"""Simulated data, and calibration on any executor."""

import json
import os
import warnings
from collections.abc import Mapping
from contextlib import closing
from functools import cached_property, lru_cache
from html import escape
from typing import Any

import numpy as np

from . import _native
from ._data import Settings, is_path, native_data, native_settings
from ._executors import spread
from ._model import Model
from ._predict import note
from ._progress import progress
from ._tables import FilePath, by_name, point_of


def _design(model: Model | FilePath, data: Any) -> _native.Design:
    if isinstance(model, Model):
        if data is not None:
            raise _native.VipsError("a Model already has its data; give the model's path or text instead")
        return model._source()
    with native_data(data) as own:
        design = _native.Design(os.fspath(model), is_path(model), own)
    for warning in design.warnings():
        warnings.warn(warning, stacklevel=3)
    return design


def _array(values: Any) -> Any:
    """Numbers with NaN for what is missing, or else text with `None`."""
    cells = np.array(values, dtype=object)
    return cells if any(isinstance(cell, str) for cell in cells.flat) else np.array(values, dtype=np.float64)


class Simulation:
    """One simulated data set: its `data` and the `truth` behind it, both by name, and the `model` with that data."""

    def __init__(self, model: Model, data: dict[str, Any], truth: dict[str, Any]) -> None:
        self.model, self.data, self.truth = model, data, truth

    def __repr__(self) -> str:
        return f"simulated data for {self.model!r}"

    def to_pandas(self) -> Any:
        """The data as a `DataFrame`, if all its arrays are columns of one length."""
        import pandas as pd

        columns = {name: values for name, values in self.data.items() if values.ndim > 0}
        if len({values.shape for values in columns.values()}) != 1 or any(own.ndim > 1 for own in columns.values()):
            raise _native.VipsError("the data is not one table; `data` has each array")
        return pd.DataFrame(columns)


def simulate(
    model: Model | FilePath, *, data: Any = None, at: Mapping[str, Any] | None = None, seed: int = 1
) -> Simulation:
    """Simulates every outcome of a model, whose own may be missing or absent.

    The parameters are a draw from the prior, or `at`: arrays by name, or a row of `Fit.to_pandas()`.
    """
    design = _design(model, data)
    point = None if at is None else point_of(at, design.parameter_names())
    native, text, truth, notes, cautions = design.simulate(point, seed)
    note(notes, 2)
    for warning in cautions:
        warnings.warn(warning, stacklevel=2)
    arrays = {name: _array(values) for name, values in json.loads(text).items()}
    return Simulation(Model._around(native), arrays, {name: own[0] for name, own in by_name(truth).items()})


class Calibration:
    """Whether fits of a design can be believed, and how much such data would teach. It prints as a table."""

    def __init__(self, text: str, figures: str) -> None:
        self._text, self._figures = text, figures

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self._text)}</pre>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Every figure, as `vips calibrate --json` gives them."""
        return dict(json.loads(self._figures))

    @property
    def ok(self) -> bool:
        """Whether the ranks are uniform, and most fits were reliable."""
        return bool(self.summary["ok"])

    def table(self) -> Any:
        """A `DataFrame` with a row for each parameter."""
        import pandas as pd

        rows = self.summary["parameters"]
        names, columns = [own.get("label", own["name"]) for own in rows], ["coverage_90", "contraction", "posterior_sd"]
        return pd.DataFrame(rows, index=names, columns=[*columns, "p_value"], dtype=float)


@lru_cache(maxsize=1)
def _unpacked(text: str) -> _native.Design:
    return _native.Design.unpack(text)


def _trials(text: str, settings: Settings, sets: list[int]) -> dict[int, str]:
    return {own: _unpacked(text).trial(settings, own) for own in sets}


def calibrate(
    model: Model | FilePath, *, data: Any = None, sets: int = 100, executor: Any = None, **settings: Any
) -> Calibration:
    """Simulates `sets` data sets from the prior, fits each, and ranks the truth among its draws.

    It uses every core, or `executor`: any `concurrent.futures` executor or Dask `Client`, whose workers have vips.
    The result is the same either way. `settings` are those of each fit, and `seed` is that of the whole.
    """
    design = _design(model, data)
    if sets < 1:
        raise _native.VipsError("`sets` must be at least 1")
    with progress(f"calibrating: {{}} of {sets:,} sets") as watch:
        if executor is None:
            result = Calibration(*design.calibrate(native_settings(settings), sets, watch))
        else:
            chosen, trials = native_settings({"threads": 1, **settings}), {}
            with closing(spread(executor, _trials, (design.pack(), chosen), list(range(sets)))) as parts:
                for part in parts:
                    trials.update(part)
                    watch(len(trials))
            result = Calibration(*design.calibration(chosen, [trials[own] for own in range(sets)]))
    if not result.ok:
        warnings.warn("the calibration failed: " + "; ".join(result.summary["reasons"]), stacklevel=2)
    return result
