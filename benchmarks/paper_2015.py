"""Reruns Table 1 of Islam et al. (2015), and prints each verdict and time beside the paper's.

The ranges and run times are the paper's. Its conductances are divided by the capacitance, and so are in 1/s.
"""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

import circuitlang

GROUPS = ("control", "no_PLM", "no_ALM", "no_ALM_DVA", "no_ALM_AVM")
BEHAVIOURS = ("reversal", "acceleration", "no_response")


@dataclass(frozen=True)
class Row:
    group: str
    behaviour: str
    neurons: str
    low: float
    high: float
    paper_seconds: float

    def settings(self) -> list[str]:
        # For no response, the paper divides the other neurons' gap conductance by 1,000.
        others = ["*.g_gap = 0.005 nS"] * (self.behaviour == "no_response")
        return others + [
            f"{name}.g_gap in [{name}.C * {self.low} Hz, {name}.C * {self.high} Hz]"
            for name in self.neurons.split()
        ]


TABLE_1 = (
    Row("control", "reversal", "AVM", 46.2, 1000, 6324.4),
    Row("control", "reversal", "AVM ALM", 952.38, 1000, 776.5),
    Row("control", "reversal", "AVM ALM PLM", 990.01, 1000, 314.23),
    Row("control", "acceleration", "AVM", 10, 15.87, 1110.01),
    Row("control", "acceleration", "AVM ALM", 15.86, 15.87, 1619.8),
    Row("control", "acceleration", "AVM ALM PLM", 15.85, 15.87, 320.12),
    Row("control", "no_response", "AVM ALM PLM", 10, 10.005, 124.23),
    Row("no_PLM", "reversal", "AVM", 467.3, 1000, 718.08),
    Row("no_PLM", "reversal", "AVM ALM", 952.38, 1000, 775.12),
    Row("no_PLM", "no_response", "AVM ALM", 15.84, 15.87, 124.23),
    Row("no_ALM", "reversal", "AVM", 467.3, 1000, 718.08),
    Row("no_ALM", "reversal", "AVM PLM", 952.38, 1000, 785.01),
    Row("no_ALM", "acceleration", "AVM", 15.38, 15.87, 660.87),
    Row("no_ALM", "acceleration", "AVM PLM", 14.91, 14.93, 782.3),
    Row("no_ALM", "no_response", "AVM PLM", 10, 10.05, 125.01),
    Row("no_ALM_DVA", "reversal", "AVM", 250, 500, 1085.74),
    Row("no_ALM_DVA", "reversal", "AVM PLM", 487.8, 500, 779.75),
    Row("no_ALM_DVA", "acceleration", "AVM", 13.88, 14.28, 1084.23),
    Row("no_ALM_DVA", "acceleration", "AVM PLM", 15.84, 15.87, 782.3),
    Row("no_ALM_DVA", "no_response", "AVM PLM", 15.86, 15.87, 779.01),
    Row("no_ALM_AVM", "acceleration", "PLM", 33.33, 1000, 3619.19),
    Row("no_ALM_AVM", "no_response", "PLM", 10, 13.33, 3118.45),
)


def decide(model: circuitlang.Model, row: Row) -> circuitlang.Outcome:
    return circuitlang.verify(model, property=row.behaviour, ablation=row.group, set=row.settings()).results[
        0
    ]


def main() -> int:
    """Fails only if a row stays undecided. One that is refuted is a finding."""
    model = circuitlang.load("tap_withdrawal")
    layout = "{:>3}  {:<10}  {:<12}  {:<11}  {:<14}  {:>9}  {:<7}  {:>8}".format
    print(layout("row", "group", "behaviour", "varied", "range (1/s)", "paper (s)", "verdict", "ours (s)"))
    outcomes, total = [], 0.0
    for number, row in enumerate(TABLE_1, 1):
        start = time.perf_counter()
        outcomes.append(decide(model, row))
        seconds = time.perf_counter() - start
        total += seconds
        claim = (number, row.group, row.behaviour, row.neurons, f"[{row.low:g}, {row.high:g}]")
        print(layout(*claim, f"{row.paper_seconds:,.0f}", outcomes[-1].verdict, f"{seconds:.2f}"), flush=True)
    print(layout("all", *[""] * 4, f"{sum(row.paper_seconds for row in TABLE_1):,.0f}", "", f"{total:.2f}"))
    _print_counterexamples(outcomes)
    return 0 if all(outcome.verdict != "unknown" for outcome in outcomes) else 3


def _print_counterexamples(outcomes: Sequence[circuitlang.Outcome]) -> None:
    for number, outcome in enumerate(outcomes, 1):
        if outcome.counterexample:
            point = (f"{name} = {float(g) * 1e9:.8g} nS" for name, g in outcome.counterexample.items())
            print(f"\nRow {number} does not reproduce. It fails at {', '.join(point)}:\n  {outcome.replay}")
        elif outcome.reason:
            print(f"\nRow {number} is undecided: {outcome.reason}")


if __name__ == "__main__":
    sys.exit(main())
