"""Runs a fit to its end, with a simulator on any executor."""

import math
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

from . import _native
from ._executors import is_dask, spread
from ._model import Model
from ._progress import progress
from ._result import Fit
from ._run import Request, Run, begin, reopen
from ._tables import FilePath, packed

LogLikelihood = Callable[[dict[str, Any]], float] | Callable[[dict[str, Any]], tuple[float, Mapping[str, Any]]]
Points = list[tuple[int, dict[str, Any]]]
# Each point's id, value and gradient, and the traceback if the simulator raised.
Results = list[tuple[int, float, Any, str | None]]

# A simulator that raises at this many first points is taken to raise always.
HOPELESS = 200
# Saves come at least this many seconds apart, and far enough to take a thirtieth of the time.
SAVE_GAP = 1.0
SAVE_SHARE = 30


class SimulatorError(_native.VipsError):
    """The simulator raised at every point. The message holds its first traceback."""


def _evaluator() -> Callable[[Any, bool, Any], Any]:
    """A function that refers to nothing of vips. Dask sends an inner function whole, so its workers need no vips."""

    def evaluate(log_lik: Any, has_gradient: bool, points: Any) -> Any:
        results: Any = []
        for id_, point in points:
            try:
                # A copy, since the simulator may change what it is given.
                answer = log_lik(dict(point))
                value, gradient = (answer[0], answer[1]) if has_gradient else (answer, None)
                if isinstance(gradient, Mapping):
                    # Plain lists, since the simulator may reuse its arrays, or keep them on a device.
                    gradient = {key: own.tolist() if hasattr(own, "tolist") else own for key, own in gradient.items()}
                results.append((id_, float(value), gradient, None))
            except Exception:
                results.append((id_, math.nan, None, traceback.format_exc()))
        return results

    return evaluate


def _evaluate(log_lik: LogLikelihood, has_gradient: bool, points: Points) -> Results:
    """The same under a name, which is all that other executors can send."""
    return list(_evaluator()(log_lik, has_gradient, points))


def _results(log_lik: LogLikelihood, has_gradient: bool, request: Request, executor: Any) -> Iterator[Results]:
    """The results in parts, with their gradients packed."""
    points = dict(zip(request.ids, request.points(), strict=True))

    def checked(id_: int, value: float, gradient: Any, trace: str | None) -> tuple[int, float, bytes, str | None]:
        try:
            return id_, value, packed(gradient, points[id_]) if has_gradient and math.isfinite(value) else b"", trace
        except Exception:
            return id_, math.nan, b"", traceback.format_exc()

    parts: Iterator[Results] = (_evaluate(log_lik, has_gradient, [point]) for point in points.items())
    if executor is not None:
        work = _evaluator() if is_dask(executor) else _evaluate
        parts = spread(executor, work, (log_lik, has_gradient), list(points.items()))
    for part in parts:
        yield [checked(*result) for result in part]


