"""A fit's answer."""

import json
import warnings
from functools import cached_property
from typing import Any

from . import _native
from ._tables import Array, FilePath, by_name, matrix


class Fit:
    """Posterior draws with the evidence and a verdict. It prints as a summary."""

    def __init__(self, native: _native.Fit) -> None:
        self._native = native

    @staticmethod
    def open(path: FilePath) -> "Fit":
        """Opens a fit saved by Python or by the `vips` command."""
        return Fit(_native.Fit.open(path))

    def save(self, path: FilePath) -> None:
        """Saves the fit with its model, data and draws."""
        self._native.save(path)

    def __repr__(self) -> str:
        return self._native.text()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Every figure, as `vips fit --json` gives them."""
        return dict(json.loads(self._native.json()))

    @property
    def ok(self) -> bool:
        """Whether the verdict is "ok". If not, `warnings` says why."""
        return bool(self.summary["verdict"] == "ok")

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def log_evidence(self) -> float | None:
        value = self.summary["log_evidence"]
        return None if value is None else float(value)

    @cached_property
    def draws(self) -> dict[str, Array]:
        """`lp__` and each parameter and report, with a first axis for the draws."""
        return by_name(self._native.draws())

    def predict(self, seed: int = 1) -> dict[str, Array]:
        """New data for every observation, at each draw."""
        return by_name(self._native.predict(seed))

    def log_likelihood(self) -> dict[str, Array]:
        """The log likelihood of every observation, at each draw."""
        return by_name(self._native.log_likelihood())

    def to_pandas(self) -> Any:
        """The draws as a `DataFrame`, with Stan's column names."""
        import pandas as pd

        table = self._native.draws()
        return pd.DataFrame(matrix(table), columns=table[0], copy=True)

    def to_arviz(self) -> Any:
        """The draws as one chain, with predictions and log likelihoods, for ArviZ 0.x or 1.x."""
        import arviz as az
        import numpy as np

        def chain(arrays: dict[str, Array]) -> dict[str, Array]:
            return {name: values[None] for name, values in arrays.items()}

        def seen(arrays: dict[str, Array]) -> dict[str, Array]:
            # ArviZ cannot skip a missing observation, so a variable with any is flattened without them.
            gaps = {name: np.isnan(values).all(axis=0) for name, values in arrays.items()}
            return {name: values[:, ~gaps[name]] if gaps[name].any() else values for name, values in arrays.items()}

        groups = {
            "posterior": chain({name: values for name, values in self.draws.items() if name != "lp__"}),
            "sample_stats": chain({"lp": self.draws["lp__"]}),
            "observed_data": {name: values[0] for name, values in seen(by_name(self._native.observed())).items()},
        }
        try:
            groups["posterior_predictive"] = chain(seen(self.predict()))
            groups["log_likelihood"] = chain(seen(self.log_likelihood()))
        except _native.VipsError as error:
            warnings.warn(f"predictions and log likelihoods are left out: {error}", stacklevel=2)
        present = {name: group for name, group in groups.items() if group}
        from_dict: Any = az.from_dict
        return from_dict(**present) if az.__version__.startswith("0.") else from_dict(present)
