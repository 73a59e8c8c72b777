"""How a long analysis is run: its threads, its deadline and its progress reports."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


class OutOfTime(Exception):
    """The deadline passed in the middle of a piece of work."""


@dataclass(frozen=True)
class Control:
    jobs: int = 1
    deadline: float | None = None
    """On the clock of `time.monotonic`."""
    progress: Callable[[float, int], None] | None = None
    """Told the fraction done and the number of cells so far."""

    def check_deadline(self) -> None:
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise OutOfTime

    def report(self, fraction: float, cells: int) -> None:
        if self.progress:
            self.progress(fraction, cells)

    def map(self, work: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        """Results in the order of the jobs, so that they do not depend on the number of threads."""
        if self.jobs == 1 or len(jobs) <= 1:
            return [work(job) for job in jobs]
        pool = ThreadPoolExecutor(self.jobs)
        try:
            return list(pool.map(work, jobs))
        finally:
            pool.shutdown(cancel_futures=True)
