"""Predictions, from a fit or from a model's prior."""

import io
import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import _native
from ._data import native_data
from ._tables import frame


class VipsNote(UserWarning):
    """Something to know of a result, which the command prints as a note."""


def note(notes: list[str], depth: int) -> None:
    for text in notes:
        warnings.warn(text, VipsNote, stacklevel=depth + 1)


@contextmanager
def _query(data: Any, **choices: Any) -> Iterator[_native.Query]:
    with native_data(data) as own:
        yield _native.Query(None if data is None else own, **choices)


class Predictor(ABC):
    @abstractmethod
    def _source(self) -> _native.Fit | _native.Design: ...

    def _predictions(self, data: Any, **choices: Any) -> _native.Predictions:
        with _query(data, **choices) as query:
            found = self._source().predictions(query)
        note(found.notes(), 3)
        for warning in found.warnings():
            warnings.warn(warning, stacklevel=3)
        return found

    def predictions(
        self,
        data: Any = None,
        *,
        missing: bool = False,
        prior: bool = False,
        interval: float = 0.9,
        summary: bool = True,
        draws: int | None = None,
        seed: int = 1,
    ) -> Any:
        """A `DataFrame` with a row for each prediction: of new `data`, the `missing` outcomes, or the fitted rows.

        Without `summary` it has a row for each draw instead, and a column for each prediction.
        """
        import pandas as pd

        found = self._predictions(data, missing=missing, prior=prior, draws=draws, seed=seed)
        if not summary:
            return frame(found.draws())
        rows = pd.DataFrame(json.loads(found.json(interval))["predictions"]).set_index("name").rename_axis(None)
        low, high = (f"{100 * (0.5 + side * interval):.10g}%" for side in (-0.5, 0.5))
        rows = rows[["observed", "mean", "sd", "low", "q50", "high"]].astype(float)
        return rows.set_axis(["observed", "mean", "sd", low, "50%", high], axis=1)

    def trajectories(
        self,
        until: float | None = None,
        *,
        data: Any = None,
        prior: bool = False,
        draws: int | None = None,
        seed: int = 1,
    ) -> Any:
        """A `DataFrame` of quantiles of each ODE state along a fine grid of times, to the last output or to `until`."""
        import pandas as pd

        with _query(data, until=until, prior=prior, draws=draws, seed=seed) as query:
            text, notes = self._source().trajectories(query)
        note(notes, 2)
        return pd.read_csv(io.StringIO(text))
