"""The equations and the equilibrium that a circuit lowers to."""

import csv
import random
from pathlib import Path

import pytest
import sympy
from sympy import Rational, Symbol

from circuitlang._errors import UsageError
from circuitlang._ir.calculus import state_jacobian
from circuitlang._ir.functions import in_standard_functions
from circuitlang._ir.lowering import lower, polarity_cases
from circuitlang._resources import resource_folder
from circuitlang._semantics.checker import check
from circuitlang._syntax.source import Source, read_source

WORM = check(read_source(resource_folder("circuits") / "tap_withdrawal.circ"))
PREAMBLE = """circuit c
defaults { C = 10 pF, R = 1 GOhm, V_leak = -35 mV, g_gap = 1 nS, g_syn = 1 nS, V_range = 35 mV, k = -4 }
polarity excitatory = 0 mV; polarity inhibitory = -48 mV; horizon 1 s
"""
TRIANGLE = """neuron A: excitatory; neuron B: inhibitory, V_leak = -60 mV; neuron D: inhibitory
gap A -- B: 2; gap B -- D: 1; gap D -- A: 3; synapse A -> B: 3; synapse B -> D: 1
"""


def circuit(lines):
    return check(Source(PREAMBLE + lines))


def values_in(system, **uncertain):
    """Every parameter's exact value, at the middle of each enclosure."""
    values = {symbol: Rational(low + high) / 2 for symbol, (low, high) in system.enclosures.items()}
    values |= {each.symbol: uncertain.get(each.name, each.nominal) for each in system.uncertain}
    for symbol, term in system.definitions.items():
        values[symbol] = term.expression.xreplace(values)
    return values


def starts_in(system, **uncertain):
    values = values_in(system, **uncertain)
    return {state.symbol: state.initial.xreplace(values) for state in system.states}


def rates_at_start(system):
    values = values_in(system) | starts_in(system) | {gate.symbol: 0 for gate in system.gates}
    return in_standard_functions(sympy.Tuple(*(state.rate for state in system.states)).xreplace(values))


