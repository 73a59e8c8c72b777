"""The tube of plain ranges on which `reach` falls back, against closed forms and SciPy."""

import itertools

import numpy as np
import pytest
import sympy
from coarse_checks import escapes, tube_of
from scipy.integrate import solve_ivp

import circuitlang
from circuitlang._engine.searches import fallback, reachability
from circuitlang._engine.system.control import OutOfTime
from circuitlang._engine.tubes.coarse import faces
from circuitlang._ir.cancellations import without_cancellations
from circuitlang._ir.lowering import lower
from circuitlang._ir.pools import pools_of

ENZYME = """model enzyme
param k in [0.9, 1.1]
state E in [0.9, 1.1]; state S in [9, 11]; state C = 0; state P = 0
let binding = 1e6*E*S - 2e6*C
E' = k*C - binding; S' = -binding; C' = binding - k*C; P' = k*C - 5*P/(0.1 + P)
event dose: when t >= 1 { S = S + 4 }
horizon 2
"""


def system_of(text):
    return lower(circuitlang.loads(text)._checked)


def assert_holds(bounds, course, slack=0.0):
    """The course has the same number of values in each interval, and then the last."""
    values = [*np.split(course[:-1], len(bounds.low) - 1), course[-1:]]
    assert all(
        bounds.low[k] - slack <= own.min() <= own.max() <= bounds.high[k] + slack
        for k, own in enumerate(values)
    )


def test_pools_cancel_the_fast_terms():
    enzyme, substrate, complex_, product = range(4)
    pools = {frozenset(pool.weights): pool for pool in pools_of(system_of(ENZYME))}
    assert pools[frozenset({enzyme, complex_})].rate == 0
    assert pools[frozenset({substrate, complex_, product})].weights == dict.fromkeys((1, 2, 3), 1)


def test_a_stiff_network_with_a_dose():
    def field(_, state, k):
        e, s, c, p = state
        binding = 1e6 * e * s - 2e6 * c
        return k * c - binding, -binding, binding - k * c, k * c - 5 * p / (0.1 + p)

    tube, half = tube_of(ENZYME, 2), np.linspace(0, 1, 41)
    for k, e, s in itertools.product((0.9, 1.1), (0.9, 1.1), (9, 11)):
        options = {"args": (k,), "rtol": 1e-9, "atol": 1e-12}
        before = solve_ivp(field, (0, 1), [e, s, 0, 0], "LSODA", half, **options).y
        after = solve_ivp(field, (0, 1), before[:, -1] + [0, 4, 0, 0], "LSODA", half, **options).y
        for name, course in zip("ESCP", np.hstack([before[:, :-1], after]), strict=True):
            assert_holds(tube[name], course, 1e-7)
    # The pools alone would allow 15 for both.
    assert tube["P"].high[-1] < 0.05
    assert tube["S"].low[-1] > 9


def test_a_fast_cycle_is_bounded_within_its_pool():
    text = """model cycle
    param k in [0.9, 1.1]; state a in [0.9, 1.1]; state b = 0
    a' = 1e5*(2*b - k*a); b' = -1e5*(2*b - k*a); horizon 1
    """
    tube = tube_of(text, 2)["b"][-1]
    least, most = (total * k / (2 + k) for total, k in ((0.9, 0.9), (1.1, 1.1)))
    assert 0.9 * least < tube.low <= least
    assert most <= tube.high < 1.1 * most


@pytest.mark.parametrize("seed", range(3))
def test_random_networks_stay_in_their_tubes(seed):
    assert escapes(seed) == (0, True)


@pytest.mark.parametrize("speed", [-1.0, 1.0])
def test_a_face_is_never_behind_its_linear_equation(speed):
    slopes = np.concatenate([-np.logspace(-4, 8, 50), np.logspace(-4, -0.01, 20)])
    moves, exact = faces._along_line(np.full(70, speed), slopes, 1.0), speed * np.expm1(slopes) / slopes
    assert (moves >= exact - 1e-14 * abs(exact)).all()
    assert (moves <= exact + 0.2 * abs(exact)).all()


def test_states_that_help_each_other_lose_little():
    text = """model chain
    state x in [1, 2]; state y = 0; state z = 0; input u in [1, 3]
    x' = -x; y' = 1000*(u - y); z' = sqrt(z); horizon 1
    """
    tube, t = tube_of(text, 4), np.linspace(0, 1, 41)
    for start, u in ((1, 1), (2, 3)):
        assert_holds(tube["x"], start * np.exp(-t))
        assert_holds(tube["y"], -u * np.expm1(-1000 * t))
    for solution in (0 * t, t**2 / 4):
        assert_holds(tube["z"], solution)
    assert (tube["x"].low[-1], tube["x"].high[-1]) == pytest.approx((1 / np.e, 2 / np.e), rel=0.01)
    assert (tube["y"].low[-1], tube["y"].high[-1]) == pytest.approx((1, 3), rel=0.01)


