"""The 2015 paper: its Table 1, the whole box of each of its groups, and an edge of reversal.

Costs are in CPU time, summed over all threads and the C compiler, so more cores do not lower them.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import timeit

from measuring import ROOT, Figure, report, run_command
from paper_2015 import BEHAVIOURS, GROUPS, TABLE_1
from unit import solve_tap_response

MAP = ["map", "tap_withdrawal", "--backend", "native"]
WHOLE_BOXES = [*MAP, "--scenario", "sensors", "--unknown", "0.001"]
WHOLE_BOXES += ["--ablation", ",".join(GROUPS), "--property", ",".join(BEHAVIOURS)]
EDGE = [*MAP, "--ablation", "no_ALM_DVA", "--property", "reversal", "--set", "AVM.g_gap in [1 nS, 10 nS]"]
EDGE_BY_SIMULATION = 4.2136
"""In nS, from an independent floating-point implementation."""


def children_seconds() -> float:
    spent = os.times()
    return spent.children_user + spent.children_system


def table_figures(unit: float) -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "warm"):
            start = children_seconds()
            printed = subprocess.check_output(
                [sys.executable, ROOT / "benchmarks" / "paper_2015.py"],
                env=os.environ | {"CIRCUITLANG_CACHE": cache},
                text=True,
            )
            cost = (children_seconds() - start) / unit
            figures.append(Figure(f"Table 1, {state} cache (LSODA solves)", cost, at_most=1500))
    decided = len(re.findall(r"  (proved|refuted)  ", printed))
    return [Figure("Table 1, rows decided", decided, at_least=len(TABLE_1)), *figures]


def map_figures(unit: float) -> list[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        start = children_seconds()
        whole = run_command(WHOLE_BOXES, cache)
        cost = (children_seconds() - start) / unit
        edge = run_command(EDGE, cache)
    rows = whole.output["results"]
    boxes = edge.output["results"][0]["boxes"]
    last_holding = max(box["bounds"]["AVM.g_gap"][1] for box in boxes if box["verdict"] == "holds") * 1e9
    first_failing = min(box["bounds"]["AVM.g_gap"][0] for box in boxes if box["verdict"] == "fails") * 1e9
    offset = max(abs(end - EDGE_BY_SIMULATION) for end in (last_holding, first_failing))
    return [
        Figure("whole boxes, maps", len(rows), at_least=len(GROUPS) * len(BEHAVIOURS)),
        Figure("whole boxes, most unknown (%)", 100 * max(row["unknown"] for row in rows), at_most=0.1),
        Figure("whole boxes, empty cache (LSODA solves)", cost, at_most=10_000),
        Figure("edge, width of the bracket (nS)", first_failing - last_holding, at_least=0, at_most=0.001),
        Figure(f"edge, distance from {EDGE_BY_SIMULATION} (nS)", offset, at_most=0.0005),
    ]


def main() -> int:
    unit = min(timeit.repeat(solve_tap_response, timer=time.process_time, number=1, repeat=50))
    figures = [Figure("one LSODA solve (ms)", unit * 1e3), *table_figures(unit), *map_figures(unit)]
    return report("Parameter maps of the tap-withdrawal circuit", figures)


if __name__ == "__main__":
    sys.exit(main())
