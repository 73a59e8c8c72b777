"""The whole worm, and how compiling and simulating scale to thousands of neurons."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import Figure, report, run_command
from unit import seconds_per_solve

SIZES = (300, 1000, 3000)


def synthetic_circuit(count: int) -> str:
    """Random wiring about as dense as the worm's: two gap junctions and eight synapses a neuron."""
    generator = np.random.default_rng(0)

    def pairs(per_neuron: int) -> list[list[int]]:
        return [
            pair
            for pair in generator.integers(count, size=(per_neuron * count, 2)).tolist()
            if pair[0] != pair[1]
        ]

    lines = [
        "circuit synthetic",
        "defaults { C = 10 pF, R = 10 GOhm, V_leak = -35 mV",
        "g_gap = 5 nS, g_syn = 0.6 nS, V_range = 35 mV, k = -4.4 }",
        "polarity excitatory = 0 mV; polarity inhibitory = -48 mV",
        "stimulus tap: 100 pA into N0, N1, N2 from 10 ms to 40 ms; horizon 60 ms",
        *(f"neuron N{k}: {'excitatory' if k % 10 else 'inhibitory'}" for k in range(count)),
        *(
            f"gap N{a} -- N{b}: {generator.integers(1, 4)}"
            for a, b in sorted({tuple(sorted(p)) for p in pairs(2)})
        ),
        *(f"synapse N{a} -> N{b}: {generator.integers(1, 6)}" for a, b in sorted(set(map(tuple, pairs(8))))),
    ]
    return "\n".join(lines)


def main() -> int:
    with tempfile.TemporaryDirectory() as cache:
        check = run_command(["check", "whole_worm"], cache)
        simulate = run_command(["simulate", "whole_worm"], cache)
        reach = run_command(["reach", "whole_worm", "--scenario", "uncertain_tap"], cache)
        runs = []
        for size in SIZES:
            path = Path(cache) / "synthetic.circ"
            path.write_text(synthetic_circuit(size))
            runs.append(run_command(["simulate", str(path), "--variable", "N0.V"], cache))
    widest = max(high - low for low, high in reach.output["final"].values())
    figures = [
        Figure("one LSODA solve (ms)", seconds_per_solve() * 1e3),
        Figure("whole worm: check (s)", check.seconds, at_most=3),
        Figure("whole worm: simulate, cold cache (s)", simulate.seconds, at_most=30),
        Figure("whole worm: simulate (MB)", simulate.peak_megabytes, at_most=1000),
        Figure("whole worm: reach (s)", reach.seconds, at_most=120),
        Figure("whole worm: widest final bound (mV)", widest * 1e3, at_most=0.1),
    ]
    for size, run in zip(SIZES, runs, strict=True):
        figures += [
            Figure(f"{size} neurons: compile and simulate (s)", run.seconds),
            Figure("  memory (MB)", run.peak_megabytes),
        ]
    growth = np.log(SIZES[-1] / SIZES[-2])
    for name, before, after in (
        ("time", *(r.seconds for r in runs[-2:])),
        ("memory", *(r.peak_megabytes for r in runs[-2:])),
    ):
        figures.append(
            Figure(f"exponent of the growth of {name}", np.log(after / before) / growth, at_most=1.25)
        )
    return report("Large circuits", figures)


if __name__ == "__main__":
    sys.exit(main())
