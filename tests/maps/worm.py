"""The tap-withdrawal circuit in plain SciPy, from the wiring table. Units are mV, ms, pF, nS and pA."""

import csv
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit

NEURONS = ["AVM", "ALM", "PLM", "PVD", "AVD", "AVA", "PVC", "AVB", "DVA"]
CAPACITANCE = np.array([5, 9.1, 9.1, 16, 14, 15, 16, 14, 15])
RESISTANCE = np.array([30, 16, 16, 9.4, 11, 10, 9.4, 11, 10])
REVERSAL = np.array([0 if name in ("AVD", "PVC") else -48 for name in NEURONS])
TOUCHED = np.arange(9) < 3
AVA, AVB = NEURONS.index("AVA"), NEURONS.index("AVB")


def contacts(kind, ablated):
    counts = np.zeros((9, 9))
    lines = (Path(__file__).parents[1] / "data" / "tap_withdrawal_wiring.csv").read_text().splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        if row["type"] == kind and not {row["pre"], row["post"]} & set(ablated):
            counts[NEURONS.index(row["post"]), NEURONS.index(row["pre"])] = int(row["count"])
    return counts + counts.T if kind == "gap" else counts


def urge(values, ablated=(), times=None):
    """V_AVA - V_AVB at these times (by default 30 to 40 ms). The `values` are in SI, by name."""
    gaps, synapses = contacts("gap", ablated), contacts("chemical", ablated)
    balance = np.diag(1 / RESISTANCE + 5 * gaps.sum(axis=1) + 0.3 * synapses.sum(axis=1)) - 5 * gaps
    rest = np.linalg.solve(balance, -35 / RESISTANCE + 0.3 * synapses @ REVERSAL)

    def each(attribute, defaults):
        given = zip(NEURONS, np.broadcast_to(defaults, 9), strict=True)
        return np.array([values.get(f"{name}.{attribute}", 1e-9 * own) * 1e9 for name, own in given])

    leak, synaptic = each("g_leak", 1 / RESISTANCE), each("g_syn", 0.6)[:, None] * synapses
    coupling = each("g_gap", 5)[:, None] * gaps
    for i, j in np.argwhere(gaps):
        if own := values.get(f"{NEURONS[i]}--{NEURONS[j]}.g"):
            coupling[i, j] = coupling[j, i] = gaps[i, j] * own * 1e9

    def rates(_, v, current):
        opened = synaptic * expit(4.3944 * (v - rest) / 35)
        flow = coupling @ v + opened @ REVERSAL - (coupling + opened).sum(axis=1) * v
        return (leak * (-35 - v) + flow + current * TOUCHED) / CAPACITANCE

    times = np.linspace(30, 40, 201) if times is None else times
    state, found = rest, np.full(len(times), np.nan)
    for start, stop, current in (
        (0, 10, 0),
        (10, 40, values.get("tap.amplitude", 1e-10) * 1e12),
        (40, 60, 0),
    ):
        run = solve_ivp(
            rates, (start, stop), state, "LSODA", None, True, args=(current,), rtol=1e-10, atol=1e-10
        )
        state, own = run.y[:, -1], (start <= times) & (times <= stop)
        if own.any():
            found[own] = run.sol(times[own])[AVA] - run.sol(times[own])[AVB]
    return found


def behaviours(values, ablated=()):
    """The margin of each, which is positive if it holds."""
    found = urge(values, ablated)
    return {"reversal": found.min(), "acceleration": -found.max(), "no_response": 0.1 - abs(found).max()}
