"""How a long analysis is run: its threads, its deadline and its progress reports."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from circuitlang._engine.system.blas import one_blas_thread

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

OUT_OF_TIME = "the time ran out; allow more with --timeout"


class OutOfTime(Exception):
    """The deadline passed in the middle of a piece of work."""


@dataclass(frozen=True)
class Control:
    jobs: int = 1
    deadline: float | None = None
    """On the clock of `time.monotonic`."""
    progress: Callable[[float, int], None] | None = None
    """Told the fraction done and the number of boxes so far."""
    cluster: Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]] | None = None
    """Does what `map` does on other machines, in place of the threads."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine has a clock of its own, and runs its job alone."""
        return _with_time_left, (None if self.deadline is None else self.deadline - time.monotonic(),)

    def check_deadline(self) -> None:
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise OutOfTime

    def report(self, fraction: float, boxes: int) -> None:
        if self.progress:
            self.progress(fraction, boxes)

    def map(self, work: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        """Results in the order of the jobs, so that they do not depend on the number of threads."""
        if self.cluster and len(jobs) > 1:
            return self.cluster(work, jobs)
        if self.jobs == 1 or len(jobs) <= 1:
            return [work(job) for job in jobs]
        pool = ThreadPoolExecutor(self.jobs)
        with one_blas_thread():
            try:
                return list(pool.map(work, jobs))
            finally:
                pool.shutdown(cancel_futures=True)


def _with_time_left(seconds: float | None) -> Control:
    return Control(deadline=None if seconds is None else time.monotonic() + seconds)