def test_resets_on_a_state_in_a_cascade_and_at_the_horizon():
    text = """model relay
    state x in [0, 0.5]; state w = 1; state a = 0; state b = 0; state c = 0
    x' = w; w' = 0; a' = 0; b' = 0; c' = 0
    event turn: when x > 1 { w = -1 }
    event first: when t >= 1 { a = a + 2 }
    event second: when a > 1 { b = 5 }
    event last: when t >= 2 { c = c - 1 }
    horizon 2
    """
    tube, t = tube_of(text, 2), np.linspace(0, 2, 41)
    for start in (0, 0.25, 0.5):
        assert_holds(tube["x"], 1 - abs(start + t - 1))
    for name, course in {"a": 2.0 * (t >= 1), "b": 5.0 * (t >= 1), "c": -1.0 * (t >= 2)}.items():
        assert_holds(tube[name], course)
    assert tube["b"].high[0] < 1e-9
    assert tube["c"].low[1] > -1e-9


def test_a_reset_refills_a_pool_and_another_may_never_fire():
    text = """model refill
    param u in [-1, 1]; state a = 1; state b = 0; state c = 0
    a' = -a; b' = a; c' = 0
    event refill: when a < 0.5 { a = 1 }
    event unless_true_from_the_start: when t >= 1 or u > 0 { c = 1 }
    horizon 2
    """
    tube = tube_of(text, 2)
    rounds, since = np.divmod(np.linspace(0, 2, 41), np.log(2))
    assert_holds(tube["b"], rounds / 2 - np.expm1(-since))
    assert tube["c"].low[-1] <= 0 < 1 <= tube["c"].high[-1]


def test_a_cell_stays_below_its_threshold_and_adapts_only_while_it_can_fire():
    text = """model cell
    state v in [0, 0.5]; state u = 0; v' = 100*(1.5 - u); u' = 0
    event spike: when v > 1 { v = 0; u = u + 0.4 }
    horizon 1
    """
    tube = tube_of(text, 2)
    # It fires four times within 0.1, and then falls at a speed of 10.
    assert 1 <= tube["v"].high[0] < 1.001
    assert tube["v"].low[-1] < -9
    assert 1.6 <= tube["u"].high[-1] < 2.5
    assert not tube_of(text.replace("v in [0, 0.5]", "v = 1.5"), 2)["v"].high[-1] < 151


@pytest.mark.parametrize("equations", ["x' = x^2", "x' = -1 + 0/x"])
def test_it_ends_before_the_solution_does(equations):
    tube = tube_of(f"model m; state x = 0.8; {equations}; horizon 2", 4)["x"]
    assert tube[0].is_finite()
    assert not tube[2:].is_finite().any()


def test_reach_falls_back_and_says_so(monkeypatch):
    def never_done(search):
        search.samples.add(np.array([[1.0], [2.0]]))
        search.survey.control.check_deadline()
        raise OutOfTime

    monkeypatch.setattr(reachability._Refinement, "run", never_done)
    monkeypatch.setattr(fallback, "_PATIENCE", 0)
    model = circuitlang.loads("model m; state x in [1, 2]; x' = -x; let y = 3*x; horizon 1")
    tube = circuitlang.reach(model, timeout=600, backend="numpy").ablations["control"]
    assert tube.complete
    assert "coarse" in tube.reason
    assert 1 <= tube.ratio < 1.1
    assert (tube.lower["y"] <= 3 * np.exp(-tube.t[1:])).all()
    assert (tube.upper["y"] >= 6 * np.exp(-tube.t[:-1])).all()


@pytest.mark.parametrize(
    "base",
    ["(a + b + K)^2 - 4*a*b", "((a + b)/K + 1)^2 - 4*a*b/K^2", "(b - a + K*b + J*a)^2 - 4*(b - a)*J*a"],
)
def test_a_discriminant_keeps_its_value_and_loses_its_difference(base):
    system = system_of(
        f"model m; param K = 1; param J = 1; state a = 1; state b = 1; a' = sqrt({base}); b' = 0; horizon 1"
    )
    before, after = (each.guards[-1].argument for each in (system, without_cancellations(system)))
    assert sympy.expand(before - after) == 0
    assert after.xreplace({s: sympy.Dummy(positive=True) for s in after.free_symbols}).is_positive


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ("x' = 1 - 0.5*sqrt(x); event e: when x > 1 { x = 0 }", "a root in the rate of x reaches 0"),
        ("x' = x^2; event e: when t > 0.1 { x = x + 1 }", "x blows up"),
    ],
)
def test_a_reason_is_in_the_models_own_terms(equations, reason):
    model = circuitlang.loads(f"model m; state x = 0.5; {equations}; horizon 4")
    assert reason in circuitlang.reach(model).ablations["control"].reason


def test_a_state_at_rest_has_no_negative_zero():
    tube = circuitlang.reach(circuitlang.loads("model m; state x = 0; x' = -x; horizon 1"), backend="numpy")
    assert not np.signbit([*tube.final["x"], *tube.lower["x"], *tube.upper["x"]]).any()
