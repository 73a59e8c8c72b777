"""The public functions, on models whose answers are known."""

import math

import numpy as np
import pytest
import sympy

import circuitlang
from circuitlang import UsageError


def test_every_public_name_exists_and_is_documented():
    for name in circuitlang.__all__:
        assert getattr(circuitlang, name).__doc__, name
    assert not hasattr(circuitlang, "lower")


def test_a_model_loads_from_a_path_a_text_or_a_bundled_name(decay):
    assert circuitlang.load(decay).properties == ("positive", "fast")
    assert circuitlang.loads(decay.read_text()).kind == "model"
    for name, example in circuitlang.examples().items():
        assert circuitlang.load(name).name == name
        assert example.description


def test_a_file_wins_over_a_bundled_circuit_of_the_same_name(decay, monkeypatch):
    monkeypatch.chdir(decay.parent)
    decay.rename("logistic")
    assert circuitlang.load("logistic").name == "decay"


def test_simulate_takes_the_midpoint(decay, backend):
    run = circuitlang.simulate(decay, backend=backend)
    assert run.values["x"] == pytest.approx(1e-3 * np.exp(-run.t / 1.5e-3), rel=1e-4)
    assert run.values["twice"] == pytest.approx(2 * run.values["x"])
    assert run.measures == {"last": pytest.approx(1e-3 * math.exp(-4 / 1.5), rel=1e-4)}


@pytest.mark.parametrize("setting", [{"tau": 1e-3}, {"tau": "1 ms"}, "tau=1 ms", ["tau=5", "tau=0.001"]])
def test_settings_come_in_several_forms(decay, setting):
    run = circuitlang.simulate(decay, set=setting, at="1 ms", variable="x")
    assert dict(run.values) == {"x": pytest.approx([1e-3 / math.e], rel=1e-4)}


def test_a_later_setting_wins_over_a_wildcard():
    settings = ["AVM.g_gap=1 nS", "*.g_gap=2 nS", "AVM.g_gap=3 nS"]
    values = circuitlang.show("tap_withdrawal", set=settings, by="eps").parameters
    assert (values["AVM.g_gap"], values["ALM.g_gap"]) == (3e-9, 2e-9)


def test_times_are_sorted_and_reported_once(decay):
    assert circuitlang.simulate(decay, at=["4 ms", 0.001, "1ms,0"]).t.tolist() == [0, 0.001, 0.004]


def test_reach_holds_the_closed_form(decay, backend):
    tube = circuitlang.reach(decay, backend=backend)
    assert (tube.lower["x"] <= 1e-3 * np.exp(-tube.t[1:] / 1e-3)).all()
    assert (tube.upper["x"] >= 1e-3 * np.exp(-tube.t[:-1] / 2e-3)).all()
    low, high = tube.final["last"]
    assert low <= 1e-3 * math.exp(-4) < 1e-3 * math.exp(-2) <= high < 2e-4


def test_verify_gives_a_row_for_each_property(decay, backend):
    result = circuitlang.verify(decay, backend=backend)
    positive, fast = result.results
    assert (positive.verdict, positive.counterexample) == ("proved", None)
    assert fast.verdict == result.verdict == "refuted"
    assert 4e-3 / math.log(10) <= fast.counterexample["tau"] <= 2e-3
    assert not result
    assert circuitlang.verify(decay, property="positive", backend=backend)


def test_a_model_without_properties_is_not_proved():
    with pytest.raises(UsageError, match="has no property"):
        circuitlang.verify(circuitlang.loads("model m\nstate x = 1\nx' = -x\nhorizon 1"))


def test_a_proof_covers_every_polarity_and_a_counterexample_names_its_own(pair):
    responds, follows = circuitlang.verify(pair).results
    assert responds.verdict == "proved"
    assert follows.counterexample == {"A.polarity": "inhibitory"}
    assert circuitlang.verify(pair, set="A.polarity=excitatory")


def test_a_tube_holds_every_polarity(pair):
    low, high = circuitlang.reach(pair).final["B.V"]
    down, up = (
        circuitlang.simulate(pair, set={"A.polarity": polarity}).values["B.V"][-1]
        for polarity in ("inhibitory", "excitatory")
    )
    assert down < -0.035 < up
    assert (low, high) == pytest.approx((down, up), abs=1e-4)


@pytest.mark.parametrize("function", [circuitlang.simulate, circuitlang.show])
def test_looking_at_one_polarity_case_is_announced(pair, function):
    assert "2 cases. This is the first, with A.polarity=excitatory" in str(function(pair))


def test_a_property_about_an_ablated_neuron_is_left_out_with_a_note(pair):
    result = circuitlang.verify(pair, ablation="all")
    rows = [(row.ablation, row.property) for row in result.results]
    assert rows == [("control", "responds"), ("control", "follows"), ("no_B", "responds")]
    assert result.notes == ("Left out for no_B: property follows needs B, which this ablation removes",)
    with pytest.raises(UsageError, match="follows needs B"):
        circuitlang.verify(pair, ablate="B", property="follows")


def test_several_ablations_are_kept_apart(pair):
    run = circuitlang.simulate(pair, ablation="all")
    assert [list(part.values) for part in run.ablations.values()] == [["A.V", "B.V"], ["A.V"]]
    assert [row["ablation"] for row in run.to_dict()["results"]] == ["control", "no_B"]
    with pytest.raises(UsageError, match="several ablations"):
        _ = run.values


def test_progress_runs_once_through_all_ablations_and_cases(pair):
    fractions = []
    circuitlang.verify(pair, ablation="all", progress=lambda fraction, _: fractions.append(fraction))
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] < fractions[-1] <= 1


def test_show_derives_both_jacobians(decay):
    x, tau = sympy.symbols("x tau")
    equations = circuitlang.show(decay)
    assert equations.rates == {"x": -x / tau}
    assert equations.state_jacobian == {("x", "x"): -1 / tau}
    assert equations.parameter_jacobian == {("x", "tau"): x / tau**2}
    assert (equations.parameters, equations.initial) == ({"tau": 0.0015}, {"x": 0.001})


def test_a_printed_rate_reads_back_as_the_same_rate():
    template = "model m\nparam a = 2\nstate x = 1\nx' = {}\nhorizon 1"
    written = "-0.3*x^2 + abs(x - a)/3 + max(x, 0) - 1e-7*sqrt(x) + x^(1/3) + a/x^2 + exp(1)*sigmoid(x)"
    original = circuitlang.show(circuitlang.loads(template.format(written)))
    printed = original.to_dict()["rates"]["x"]
    assert circuitlang.show(circuitlang.loads(template.format(printed))).rates == original.rates
