"""Shares work out on any executor. Scheduling and retries are the executor's."""

import os
from collections.abc import Callable, Generator
from concurrent.futures import as_completed
from typing import Any, TypeVar

Result = TypeVar("Result")

# Tasks for each worker: enough to even out their times, and few enough to cost little.
TASKS_PER_WORKER = 4


def is_dask(executor: Any) -> bool:
    return any(own.__module__.partition(".")[0] == "distributed" for own in type(executor).__mro__)


def spread(
    executor: Any, work: Callable[..., Result], shared: tuple[Any, ...], items: list[Any]
) -> Generator[Result, None, None]:
    """The results of `work(*shared, part)` on parts of the items, as they come."""
    if hasattr(executor, "get_executor"):
        # A Dask client. Unless told otherwise it would run a repeated task only once.
        workers, executor = sum(executor.nthreads().values()), executor.get_executor(pure=False)
    else:
        workers = getattr(executor, "_max_workers", None) or len(items)
    tasks = min(len(items), TASKS_PER_WORKER * (workers or os.cpu_count() or 1))
    futures = [executor.submit(work, *shared, items[first::tasks]) for first in range(tasks)]
    try:
        yield from (future.result() for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()
