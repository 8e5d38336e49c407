"""Hands data and settings to the native half."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._tables import FilePath

Settings = tuple[bool, list[tuple[str, str]]]


def is_path(source: FilePath) -> bool:
    return not isinstance(source, str) or (source.endswith(".vips") and "\n" not in source)


def _is_ordered(column: Any) -> bool:
    """Whether it is one of pandas' ordered categoricals."""
    return bool(getattr(getattr(column, "dtype", None), "ordered", False))


def _spelled(column: Any) -> Any:
    """An ordered categorical, with its categories as text."""
    return getattr(column, "cat", column).rename_categories([str(own) for own in column.dtype.categories])


def _cells(array: Any) -> Any:
    """A masked array as lists of text. `None` and `NaT` are missing, but the same words as text are labels."""
    cells = array.data.astype(str)
    is_text = np.array([isinstance(cell, str) for cell in array.data.flat], dtype=bool).reshape(cells.shape)
    return np.where((np.isin(cells, ["None", "NaT"]) & ~is_text) | array.mask, "NA", cells).tolist()


@contextmanager
def native_data(data: Any) -> Iterator[_native.Data]:
    """A mapping, a `DataFrame` or a file's path, for as long as the block lasts."""
    files: list[str] = []
    arrays: list[tuple[str, tuple[int, ...], bytes]] = []
    columns = data.items() if hasattr(data, "items") else []
    ordered = {name: _spelled(column) for name, column in columns if _is_ordered(column)}
    levels = [(str(name), list(column.dtype.categories)) for name, column in ordered.items()]
    # Text and dates go through a file, so that they are read by the same rules as any other.
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(data, str | os.PathLike):
            files.append(os.fspath(data))
        elif hasattr(data, "columns") and hasattr(data, "to_csv"):
            files.append(os.path.join(folder, "DataFrame"))
            frame = data.copy(deep=False)
            for name, column in ordered.items():
                frame[name] = column
            frame.to_csv(files[0], index=False, na_rep="NA")
        elif data is not None:
            texts = {}
            for name, value in data.items():
                array = np.ma.asarray(ordered.get(name, value))
                if array.dtype.kind in "biuf":
                    arrays.append((name, array.shape, np.ma.filled(array.astype(np.float64), np.nan).tobytes()))
                else:
                    texts[name] = _cells(array)
            if texts:
                files.append(os.path.join(folder, "data.json"))
                Path(files[0]).write_text(json.dumps(texts))
        yield _native.Data(files, arrays, levels)


def native_settings(settings: dict[str, Any]) -> Settings:
    preset = settings.get("preset")
    if preset not in (None, "default", "paper"):
        raise _native.VipsError(f"there is no preset {preset!r}; there are 'default' and 'paper'")
    pairs = [(key, str(value).lower()) for key, value in settings.items() if key != "preset" and value is not None]
    return preset == "paper", pairs
