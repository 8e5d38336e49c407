"""A fit in progress, driven by hand."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from . import _native
from ._model import Model
from ._result import Fit
from ._tables import Array, FilePath, by_name


@dataclass(frozen=True)
class Request:
    """Points that wait for a value: each parameter on its declared scale, with a first axis for the points."""

    ids: list[int]
    parameters: dict[str, Array]

    def points(self) -> list[dict[str, Any]]:
        """Each point on its own, with a float for a scalar and an array otherwise."""
        columns = {name: values.tolist() if values.ndim == 1 else values for name, values in self.parameters.items()}
        return [{name: values[k] for name, values in columns.items()} for k in range(len(self.ids))]


class Run:
    """A fit that takes its log likelihood through `ask` and `tell`, and adds it to the model's own.

    `settings` are those of `vips fit`, such as `seed`, `draws`, `max_evals` and `workers`.
    """

    def __init__(self, model: Model | FilePath, **settings: Any) -> None:
        self._native = begin(model, True, settings)

    @classmethod
    def open(cls, path: FilePath) -> "Run":
        """Opens a run saved by Python or by `vips ask`."""
        return cls._around(reopen(path))

    @classmethod
    def _around(cls, native: _native.Run) -> "Run":
        run = cls.__new__(cls)
        run._native = native
        return run

    def save(self, path: FilePath) -> None:
        """Saves the run, with any values told so far."""
        self._native.save(path)

    @property
    def evaluations(self) -> int:
        return self._native.evaluations()

    def ask(self) -> Request | None:
        """The points that still need a value, or `None` once the fit is finished."""
        asked = self._native.ask()
        return None if asked is None else Request(asked[0], by_name(asked[1]))

    def tell(self, ids: Iterable[int], log_lik: Iterable[float]) -> None:
        """Takes values for any of the points, in any order. NaN or -inf is a failed run."""
        self._native.tell([(int(id_), float(value)) for id_, value in zip(ids, log_lik, strict=True)])

    def result(self) -> Fit:
        """The best answer so far."""
        return Fit(self._native.result())


def reopen(path: FilePath, max_evals: int | None = None) -> _native.Run:
    run = _native.Run.open(path)
    if max_evals is not None:
        run.set_max_evals(max_evals)
    for warning in run.warnings():
        warnings.warn(warning, stacklevel=3)
    return run


def begin(model: Model | FilePath, simulator: bool, settings: dict[str, Any]) -> _native.Run:
    preset = settings.get("preset")
    if preset not in (None, "default", "paper"):
        raise _native.VipsError(f"there is no preset {preset!r}; there are 'default' and 'paper'")
    pairs = [(key, str(value).lower()) for key, value in settings.items() if key != "preset" and value is not None]
    compiled = model if isinstance(model, Model) else Model(model)
    run = _native.Run(compiled._native, simulator, preset == "paper", pairs)
    for warning in run.model_warnings():
        warnings.warn(warning, stacklevel=3)
    return run
