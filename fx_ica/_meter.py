"""Seconds and counts of the work that a run does."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Meter:
    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.counts: Counter[str] = Counter()
        self.started = time.perf_counter()

    @contextmanager
    def timing(self, task: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[task] += time.perf_counter() - start

    def elapsed(self) -> float:
        return time.perf_counter() - self.started
