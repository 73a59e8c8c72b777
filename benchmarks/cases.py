"""Analyses that have a cost to meet, run from Python with default settings, all cores and a warm cache."""

import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from measuring import Figure, report, warm_the_cache
from unit import seconds_per_solve

import circuitlang

PATIENCE = 3
"""A case that misses its cost by this factor is given up."""


def proved(result: circuitlang.Verification) -> list[Figure]:
    [row] = result.results
    return [Figure("  proved", row.verdict == "proved", at_least=1), Figure("  boxes", row.cells)]


def within(limit: float, result: circuitlang.Reachability) -> list[Figure]:
    ratio = float("inf") if result.ratio is None else result.ratio
    return [Figure("  ratio to samples", ratio, at_most=limit), Figure("  boxes", result.cells)]


@dataclass(frozen=True)
class Case:
    name: str
    cost: float
    """The target, in LSODA solves."""
    analysis: Callable[..., Any]
    check: Callable[[Any], list[Figure]]
    options: dict[str, Any] = field(default_factory=dict)


def proof(model: Path, scenario: str | None, claim: str, cost: float, **more: Any) -> Case:
    options = {"model": model, "scenario": scenario, "property": claim, **more}
    return Case(
        " ".join(filter(None, (model.stem, scenario, claim))), cost, circuitlang.verify, proved, options
    )


def tube(name: str, model: str | Path, ratio: float, cost: float, **more: Any) -> Case:
    return Case(name, cost, circuitlang.reach, partial(within, ratio), {"model": model, **more})


def measure(case: Case, unit: float) -> tuple[float, list[Figure]]:
    """The seconds that it takes, and its other figures."""
    analysis = partial(case.analysis, **case.options)
    warm_the_cache(analysis)
    start = time.perf_counter()
    result = analysis(timeout=PATIENCE * case.cost * unit)
    return time.perf_counter() - start, case.check(result)


def run(title: str, cases: list[Case]) -> int:
    """Words on the command line choose the cases whose names hold them."""
    units = [seconds_per_solve()]
    cases = [case for case in cases if not sys.argv[1:] or any(word in case.name for word in sys.argv[1:])]
    outcomes = []
    for case in cases:
        outcomes.append(measure(case, units[-1]))
        units.append(seconds_per_solve())
    # The speed of a shared machine changes from second to second.
    unit = statistics.median(units)
    figures = [Figure("one LSODA solve (ms)", unit * 1e3), Figure("  at its fastest", min(units) * 1e3)]
    for case, (seconds, others) in zip(cases, outcomes, strict=True):
        figures += [Figure(f"{case.name}: cost", seconds / unit, at_most=case.cost), *others]
    return report(f"{title}; costs in LSODA solves", figures)
