"""The unit of cost: one SciPy LSODA solve of the tap response.

Timing it in the same run makes figures comparable between machines. It is what a modeller would write by
hand, and shares no code with circuitlang. Units are mV, ms, pF, nS and pA.
"""

import csv
import time
import timeit
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Floats = NDArray[np.float64]

WIRING = Path(__file__).resolve().parent.parent / "tests" / "data" / "tap_withdrawal_wiring.csv"
NEURONS = ["AVM", "ALM", "PLM", "PVD", "AVD", "AVA", "PVC", "AVB", "DVA"]
CAPACITANCE = np.array([5, 9.1, 9.1, 16, 14, 15, 16, 14, 15])
G_LEAK = 1 / np.array([30, 16, 16, 9.4, 11, 10, 9.4, 11, 10])
REVERSAL = np.array([0.0 if name in ("AVD", "PVC") else -48.0 for name in NEURONS])
TAP = np.array([100.0 if name in ("AVM", "ALM", "PLM") else 0.0 for name in NEURONS])
V_LEAK, G_GAP, G_SYN, STEEPNESS = -35.0, 5.0, 0.6, -4.3944 / 35


def _conductances() -> tuple[Floats, Floats]:
    """Of the gap junctions and of the synapses, with a row for each receiving neuron."""
    counts = {kind: np.zeros((len(NEURONS), len(NEURONS))) for kind in ("gap", "chemical")}
    for row in csv.DictReader(line for line in WIRING.read_text().splitlines() if not line.startswith("#")):
        counts[row["type"]][NEURONS.index(row["post"]), NEURONS.index(row["pre"])] = int(row["count"])
    return G_GAP * (counts["gap"] + counts["gap"].T), G_SYN * counts["chemical"]


GAP, SYNAPSE = _conductances()
GAP_TOTAL = GAP.sum(axis=1)
REST = np.linalg.solve(
    np.diag(G_LEAK + GAP_TOTAL + SYNAPSE.sum(axis=1) / 2) - GAP, G_LEAK * V_LEAK + SYNAPSE @ REVERSAL / 2
)


def _rates(_: float, v: Floats, stimulus: Floats) -> Floats:
    release = 1 / (1 + np.exp(STEEPNESS * (v - REST)))
    synaptic = SYNAPSE @ (release * REVERSAL) - (SYNAPSE @ release) * v
    return (G_LEAK * (V_LEAK - v) + GAP @ v - GAP_TOTAL * v + synaptic + stimulus) / CAPACITANCE


def solve_tap_response() -> Floats:
    """The potentials at 60 ms. The solver restarts at each edge of the stimulus."""
    v = REST
    for start, stop, stimulus in ((0, 10, 0 * TAP), (10, 40, TAP), (40, 60, 0 * TAP)):
        v = solve_ivp(_rates, (start, stop), v, method="LSODA", rtol=1e-6, args=(stimulus,)).y[:, -1]
    return v


def seconds_per_solve() -> float:
    """The best of many, because a unit lengthened by other load would flatter every figure."""
    return min(timeit.repeat(solve_tap_response, timer=time.process_time, number=1, repeat=50))
