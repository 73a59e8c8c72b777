"""Points inside decided boxes, confirmed by solvers that share no code with circuitlang."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from maps.worm import CAPACITANCE, NEURONS, behaviours, urge
from random_models import random_model
from scipy.integrate import cumulative_simpson

import circuitlang

SIGN = {"holds": 1, "fails": -1}
WITHOUT = ("ALM", "DVA")


def points_in(row, generator, count):
    """For each verdict: its largest box, and others whatever their size. Most of those hug the edge."""
    for verdict in SIGN:
        boxes = [box for box in row.boxes if box.verdict == verdict]
        assert boxes, f"{row.property} never {verdict}, so this example shows little"
        largest = max(boxes, key=lambda box: np.prod([high - low for low, high in box.bounds.values()]))
        for box in [largest, *generator.choice(boxes, count)]:
            fractions = generator.uniform(-0.3, 1.3, len(box.bounds)).clip(0, 1)  # Faces and corners too.
            yield (
                verdict,
                {
                    n: np.interp(f, (0, 1), ends)
                    for f, (n, ends) in zip(fractions, box.bounds.items(), strict=True)
                },
            )


@pytest.mark.parametrize("seed", range(4))
def test_boxes_of_random_models(seed):
    model, scenario = random_model(seed)
    generator = np.random.default_rng(seed)
    horizon, unit, time_unit = model.edges[-1], *((" V", " s") if scenario else ("", ""))

    def last(point):
        return model.solution(point)(horizon)[0]

    level = float(f"{np.mean([last(point) for point in model.points(generator, inside=0)]):.9g}")
    text = f"{model.text}\nproperty high: {model.states[0]} at {horizon}{time_unit} > {level}{unit}"
    [row] = circuitlang.map(circuitlang.loads(text), scenario=scenario, unknown=0.02).results
    assert row.unknown <= 0.02
    for verdict, point in points_in(row, generator, 4):
        assert SIGN[verdict] * (last(point) - level) > -1e-10, point


def test_boxes_of_the_worm():
    found = circuitlang.map(
        "tap_withdrawal",
        scenario="sensors",
        ablate=WITHOUT,
        property="reversal,acceleration,no_response",
        set=["p_AVM in [0.01, 0.02]", "p_PLM in [0.02, 0.07]"],
        unknown=0.02,
    )
    for row in found.results:
        for verdict, point in points_in(row, np.random.default_rng(0), 2):
            values = {f"{p[2:]}.g_gap": CAPACITANCE[NEURONS.index(p[2:])] * 1e-11 / point[p] for p in point}
            assert SIGN[verdict] * behaviours(values, WITHOUT)[row.property] > -1e-7, point


@pytest.mark.parametrize(
    "setting",
    [
        "AVB.g_leak in [0.05 nS, 2 nS]",
        "AVA.g_syn in [0.3 nS, 1.2 nS]",
        "tap.amplitude in [50 pA, 200 pA]",
        "AVA--PVC.g in [2 nS, 8 nS]",
    ],
)
def test_any_parameter_can_be_mapped(setting):
    found = circuitlang.map(
        "tap_withdrawal", ablate=WITHOUT, property="acceleration", set=setting, unknown=1e-3
    )
    [row] = found.results
    assert found.complete
    assert list(row.boxes[0].bounds) == setting.split()[:1]
    assert {box.verdict for box in row.boxes} >= set(SIGN)
    for box in row.boxes:
        [(name, ends)] = box.bounds.items()
        for end in ends * (box.verdict != "unknown"):
            assert SIGN[box.verdict] * behaviours({name: end}, WITHOUT)["acceleration"] > -1e-7


def test_the_counterexamples_to_the_2015_table_are_real():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "paper_2015.py"))
    model, table = circuitlang.load("tap_withdrawal"), script["TABLE_1"]
    assert len(table) == 22
    for row in table[17], table[19]:
        outcome = script["decide"](model, row)
        assert outcome.verdict == "refuted"
        others = {f"{name}.g_gap": 5e-12 for name in NEURONS if row.behaviour == "no_response"}
        assert behaviours(others | outcome.counterexample, WITHOUT)[row.behaviour] < -1e-3


def propensity(values, ablated):
    """In V s, and the time in ms at which it ends."""
    times = np.linspace(10, 60, 50_001)
    found = urge(values, ablated, times)
    totals = cumulative_simpson(found, x=times, initial=0)
    changes = np.flatnonzero((times[:-1] >= 20) & (found[:-1] * found[1:] <= 0))
    end = changes[0] if len(changes) else -1
    return totals[end] * 1e-6, times[end]


@pytest.mark.parametrize(("ablated", "changes_sign"), [((), True), (("ALM", "AVM"), False)])
def test_the_propensity_is_simulated_and_bounded(ablated, changes_sign):
    options = {"ablate": ablated, "variable": "propensity", "set": "PLM.g_gap in [4.5 nS, 5.5 nS]"}
    expected, ends = zip(
        *(propensity({"PLM.g_gap": g}, ablated) for g in (4.5e-9, 5e-9, 5.5e-9)), strict=True
    )
    assert all((end < 60) == changes_sign for end in ends)
    simulated = circuitlang.simulate("tap_withdrawal", **options).measures["propensity"]
    assert simulated == pytest.approx(expected[1], rel=1e-5)
    low, high = circuitlang.reach("tap_withdrawal", **options).final["propensity"]
    assert low <= min(expected) <= max(expected) <= high
    assert high - low < 2 * np.ptp(expected) + 0.01 * abs(expected[1])


def test_the_propensity_is_bounded_where_it_jumps():
    """cos(w t) is first zero at pi / 2w. For w > pi / 2 that is in the grace, and the next zero counts."""
    model = circuitlang.loads(
        "model wave; param w in [1.4, 1.8]; state x = 1; state y = 0; x' = -w*y; y' = w*x; horizon 4\n"
        "let area = integral [0, 4] (x, grace = 1); property positive: area > 0"
    )
    low, high = circuitlang.reach(model).final["area"]
    assert low <= -2 / np.pi < 1 / 1.4 <= high
    for w, area in (1.5, 1 / 1.5), (1.7, -1 / 1.7):
        assert circuitlang.simulate(model, set={"w": w}).measures["area"] == pytest.approx(area, rel=1e-5)
    holds, edge, fails = circuitlang.map(model, unknown=0.01).results[0].boxes
    assert (holds.verdict, edge.verdict, fails.verdict) == ("holds", "unknown", "fails")
    assert edge.bounds["w"][0] < np.pi / 2 < edge.bounds["w"][1]
