"""A fit's answer."""

import json
import os
import tempfile
import warnings
from collections.abc import Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from . import _native
from ._predict import Predictor
from ._tables import Array, FilePath, by_name, frame, matrix


class Report:
    """A fit's report: one HTML page, which a notebook shows in place."""

    def __init__(self, html: str) -> None:
        self.html = html

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Only with `force` may it replace a file of another kind."""
        _native.write_page(path, self.html, force)

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 80vh; border: 0"
        return f'<iframe sandbox title="vips report" style="{style}" srcdoc="{escape(self.html)}"></iframe>'


class Fit(Predictor):
    """Posterior draws with the evidence and a verdict. It prints as a summary."""

    def __init__(self, native: _native.Fit) -> None:
        self._native = native

    @staticmethod
    def open(path: FilePath) -> "Fit":
        """Opens a fit saved by Python or by the `vips` command."""
        return Fit(_native.Fit.open(path))

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Saves the fit with its model, data and draws. Only with `force` may it replace a file of another kind."""
        if not force:
            _native.check_fit_path(path)
        self._native.save(path)

    def __getstate__(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder, "fit.json"))
            return Path(folder, "fit.json").read_bytes()

    def __setstate__(self, saved: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "fit.json").write_bytes(saved)
            self._native = _native.Fit.open(Path(folder, "fit.json"))

    def __repr__(self) -> str:
        return self._native.text()

    def _repr_html_(self) -> str:
        # A notebook would take the dollars in a label for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._native.brief()}</div>'

    def _source(self) -> _native.Fit:
        return self._native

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

    def evaluate(self, expression: str) -> Array:
        """Any expression, such as `rate["night"] / rate["day"]`, with a first axis for the draws."""
        columns, values = self._native.evaluate(expression)
        if len(columns) == 1:
            return matrix((columns, values))[:, 0].copy()
        # The indices follow a formula in brackets, or else a name. Either may have dots in it.
        start = columns[0].rfind(")") + 1 or len(expression.strip())
        return by_name((["value" + own[start:] for own in columns], values))["value"]

    def labels(self, name: str, axis: int = 0) -> list[str] | None:
        """The labels along an axis of a parameter or report, if a text column indexes it."""
        found = self._native.labels(name, axis)
        return None if found is None else found[0]

    def table(self, *names: str, interval: float = 0.9) -> Any:
        """The summary as a `DataFrame`: of everything, or of some names or expressions."""
        import pandas as pd

        headings, rows = self._native.summary(list(names), interval)
        return pd.DataFrame([figures for _, figures in rows], index=[name for name, _ in rows], columns=headings)

    def predict(
        self, seed: int = 1, *, data: Any = None, missing: bool = False, prior: bool = False
    ) -> dict[str, Array]:
        """New values at each draw, by name: of the fitted rows, of new `data`, or of the `missing` outcomes.

        An element that is not predicted is NaN. `predictions` gives the same as a `DataFrame`.
        """
        if not hasattr(seed, "__index__"):
            raise _native.VipsError("the first argument is the seed; give new rows as `data=...`")
        if data is None and not missing and not prior:
            return by_name(self._native.predict(seed))
        return by_name(self._predictions(data, missing=missing, prior=prior, seed=seed).draws())

    def log_likelihood(self, data: Any = None) -> dict[str, Array]:
        """The log likelihood of every observation, or of those in new `data`, at each draw."""
        return by_name(self._native.log_likelihood() if data is None else self._predictions(data, log_lik=True).draws())

    def report(
        self,
        path: FilePath | None = None,
        *,
        x: str | None = None,
        by: str | None = None,
        log_x: bool = False,
        force: bool = False,
    ) -> Report:
        """The report, which is also written to any `path`. `x` and `by` name the columns for its axes and panels."""
        report = Report(self._native.report(x, by, log_x))
        if path is not None:
            report.save(path, force=force)
        return report

    def to_pandas(self) -> Any:
        """The draws as a `DataFrame`, with Stan's column names."""
        return frame(self._native.draws())

    def _axes(self) -> dict[str, Any]:
        """ArviZ's `dims` and `coords`. An axis with labels is named after their column."""
        dims: dict[str, list[str]] = {}
        coords: dict[str, list[str]] = {}
        for name, values in self.draws.items():
            for axis in range(values.ndim - 1):
                labels, column = self._native.labels(name, axis) or (None, None)
                own = dims.setdefault(name, [])
                is_free = column not in (None, "chain", "draw", *own)
                own.append(str(column) if is_free else f"{name}_dim_{axis}")
                if labels is not None:
                    coords[own[-1]] = labels
        return {"dims": dims, "coords": coords}

    def to_arviz(self, data: Any = None) -> Any:
        """The draws as one chain, with predictions, log likelihoods and the observed data, for ArviZ 0.x or 1.x.

        Predictions of any new `data` are in the group `predictions`.
        """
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
        if data is not None:
            groups["predictions"] = chain(seen(self.predict(data=data)))
        present = {name: group for name, group in groups.items() if group}
        from_dict: Any = az.from_dict
        if az.__version__.startswith("0."):
            return from_dict(**present, **self._axes())
        return from_dict(present, **self._axes())


def compare(*fits: Fit | FilePath | Mapping[str, Fit | FilePath]) -> Any:
    """A `DataFrame` of each fit's evidence and cross-validation, with the columns of `vips compare --json`.

    Give fits or their files, or one mapping from names to those.
    """
    import pandas as pd

    named: list[tuple[str, Fit | FilePath]] = []
    for own in fits:
        if isinstance(own, Mapping):
            named += [(str(name), fit) for name, fit in own.items()]
        else:
            named.append((f"fit {len(named) + 1}" if isinstance(own, Fit) else os.fspath(own), own))
    if not named:
        raise _native.VipsError("there are no fits to compare")
    opened = [(name, (fit if isinstance(fit, Fit) else Fit.open(fit))._native) for name, fit in named]
    comparison = json.loads(_native.compare(opened))
    for warning in comparison["warnings"]:
        warnings.warn(warning, stacklevel=2)
    rows = pd.DataFrame(comparison["fits"]).set_index("name").rename_axis(None)
    return rows.astype({name: float for name in rows if name not in ("verdict", "log_evidence_up_to_constant")})
