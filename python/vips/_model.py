"""A model and its data."""

import os
from typing import Any

from . import _native
from ._data import is_path, native_data
from ._predict import Predictor
from ._tables import FilePath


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
