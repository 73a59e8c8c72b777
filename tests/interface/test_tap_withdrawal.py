"""The main job, through the command line and the public functions alone."""

import csv
import runpy
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import sympy

import circuitlang
from circuitlang._ir.functions import in_standard_functions

ROOT = Path(__file__).parents[2]
MAIN_JOB = f"verify '{ROOT}/circuits/tap_withdrawal.circ' --scenario sensors --property reversal"


def table(name):
    lines = (ROOT / "tests" / "data" / name).read_text().splitlines()
    return csv.DictReader(line for line in lines if not line.startswith("#"))


REFERENCE = defaultdict(dict)
for row in table("tap_withdrawal_nominal.csv"):
    REFERENCE[row["ablated"]][f"{row['neuron']}.V"] = [
        float(row[f"V_{when}_mV"]) for when in ("15ms", "40ms", "60ms")
    ]


def test_reversal_is_proved_over_the_whole_box(cli):
    done = cli(f"{MAIN_JOB} --backend native --json")
    [row] = done.json["results"]
    assert (done.status, done.json["backend"]) == (0, "native")
    assert (row["property"], row["ablation"], row["verdict"]) == ("reversal", "control", "proved")
    assert 0 < row["cells"] <= 5000


def test_without_alm_and_dva_it_is_refuted_and_simulation_confirms_that(cli):
    done = cli(f"{MAIN_JOB} --ablate ALM,DVA --json")
    [row] = done.json["results"]
    assert (done.status, row["verdict"]) == (1, "refuted")
    assert {"p_AVM", "p_PLM"} <= row["counterexample"].keys()
    assert all(0.01 <= p <= 1 for p in row["counterexample"].values())

    replayed = cli(f"{row['replay']} --json").json
    t, backward, forward = map(np.array, (replayed["t"], *map(replayed["values"].get, ("AVA.V", "AVB.V"))))
    assert (backward <= forward)[(t >= 0.03) & (t <= 0.04)].any()
    assert replayed["properties"] == {"reversal": False}


@pytest.mark.parametrize("group", REFERENCE)
def test_simulation_matches_the_reference(group, backend):
    ablate = None if group == "none" else group.split("+")
    run = circuitlang.simulate("tap_withdrawal", ablate=ablate, at=["15 ms", 0.04, "60ms"], backend=backend)
    assert {name for name in run.values if name.endswith(".V")} == REFERENCE[group].keys()
    for name, millivolts in REFERENCE[group].items():
        assert run.values[name] * 1e3 == pytest.approx(millivolts, abs=1e-3)


def test_the_jacobian_is_equation_10_of_the_2015_paper():
    model = circuitlang.load("tap_withdrawal")
    derived = circuitlang.show(model).state_jacobian
    n_gap, n_syn = defaultdict(int), defaultdict(int)
    for row in table("tap_withdrawal_wiring.csv"):
        i, j, count = row["post"], row["pre"], int(row["count"])
        if row["type"] == "gap":
            n_gap[i, j] = n_gap[j, i] = count
        else:
            n_syn[i, j] = count

    def of(owner, attribute):
        return sympy.Symbol(f"{owner}.{attribute}")

    def g(kind, i):
        return of(i, f"g_{kind}") / of(i, "C")

    def slope(j):
        return of(j, "k") / of(j, "V_range")

    def exponential(j):
        return sympy.exp(slope(j) * (of(j, "V") - of(j, "V_eq")))

    def published(i, j):
        if i == j:
            gaps = sum(n_gap[i, other] for other in model.neurons)
            synapses = sum(n_syn[i, other] / (1 + exponential(other)) for other in model.neurons)
            return -g("leak", i) - g("gap", i) * gaps - g("syn", i) * synapses
        drive = of("excitatory" if j in ("AVD", "PVC") else "inhibitory", "E") - of(i, "V")
        opening = slope(j) * exponential(j) / (1 + exponential(j)) ** 2
        return g("gap", i) * n_gap[i, j] - g("syn", i) * n_syn[i, j] * opening * drive

    # With a symbol for each exponential, the difference is a rational function, whose zero is decidable.
    symbols = {exponential(j): of(j, "exponential") for j in model.neurons}
    for i in model.neurons:
        for j in model.neurons:
            ours = in_standard_functions(derived.get((f"{i}.V", f"{j}.V"), sympy.S.Zero))
            assert sympy.cancel((ours - published(i, j)).xreplace(symbols)) == 0, (i, j)


def test_the_benchmarks_unit_solves_the_same_problem():
    unit = runpy.run_path(str(ROOT / "benchmarks" / "unit.py"))
    expected = [REFERENCE["none"][f"{neuron}.V"][-1] for neuron in unit["NEURONS"]]
    assert unit["solve_tap_response"]() == pytest.approx(expected, abs=1e-3)
