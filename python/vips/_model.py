"""A model and its data."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._tables import FilePath


def _is_path(source: FilePath) -> bool:
    return not isinstance(source, str) or (source.endswith(".vips") and "\n" not in source)


def _is_ordered(column: Any) -> bool:
    """Whether it is one of pandas' ordered categoricals."""
    return bool(getattr(getattr(column, "dtype", None), "ordered", False))


def _spelled(column: Any) -> Any:
    """An ordered categorical, with its categories as text."""
    return getattr(column, "cat", column).rename_categories([str(own) for own in column.dtype.categories])


class Model:
    """A compiled model.

    `source` is a path, if it is a `Path` or ends in `.vips`, and otherwise the model's text.
    `data` overrides the model's own by name: a mapping to numbers or arrays, a pandas `DataFrame`,
    or a data file's path. NaN is a missing value, and an ordered categorical is read as if with `levels`.
    """

    def __init__(self, source: FilePath, data: Any = None) -> None:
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
                        cells = array.data.astype(str)
                        texts[name] = np.where(np.isin(cells, ["None", "NaT"]) | array.mask, "NA", cells).tolist()
                if texts:
                    files.append(os.path.join(folder, "data.json"))
                    Path(files[0]).write_text(json.dumps(texts))
            self._native = _native.Model(os.fspath(source), _is_path(source), files, arrays, levels)

    @property
    def dimension(self) -> int:
        """The number of free parameters."""
        return self._native.dimension()
