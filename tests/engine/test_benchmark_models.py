"""Tubes of the bundled reachability models, against the final widths that heyoka's trajectories have."""

import pytest

import circuitlang


@pytest.mark.parametrize(
    ("model", "scenario", "variable", "sampled"),
    [
        ("vanderpol", None, "y", 0.43596),
        ("laub_loomis", "medium", "x4", 0.012623),
        ("jet_engine", None, "y", 0.037847),
        ("brusselator", None, "x", 0.0043904),
        ("biological_model", None, "x4", 0.09238),
        ("lotka_volterra", None, "y", 0.00073763),
        ("production_destruction", "both", "z", 0.3),
    ],
)
def test_final_widths_are_just_above_the_sampled_ones(model, scenario, variable, sampled):
    tube = circuitlang.reach(model, scenario=scenario)
    low, high = tube.final[variable]
    assert 0.9999 * sampled <= high - low <= 1.1 * sampled and 1 <= tube.ratio <= 1.1


@pytest.mark.parametrize(
    ("model", "scenario"),
    [
        *((name, None) for name in ("vanderpol", "coupled_vanderpol", "quadrotor", "cardiac_cell")),
        *((name, None) for name in ("production_destruction", "one_neuron", "push_pull", "logistic")),
        ("laub_loomis", "large"),
        ("robertson", "stiffest"),
    ],
)
def test_the_specifications_are_proved(model, scenario):
    assert {row.verdict for row in circuitlang.verify(model, scenario=scenario).results} == {"proved"}


def test_a_smaller_tolerance_gives_a_narrower_tube():
    loose, tight = (circuitlang.reach("vanderpol", tolerance=tolerance).ratio for tolerance in (1, 0.02))
    assert 1 <= tight <= 1.02 < loose <= 2
