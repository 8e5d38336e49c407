"""Turns the native tables, with Stan's column names, into arrays with shapes."""

from os import PathLike

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
FilePath = str | PathLike[str]


def matrix(table: tuple[list[str], bytes]) -> Array:
    columns, values = table
    return np.frombuffer(values).reshape(-1, len(columns)) if columns else np.zeros((0, 0))


def by_name(table: tuple[list[str], bytes]) -> dict[str, Array]:
    """An array for each name, with a first axis for the rows. An element with no column is NaN."""
    rows = matrix(table)
    elements: dict[str, list[tuple[int, tuple[int, ...]]]] = {}
    for position, column in enumerate(table[0]):
        name, *indices = column.split(".")
        elements.setdefault(name, []).append((position, tuple(int(index) - 1 for index in indices)))
    arrays = {}
    for name, own in elements.items():
        shape = tuple(max(axis) + 1 for axis in zip(*(index for _, index in own), strict=True))
        arrays[name] = np.full((len(rows), *shape), np.nan)
        for position, index in own:
            np.moveaxis(arrays[name], 0, -1)[index] = rows[:, position]
    return arrays