@contextmanager
def _stoppable() -> Iterator[None]:
    """Takes a scheduler's SIGTERM as Ctrl-C for a while, unless the program has its own way with it."""
    is_free = (
        threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if is_free:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if is_free:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


class _Driver:
    def __init__(self, run: _native.Run, save: FilePath | None, max_time: float | None) -> None:
        self.run, self.path = run, save
        self.deadline = math.inf if max_time is None else time.monotonic() + max_time
        self.next_save = -math.inf if save is not None else math.inf
        self.untold: list[tuple[int, float, bytes]] = []

    def tell(self) -> None:
        untold, self.untold = self.untold, []
        # A value that is refused must not take the good ones with it.
        for part in ([own for own in untold if own[1] != math.inf], [own for own in untold if own[1] == math.inf]):
            if part:
                self.run.tell(part)

    def save_if_due(self) -> None:
        began = time.monotonic()
        if self.path is not None and began >= self.next_save:
            self.tell()
            self.run.save(self.path)
            self.next_save = time.monotonic() + max(SAVE_GAP, SAVE_SHARE * (time.monotonic() - began))

    def own_density(self, watch: Callable[[int], None]) -> None:
        self.save_if_due()
        seconds = None if self.deadline == math.inf else max(self.deadline - time.monotonic(), 0.0)
        self.run.advance(seconds, None if self.path is None else (self.path, SAVE_GAP, SAVE_SHARE), watch)

    def simulate(self, log_lik: LogLikelihood, executor: Any, watch: Callable[[int], None]) -> None:
        run, raised, first = Run._around(self.run), 0, None
        has_worked = self.run.evaluations() > 0
        self.save_if_due()
        while (request := run.ask()) is not None:
            for results in _results(log_lik, self.run.has_differentiable_simulator(), request, executor):
                self.untold += [result[:3] for result in results]
                tracebacks = [trace for *_, trace in results if trace is not None]
                raised, first = raised + len(tracebacks), first or next(iter(tracebacks), None)
                has_worked = has_worked or len(tracebacks) < len(results)
                if not has_worked and raised >= HOPELESS:
                    break
                watch(self.run.evaluations() + len(self.untold))
                self.save_if_due()
            if not has_worked and raised >= HOPELESS:
                self.untold = []
                break
            self.tell()
            if time.monotonic() > self.deadline:
                break
        if first is not None and not has_worked:
            raise SimulatorError(f"the simulator raised at all {raised} points tried. The first time:\n{first}")
        if first is not None:
            warnings.warn(
                f"the simulator raised at {raised} points, which count as failed. The first time:\n{first}",
                stacklevel=4,
            )

    def complete(self, log_lik: LogLikelihood | None, executor: Any) -> Fit:
        if log_lik is None and executor is not None:
            raise _native.VipsError("an executor runs a Python log likelihood; a model's own density uses threads")
        try:
            # A pool's forked workers would inherit the handler, and then outlive the signal that should end them.
            with _stoppable() if executor is None else nullcontext(), progress("fitting: {} evaluations") as watch:
                if log_lik is None:
                    self.own_density(watch)
                else:
                    self.simulate(log_lik, executor, watch)
        except BaseException:
            # Ctrl-C or a lost cluster must not lose the runs already paid for.
            self.next_save = -math.inf
            self.save_if_due()
            raise
        result = Fit(self.run.result())
        if self.path is not None:
            result.save(self.path, force=True)
        if not result.ok:
            warnings.warn("the fit is unreliable: " + "; ".join(result.warnings), stacklevel=3)
        return result


def fit(
    model: Model | FilePath,
    log_lik: LogLikelihood | None = None,
    *,
    data: Any = None,
    value_and_grad: bool = False,
    executor: Any = None,
    save: FilePath | None = None,
    force: bool = False,
    max_time: float | None = None,
    **settings: Any,
) -> Fit:
    """Fits a model, given as a `Model`, a path or text.

    `log_lik` takes a dict of one point's parameters, and its value is added to the model's log joint.
    With `value_and_grad` it returns that value and a dict of its gradients, as `jax.value_and_grad` does.
    If it raises, that point has failed. `executor` runs it in parallel: any `concurrent.futures`
    executor, or a Dask `Client`. `save` names a file that is kept up to date, for `resume`; only with `force`
    may it replace a file of another kind.
    `settings` are those of `vips fit`, such as `seed`, `draws`, `max_evals`, `threads` and `workers`.
    """
    if isinstance(model, Model) and data is not None:
        raise _native.VipsError("a Model already has its data; give `data` to Model instead")
    if save is not None and not force:
        _native.check_fit_path(save)
    compiled = model if isinstance(model, Model) else Model(model, data)
    run = begin(compiled, log_lik is not None, value_and_grad, settings)
    return _Driver(run, save, max_time).complete(log_lik, executor)


def resume(
    path: FilePath,
    log_lik: LogLikelihood | None = None,
    *,
    executor: Any = None,
    max_evals: int | None = None,
    max_time: float | None = None,
) -> Fit:
    """Goes on with a saved fit, and keeps its file up to date. `max_evals` is the new total."""
    run = reopen(path, max_evals)
    if run.has_simulator() != (log_lik is not None) and not run.is_finished():
        raise _native.VipsError("give `log_lik` if, and only if, the fit was begun with one")
    return _Driver(run, path, max_time).complete(log_lik if run.has_simulator() else None, executor)
