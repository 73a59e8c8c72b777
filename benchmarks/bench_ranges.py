"""Many uncertain quantities at once. Words on the command line choose the rows whose names hold them.

The ten minutes of guaranteed bounds on all eight conductances run only when a word names them.
"""

import resource
import sys
from functools import partial
from pathlib import Path

from cases import PATIENCE, Case, proof, proved, run, tube
from measuring import Figure

import circuitlang

FOLDER = Path(__file__).parent / "ranges"
SECOND = 110
"""In solves."""
GAPS, ALL_27 = ["*.g_gap"], ["*.g_gap", "*.g_syn", "*.R"]
REVERSAL = {"model": "tap_withdrawal", "property": "reversal"}


def refuted(result: circuitlang.Verification) -> list[Figure]:
    return [Figure("  refuted", result.results[0].verdict == "refuted", at_least=1)]


def bracketed(edge: float, result: circuitlang.Robustness) -> list[Figure]:
    [row] = result.results
    low, high = 100 * row.proved_up_to, 100 * (row.refuted_at or float("inf"))
    return [
        Figure("  proved up to (%)", low, at_least=edge - 1.1),
        Figure("  refuted at (%)", high, at_most=edge + 1.1),
        Figure("  between them", high - low, at_most=1),
        Figure("  boxes", row.cells),
    ]


def proved_in_little_memory(result: circuitlang.Verification) -> list[Figure]:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [*proved(result), Figure("  peak memory so far (MB)", peak / 1e6, at_most=1000)]


def enclosed(result: circuitlang.Estimation) -> list[Figure]:
    low, high = result.results[0].interval
    return [
        Figure("  low", low, at_most=0.82),
        Figure("  high", high, at_least=0.818),
        Figure("  width", high - low, at_most=0.1),
    ]


def within_ten_minutes(timeout: float | None = None, **options: object) -> circuitlang.Estimation:
    """It narrows for as long as it may, so it gets the target's time and no more."""
    return circuitlang.estimate(timeout=timeout and 0.99 * timeout / PATIENCE, **options)


def straying(patterns: list[str], percent: int) -> dict[str, object]:
    return REVERSAL | {"set": [f"{pattern} ± {percent}%" for pattern in patterns]}


def robustness(name: str, patterns: list[str], edge: float) -> Case:
    options = REVERSAL | {"vary": patterns}
    return Case(f"robustness {name}", 60 * SECOND, circuitlang.robustness, partial(bracketed, edge), options)


CASES = [
    Case(
        "whole_worm, every connection ±1%",
        30 * SECOND,
        circuitlang.verify,
        proved_in_little_memory,
        {"model": "whole_worm", "property": "felt", "set": ["*--*.g ± 1%", "*->*.g ± 1%"]},
    ),
    Case("reversal, all 27 ±10%", 5 * SECOND, circuitlang.verify, proved, straying(ALL_27, 10)),
    Case("reversal, all 27 ±15%", 2 * SECOND, circuitlang.verify, refuted, straying(ALL_27, 15)),
    Case("reversal, every g_gap ±25%", 2 * SECOND, circuitlang.verify, refuted, straying(GAPS, 25)),
    robustness("every g_gap", GAPS, 23.6),
    robustness("all 27", ALL_27, 12.8),
    proof(FOLDER / "wong_wang.circ", None, "one_wins", 10 * SECOND),
    proof(FOLDER / "wong_wang.circ", None, "decides_in_time", 10 * SECOND),
    proof(FOLDER / "ring16.circ", None, "remembers", 10 * SECOND),
    proof(FOLDER / "band.circ", None, "crosses", 10 * SECOND),
    proof(FOLDER / "exp_ratio.circ", None, "fires_twice", 10 * SECOND),
    proof(FOLDER / "exp_ratio.circ", None, "bounded", 10 * SECOND),
    tube("laub_loomis_rates", FOLDER / "laub_loomis_rates.circ", 1.3, 30 * SECOND),
    tube(
        "laub_loomis, rates ±1%",
        FOLDER / "laub_loomis_rates.circ",
        1.3,
        30 * SECOND,
        set=["k* ± 1%"],
        tolerance=0.3,
    ),
]
GUARANTEED = Case(
    "guaranteed REV in uniform",
    600 * SECOND,
    within_ten_minutes,
    enclosed,
    {"model": "tap_withdrawal", "property": "REV", "scenario": "uniform", "guaranteed": True},
)


if __name__ == "__main__":
    sys.exit(run("Many ranges", [*CASES, GUARANTEED] if sys.argv[1:] else CASES))