@pytest.mark.parametrize("ablation", WORM.ablations)
def test_equilibrium_matches_the_reference(ablation):
    lines = (Path(__file__).parents[1] / "data" / "resting_potentials.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    group = "+".join(WORM.ablations[ablation]) or "none"
    expected = {f"{row['neuron']}.V": float(row["V_eq_mV"]) for row in rows if row["ablated"] == group}
    starts = starts_in(lower(WORM, ablated=WORM.ablations[ablation]))
    assert {symbol.name: float(1000 * v) for symbol, v in starts.items()} == pytest.approx(expected, abs=1e-5)


def test_jacobian_is_equation_10_of_the_2015_paper():
    system, names = lower(WORM), list(WORM.neurons)
    counts = {name: Rational(connection.count) for name, connection in WORM.connections.items()}
    jacobian = state_jacobian(system)
    entries = dict(zip(jacobian, in_standard_functions(sympy.Tuple(*jacobian.values())), strict=True))
    for row, i in enumerate(names):
        v_i, c, g_gap, g_syn, g_leak = sympy.symbols(f"{i}.V {i}.C {i}.g_gap {i}.g_syn {i}.g_leak")
        diagonal = -g_leak / c
        for column, j in enumerate(names):
            if i == j:
                continue
            v_j, v_eq, v_range, k = sympy.symbols(f"{j}.V {j}.V_eq {j}.V_range {j}.k")
            reversal = Symbol("excitatory.E" if j in ("AVD", "PVC") else "inhibitory.E")
            gap = g_gap / c * (counts.get(f"{i}--{j}", 0) + counts.get(f"{j}--{i}", 0))
            synapse = g_syn / c * counts.get(f"{j}->{i}", 0)
            growth = sympy.exp(k * (v_j - v_eq) / v_range)
            expected = gap - synapse * k / v_range * growth * (reversal - v_i) / (1 + growth) ** 2
            assert sympy.expand_mul(entries.get((row, column), 0) - expected, deep=False).together() == 0
            diagonal -= gap + synapse / (1 + growth)
        assert sympy.expand_mul(entries[row, row] - diagonal) == 0


def test_scenarios_leave_the_equilibrium_where_it_is():
    assert list(WORM.scenarios) == ["sensors", "uniform", "normal"]
    for scenario in WORM.scenarios:
        assert lower(WORM, scenario=scenario).enclosures == lower(WORM).enclosures


def test_elimination_is_exact_and_lies_in_the_enclosures():
    system = lower(WORM, settings={"*.g_gap": "in [4 nS, 6 nS]", "equilibrium": "follows"})
    assert max(map(abs, rates_at_start(system))) < 1e-25
    assert list(system.enclosures) == [Symbol("PVD.V_eq")]  # It alone has no gap junction.
    exact = values_in(system)
    for symbol, (low, high) in lower(WORM).enclosures.items():
        assert Rational(low) <= exact[symbol] <= Rational(high)
        assert high - low < 1e-25


def test_equilibrium_follows_what_is_declared_uncertain_so_that_a_point_replays():
    model = circuit(TRIANGLE + "param p in [1, 3]\nA.g_gap = p * 1 nS")
    at_point = starts_in(lower(model), p=Rational(5, 4))
    replayed = starts_in(lower(model, settings={"p": 1.25, "B.g_syn": "9 nS"}))
    assert at_point != starts_in(lower(model))
    assert all(abs(replayed[state] - at_point[state]) < 1e-25 for state in at_point)


@pytest.mark.parametrize("conductance", ["1e30 nS", "sqrt(2) * 1 nS"])
def test_equilibrium_beyond_floats_is_written_out(conductance):
    system = lower(circuit(TRIANGLE + f"*.g_gap = {conductance}"))
    assert system.enclosures == {}
    assert all(abs(rate.evalf(30, chop=True)) < 1e-20 for rate in rates_at_start(system))


def test_large_circuit_rests_at_its_equilibrium():
    chance, size = random.Random(1), 450
    lines = [f"neuron N{n}: inhibitory, V_leak = -{chance.randint(30, 70)} mV" for n in range(size)]
    lines += [f"gap N{n} -- N{chance.randrange(n)}: {chance.randint(1, 9)}" for n in range(1, size)]
    system = lower(circuit("\n".join(lines)))
    assert len(system.enclosures) == size
    assert max(map(abs, rates_at_start(system))) < 1e-20


def test_a_junction_with_its_own_conductance_conserves_charge():
    model = circuit("neuron A: g_gap = 7 nS\nneuron B: C = 3 pF\ngap A -- B: 2")
    system = lower(model, settings={"B--A.g": "in [1 nS, 2 nS]"})
    [junction] = system.uncertain
    a, b = (
        (state.rate * Symbol(f"{name}.C")).diff(junction.symbol)
        for name, state in zip("AB", system.states, strict=True)
    )
    assert junction.name == "A--B.g"
    assert a == -b == 2 * Symbol("B.V") - 2 * Symbol("A.V")


def test_leak_is_rebound_as_a_conductance_or_a_resistance():
    model = circuit("neuron A\nneuron B: g_leak = 4 nS")
    values = values_in(lower(model, settings={"A.g_leak": "2 nS", "*.R": "0.2 GOhm"}))
    assert [values[Symbol(f"{name}.g_leak")] * 10**9 for name in "AB"] == [2, 5]


def test_stimulus_is_a_current_or_already_normalized():
    system = lower(circuit("neuron A\nstimulus a: 20 pA into A\nstimulus b: 3 pA/pF into A"))
    rate = system.states[0].rate.xreplace(values_in(system))
    assert [rate.diff(gate.symbol) for gate in system.gates] == [2, 3]


def test_ablation_drops_what_needs_the_neuron():
    assert [each.name for each in lower(WORM, scenario="sensors", ablated=["ALM"]).uncertain] == [
        "p_AVM",
        "p_PLM",
    ]
    system = lower(WORM, ablated=["AVA"])
    assert system.properties == system.observables == system.measures == {}
    assert system.unavailable["REV"] == "property REV needs AVA, which this ablation removes"


def test_dynamics_that_need_an_ablated_neuron_are_refused():
    model = circuit("neuron A\nneuron B: V = A.V_eq")
    with pytest.raises(UsageError, match=r"B\.V needs A, which this ablation removes"):
        lower(model, ablated=["A"])


def test_rates_are_in_the_form_that_sympy_would_build():
    def rebuilt(part):
        return part.func(*map(rebuilt, part.args)) if part.args else part

    lines = (
        "synapse A -> A: 2, g = 1 nS; synapse D -> B: 1; stimulus s: 1 pA into A; stimulus r: 1 V/s into A"
    )
    for state in (*lower(circuit(TRIANGLE + lines)).states, *lower(WORM).states):
        assert rebuilt(state.rate) == state.rate


def test_unknown_polarities():
    model = circuit("neuron A, B, D: unknown\nsynapse A -> B: 1\nsynapse B -> D: 1, inhibitory")
    cases = polarity_cases(model)
    assert cases == [{"A.polarity": "excitatory"}, {"A.polarity": "inhibitory"}]
    assert polarity_cases(model, ablated=["B"]) == polarity_cases(model, settings=cases[0]) == [{}]
    excited, inhibited = (starts_in(lower(model, settings=case))[Symbol("B.V")] for case in cases)
    assert excited > Rational(-35, 1000) > inhibited
    with pytest.raises(UsageError, match=r"A\.polarity is unknown"):
        lower(model)
