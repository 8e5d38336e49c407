"""A fit in progress, driven by hand."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._data import native_settings
from ._model import Model
from ._result import Fit
from ._tables import Array, FilePath, by_name, packed


@dataclass(frozen=True)
class Request:
    """Points that wait for a value: each parameter on its declared scale, with a first axis for the points."""

    ids: list[int]
    parameters: dict[str, Array]
    wants_gradients: bool = False

    def points(self) -> list[dict[str, Any]]:
        """Each point on its own, with a float for a scalar and an array otherwise."""
        columns = {name: values.tolist() if values.ndim == 1 else values for name, values in self.parameters.items()}
        return [{name: values[k] for name, values in columns.items()} for k in range(len(self.ids))]


class Run:
    """A fit that takes its log likelihood through `ask` and `tell`, and adds it to the model's own.

    With `value_and_grad`, it may ask for gradients too.
    `settings` are those of `vips fit`, such as `seed`, `draws`, `max_evals` and `workers`.
    """

    def __init__(self, model: Model | FilePath, *, value_and_grad: bool = False, **settings: Any) -> None:
        self._native = begin(model, True, value_and_grad, settings)

    @classmethod
    def open(cls, path: FilePath) -> "Run":
        """Opens a run saved by Python or by `vips ask`."""
        return cls._around(reopen(path))

    @classmethod
    def _around(cls, native: _native.Run) -> "Run":
        run = cls.__new__(cls)
        run._native = native
        return run

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Saves the run, with any values told so far. Only with `force` may it replace a file of another kind."""
        if not force:
            _native.check_fit_path(path)
        self._native.save(path)

    @property
    def evaluations(self) -> int:
        return self._native.evaluations()

    def ask(self) -> Request | None:
        """The points that still need a value, or `None` once the fit is finished."""
        asked = self._native.ask()
        return None if asked is None else Request(asked[0], by_name(asked[1]), asked[2])

    def tell(
        self, ids: Iterable[int], log_lik: Iterable[float], gradients: Mapping[str, ArrayLike] | None = None
    ) -> None:
        """Takes values for any of the points, in any order. NaN or -inf is a failed run.

        `gradients` are needed where the request `wants_gradients`: an array for each parameter, with a first axis
        for these points.
        """
        told = [(int(id_), float(value), b"") for id_, value in zip(ids, log_lik, strict=True)]
        if gradients is not None and (request := self.ask()) is not None and request.wants_gradients:
            arrays = {name: np.asarray(values) for name, values in gradients.items()}
            if any(values.shape[:1] != (len(told),) for values in arrays.values()):
                raise _native.VipsError(f"each array of gradients needs a first axis for the {len(told)} points")
            point = {name: values[0] for name, values in request.parameters.items()}
            rows = ({name: values[k] for name, values in arrays.items()} for k in range(len(told)))
            told = [(id_, value, packed(row, point)) for (id_, value, _), row in zip(told, rows, strict=True)]
        self._native.tell(told)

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


def begin(model: Model | FilePath, simulator: bool, differentiable: bool, settings: dict[str, Any]) -> _native.Run:
    compiled = model if isinstance(model, Model) else Model(model)
    run = _native.Run(compiled._native, simulator, differentiable, native_settings(settings))
    for warning in run.model_warnings():
        warnings.warn(warning, stacklevel=3)
    return run
