"""A model and its data."""

import os
from collections.abc import Mapping
from typing import Any

from . import _native
from ._data import is_path, native_data
from ._predict import Predictor
from ._tables import FilePath, frame, point_of


class Model(Predictor):
    """A compiled model. Its `predictions` and `trajectories` are those of the prior.

    `source` is a path, if it is a `Path` or ends in `.vips`, and otherwise the model's text.
    `data` overrides the model's own by name: a mapping to numbers or arrays, a pandas `DataFrame`,
    or a data file's path. NaN is a missing value, and an ordered categorical is read as if with `levels`.
    """

    def __init__(self, source: FilePath, data: Any = None) -> None:
        with native_data(data) as own:
            self._native = _native.Model(os.fspath(source), is_path(source), own)

    @classmethod
    def _around(cls, native: _native.Model) -> "Model":
        model = cls.__new__(cls)
        model._native = native
        return model

    def __getstate__(self) -> str:
        return self._native.design().pack()

    def __setstate__(self, text: str) -> None:
        self._native = _native.Model.unpack(text)

    def __repr__(self) -> str:
        return self._native.headline()

    def _source(self) -> _native.Design:
        return self._native.design()

    @property
    def dimension(self) -> int:
        """The number of free parameters."""
        return self._native.dimension()

    def logp(self, at: Any, *, parts: bool = False) -> Any:
        """A `DataFrame` with the log joint, `lp__`, at each point; and with `parts`, `log_prior` and `log_lik`.

        `at` is one point, as arrays by name, or a `DataFrame` with columns such as `b.1`.
        """
        names = self._source().parameter_names()
        rows = [at] if isinstance(at, Mapping) or at.ndim == 1 else at.to_dict("records")
        table = frame(self._native.log_parts([point_of(row, names) for row in rows]))
        return table if parts else table[["lp__"]]
