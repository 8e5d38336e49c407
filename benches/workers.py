"""Speed-up with many workers, for a simulator that sleeps: `python benches/workers.py`. Needs the Python package."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import vips

PRIORS = "param a, b, c, d ~ normal(0, 3)"
PAUSE = 0.05


def log_lik(point: dict[str, Any]) -> float:
    a, b, c, d = (point[name] for name in "abcd")
    return float(-12.5 * ((a - 1) ** 2 + (a + b) ** 2 + (c - 0.2 * a * a) ** 2 + (d - c) ** 2))


def slow(point: dict[str, Any]) -> float:
    time.sleep(PAUSE)
    return log_lik(point)


def turns(workers: int) -> tuple[int, int, int]:
    """The evaluations, the rounds, and the simulator runs in a row that a whole fit takes."""
    run, sizes = vips.Run(PRIORS, workers=workers), []
    while (request := run.ask()) is not None:
        run.tell(request.ids, map(log_lik, request.points()))
        sizes.append(len(request.ids))
    return sum(sizes), len(sizes), sum(math.ceil(size / workers) for size in sizes)


def seconds(workers: int) -> float:
    with ThreadPoolExecutor(workers) as pool:
        began = time.perf_counter()
        vips.fit(PRIORS, slow, executor=pool, workers=workers)
        return time.perf_counter() - began


if __name__ == "__main__":
    for count in [1, 16, 100, 1000]:
        evaluations, rounds, length = turns(count)
        print(f"{count} workers: {evaluations} evaluations, {rounds} rounds, calculated {turns(1)[2] / length:.0f}x")
    many, one = seconds(16), seconds(1)
    print(f"measured: {one:.1f} s with one worker, {many:.1f} s with 16: {one / many:.1f}x")
