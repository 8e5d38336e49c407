"""Runs a fit to its end, with a simulator on any executor. Scheduling and retries are the executor's."""

import math
import os
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import contextmanager, nullcontext
from typing import Any

from . import _native
from ._model import Model
from ._result import Fit
from ._run import Request, Run, begin, reopen
from ._tables import FilePath, packed

LogLikelihood = Callable[[dict[str, Any]], float] | Callable[[dict[str, Any]], tuple[float, Mapping[str, Any]]]
# Each point's id, value and packed gradient, and the traceback if the simulator raised.
Results = list[tuple[int, float, bytes, str | None]]

# A simulator that raises at this many first points is taken to raise always.
HOPELESS = 200
# Tasks for each worker in a round: enough to even out their times, and few enough to cost little.
TASKS_PER_WORKER = 4
# Saves come at least this many seconds apart, and far enough to take a thirtieth of the time.
SAVE_GAP = 1.0
SAVE_SHARE = 30


class SimulatorError(_native.VipsError):
    """The simulator raised at every point. The message holds its first traceback."""


def _evaluate(log_lik: LogLikelihood, has_gradient: bool, points: list[tuple[int, dict[str, Any]]]) -> Results:
    results: Results = []
    for id_, point in points:
        try:
            # A copy, since the simulator may change what it is given.
            answer: Any = log_lik(dict(point))
            value = float(answer[0] if has_gradient else answer)
            gradient = packed(answer[1], point) if has_gradient and math.isfinite(value) else b""
            results.append((id_, value, gradient, None))
        except Exception:
            results.append((id_, math.nan, b"", traceback.format_exc()))
    return results


def _results(log_lik: LogLikelihood, has_gradient: bool, request: Request, executor: Any) -> Iterator[Results]:
    points = list(zip(request.ids, request.points(), strict=True))
    if executor is None:
        yield from (_evaluate(log_lik, has_gradient, [point]) for point in points)
        return
    if hasattr(executor, "get_executor"):
        # A Dask client. Unless told otherwise it would run a repeated point only once.
        workers, executor = sum(executor.nthreads().values()), executor.get_executor(pure=False)
    else:
        workers = getattr(executor, "_max_workers", None) or len(points)
    tasks = min(len(points), TASKS_PER_WORKER * (workers or os.cpu_count() or 1))
    futures = [executor.submit(_evaluate, log_lik, has_gradient, points[first::tasks]) for first in range(tasks)]
    try:
        yield from (future.result() for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()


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
        if untold:
            self.run.tell(untold)

    def save_if_due(self) -> None:
        began = time.monotonic()
        if self.path is not None and began >= self.next_save:
            self.tell()
            self.run.save(self.path)
            self.next_save = time.monotonic() + max(SAVE_GAP, SAVE_SHARE * (time.monotonic() - began))

    def own_density(self) -> None:
        self.save_if_due()
        seconds = None if self.deadline == math.inf else max(self.deadline - time.monotonic(), 0.0)
        self.run.advance(seconds, None if self.path is None else (self.path, SAVE_GAP, SAVE_SHARE))

    def simulate(self, log_lik: LogLikelihood, executor: Any) -> None:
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
            with _stoppable() if executor is None else nullcontext():
                if log_lik is None:
                    self.own_density()
                else:
                    self.simulate(log_lik, executor)
        except BaseException:
            # Ctrl-C or a lost cluster must not lose the runs already paid for.
            self.next_save = -math.inf
            self.save_if_due()
            raise
        result = Fit(self.run.result())
        if self.path is not None:
            result.save(self.path)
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
    max_time: float | None = None,
    **settings: Any,
) -> Fit:
    """Fits a model, given as a `Model`, a path or text.

    `log_lik` takes a dict of one point's parameters, and its value is added to the model's log joint.
    With `value_and_grad` it returns that value and a dict of its gradients, as `jax.value_and_grad` does.
    If it raises, that point has failed. `executor` runs it in parallel: any `concurrent.futures`
    executor, or a Dask `Client`. `save` names a file that is kept up to date, for `resume`.
    `settings` are those of `vips fit`, such as `seed`, `draws`, `max_evals`, `threads` and `workers`.
    """
    if isinstance(model, Model) and data is not None:
        raise _native.VipsError("a Model already has its data; give `data` to Model instead")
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
