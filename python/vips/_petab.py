"""PEtab problems."""

import warnings
from pathlib import Path

from . import _native
from ._tables import FilePath


def import_petab(problem: FilePath, folder: FilePath = ".", *, force: bool = False) -> Path:
    """Writes a PEtab problem, given by its YAML file, into a folder as a model with its data. Returns the model's path.

    A file that is already there and differs is replaced only with `force`.
    """
    path, cautions = _native.import_petab(problem, folder, force)
    for warning in cautions:
        warnings.warn(warning, stacklevel=2)
    return Path(path)
