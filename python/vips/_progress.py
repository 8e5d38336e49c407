"""Shows that long work is going on, on a terminal or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Work that is quicker than this many seconds shows nothing, and the line changes no more often.
GAP = 0.5


@contextmanager
def progress(wording: str) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the count so far, which stands for `{}` in the wording."""
    is_seen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    due, line = time.monotonic() + GAP, ""

    def watch(count: int) -> None:
        nonlocal due, line
        if is_seen and time.monotonic() > due:
            due, line = time.monotonic() + GAP, wording.format(f"{count:,}")
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield watch
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
