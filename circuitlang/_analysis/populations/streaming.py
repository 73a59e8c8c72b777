"""Verdicts on a population's samples, in order and a batch at a time, so that memory stays flat."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Protocol

from circuitlang._analysis.populations.judges import Judge
from circuitlang._runtime.control import Control, OutOfTime
from circuitlang._runtime.rounding import Array

_FIRST_BATCH = 32
_LARGEST_BATCH = 16_384
_LARGEST_SHARED_BATCH = 256
_SECONDS_PER_ROUND = 0.2
"""Native code cannot be interrupted, so this is about how late a timeout or Ctrl-C may be noticed."""


class Source(Protocol):
    def draw(self, first: int, count: int) -> Array: ...


def stream_verdicts(judge: Judge, source: Source, limit: int, control: Control) -> Iterator[Array]:
    """Arrays [samples, properties], until `limit` or the deadline. No verdict depends on the threads."""
    first, size = 0, _FIRST_BATCH
    while first < limit:
        spans: list[tuple[int, int]] = []
        while first < limit and len(spans) < control.jobs * (4 if size == _LARGEST_BATCH else 1):
            spans.append((first, min(size, limit - first)))
            first += spans[-1][1]
            if judge.shares_steps:
                size = min(2 * size, _LARGEST_SHARED_BATCH)
        start = time.monotonic()
        batches = control.map(partial(_judged, judge, source), spans)
        if not judge.shares_steps and time.monotonic() - start < _SECONDS_PER_ROUND / 2:
            size = min(2 * size, _LARGEST_BATCH)
        for batch in batches:
            if batch is None:
                return
            yield batch


def _judged(judge: Judge, source: Source, span: tuple[int, int]) -> Array | None:
    try:
        return judge.verdicts(source.draw(*span))
    except OutOfTime:
        return None
