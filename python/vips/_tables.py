"""Turns the native tables, with Stan's column names, into arrays with shapes."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import VipsError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
FilePath = str | PathLike[str]


def matrix(table: tuple[list[str], bytes]) -> Array:
    columns, values = table
    return np.frombuffer(values).reshape(-1, len(columns)) if columns else np.zeros((0, 0))


def frame(table: tuple[list[str], bytes]) -> Any:
    import pandas as pd

    return pd.DataFrame(matrix(table), columns=table[0], copy=True)


@lru_cache(maxsize=4)
def _places(columns: tuple[str, ...]) -> dict[str, tuple[tuple[int, ...], Indices, Indices]]:
    """For each name: its shape, its columns, and each one's place in the flattened array."""
    elements: dict[str, list[list[int]]] = {}
    for position, column in enumerate(columns):
        name, *indices = column.split(".")
        elements.setdefault(name, []).append([position, *(int(index) - 1 for index in indices)])
    places = {}
    for name, own in elements.items():
        positions, *axes = np.array(own).T
        shape = tuple(int(axis.max()) + 1 for axis in axes)
        places[name] = shape, positions, np.atleast_1d(np.ravel_multi_index(axes, shape) if axes else 0)
    return places


def by_name(table: tuple[list[str], bytes]) -> dict[str, Array]:
    """An array for each name, with a first axis for the rows. An element with no column is NaN."""
    rows, arrays = matrix(table), {}
    for name, (shape, positions, places) in _places(tuple(table[0])).items():
        flat = np.full((len(rows), math.prod(shape)), np.nan)
        flat[:, places] = rows[:, positions]
        arrays[name] = flat.reshape(len(rows), *shape)
    return arrays


def packed(gradient: Mapping[str, ArrayLike], point: Mapping[str, ArrayLike]) -> bytes:
    """A gradient in the order of the point's columns, where the first index runs fastest."""
    if not isinstance(gradient, Mapping):
        raise VipsError(f"a gradient must be a dict with an entry for each parameter, not {type(gradient).__name__}")
    parts = []
    for name, value in point.items():
        if gradient.get(name) is None:
            raise VipsError(f"the gradient has no entry for `{name}`; give zeros if the likelihood does not use it")
        parts.append(np.asarray(gradient[name], dtype=np.float64))
        if parts[-1].shape != np.shape(value):
            raise VipsError(f"the gradient by `{name}` has shape {parts[-1].shape}, but `{name}` has {np.shape(value)}")
    return b"".join(part.tobytes(order="F") for part in parts)


def point_of(at: Mapping[str, Any], names: list[str]) -> list[float]:
    """The value of each column, from arrays by name or from columns such as `b.1`."""

    def value(column: str) -> float:
        name, *indices = column.split(".")
        try:
            return float(at[column] if column in at else np.asarray(at[name])[tuple(int(k) - 1 for k in indices)])
        except (KeyError, IndexError, TypeError, ValueError):
            raise VipsError(f"`at` has no number for `{column}`") from None

    for name, size in Counter(own.split(".")[0] for own in names).items():
        if name in at and np.size(at[name]) > size:
            raise VipsError(f"`at` has {np.size(at[name])} values for `{name}`, but the model has {size}")
    return [value(column) for column in names]
