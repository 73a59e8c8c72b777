"""Tubes with a clock hold the trajectories of an independent solver, unless a term is dropped."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from clock_checks import (
    FLAWS,
    altered,
    carried_ratio,
    clock_ratios,
    clocked_trace,
    proved_with_feedback,
    unequal_boxes,
    with_clock,
)
from soundness_checks import kernels_of_expressions, system_of, taylor_model_ratio

from circuitlang._analysis.preparation import prepare
from circuitlang._codegen import compiler
from circuitlang._engine.arithmetic import taylor
from circuitlang._engine.arithmetic.space import space_of
from circuitlang._engine.system.grid import Schedule
from circuitlang._engine.tubes import zonotope
from circuitlang._engine.tubes.clocked import transport
from circuitlang._engine.tubes.clocked.phase_locking import TIME_DEGREE_IN_PHASE


@pytest.mark.parametrize(
    ("seed", "backend"), [*((seed, "native") for seed in (0, 1, 2, 3, 4, 8)), (1, "numpy"), (7, "numpy")]
)
def test_the_bounds_cover_the_errors_in_state_and_time(seed, backend):
    outcomes = [clock_ratios(seed, backend, flaw) for flaw in FLAWS]
    assert all(outcome.complete and outcome.worst <= 1 for outcome in outcomes)
    assert max(outcome.in_states for outcome in outcomes) > 0.9


def test_the_boxes_of_a_batch_take_different_steps():
    assert clock_ratios(0, "native").idles


@pytest.mark.parametrize("term", ["drift", "slip"])
def test_the_check_fails_without_the_error_in_time(term, backend):
    def without(tube):
        return with_clock(tube, **{term: 0 * getattr(tube.timing, term)})

    assert clock_ratios(1, backend, afterwards=without).in_time > 1


@pytest.mark.parametrize(("term", "flaw"), [("residual_by_tau", "lag"), ("gaps", "jumps")])
def test_the_check_fails_without_a_source_of_error(term, flaw, monkeypatch):
    original = getattr(transport, term)
    monkeypatch.setattr(transport, term, lambda *arguments: 0 * original(*arguments))
    assert clock_ratios(0, "native", flaw).worst > 1


def test_the_check_fails_without_the_defect(backend, monkeypatch):
    original = transport._Transport._linearise

    def without(*arguments):
        defect, *flows = original(*arguments)
        return 0 * defect, *flows

    monkeypatch.setattr(transport._Transport, "_linearise", without)
    assert clock_ratios(1, backend, "disturbances").worst > 1


def test_the_check_fails_without_the_forcing_of_the_feedback(monkeypatch):
    original = transport._Transport._bound_columns

    def without(self, pairs):
        original(self, pairs)
        self.largest[..., -1] = 0

    monkeypatch.setattr(transport._Transport, "_bound_columns", without)
    assert clock_ratios(1, "native", "jumps").in_states > 1


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("dense_rows", [0, 100])
def test_a_carried_error_covers_the_worst_case(degree, dense_rows, monkeypatch):
    monkeypatch.setattr(zonotope, "_MOST_DENSE_ROWS", dense_rows)
    assert 0.9 < max(carried_ratio(seed, degree) for seed in range(3)) <= 1


def test_the_check_fails_without_what_carrying_truncates(monkeypatch):
    original = zonotope._losses
    monkeypatch.setattr(zonotope, "_losses", lambda space, flows, gain: original(space, 0 * flows, gain))
    assert carried_ratio(0, 1) > 1


@pytest.mark.parametrize("variables", [0, 2])
def test_long_division_holds_at_the_degree_of_a_clock(variables, backend):
    space = space_of(variables, 2, TIME_DEGREE_IN_PHASE)
    assert 0.5 < taylor_model_ratio(kernels_of_expressions(backend), "quotient", space) <= 1


def test_the_check_fails_without_the_defect_of_a_reciprocal_in_numpy(monkeypatch):
    original = taylor.TaylorModel._reciprocal

    def without(self):
        with monkeypatch.context() as patch:
            patch.setattr(taylor, "truncated_products", lambda *_: 0.0)
            return original(self)

    monkeypatch.setattr(taylor.TaylorModel, "_reciprocal", without)
    assert taylor_model_ratio(kernels_of_expressions("numpy"), "quotient", space_of(2, 2)) > 1


def test_the_check_fails_without_the_defect_of_a_reciprocal_in_c(monkeypatch):
    source = compiler.runtime_source()
    assert source.count("inflate(dropped + ") == 1
    monkeypatch.setattr(
        compiler, "runtime_source", lambda _: source.replace("inflate(dropped + ", "inflate(")
    )
    monkeypatch.setattr(compiler, "_machine", lambda command: "without_defect")
    monkeypatch.setattr(compiler, "_FLAGS", (*compiler._FLAGS, "-O0"))  # It builds sooner.
    assert taylor_model_ratio(kernels_of_expressions("native"), "quotient", space_of(2, 2)) > 1


def test_a_lost_tube_does_not_run_past_the_edge_of_a_pulse():
    text = "model m; param p in [1, 1.01]; stimulus kick: 1 from 3; state x = 0; x' = p - 5*kick; horizon 4"
    problem = prepare(system_of(text), "numpy")
    trace, rhythm = clocked_trace(problem, unequal_boxes(problem.plan.axes, [1]), 2, True, True)
    # The pulse now starts at 2. The steps still run on to 3 without it, and only then does time turn back.
    plan = replace(problem.plan, gates=(((Fraction(2), Fraction(8)),),))
    terms = trace.timing.terms.copy()
    terms[trace.timing.timeline.anchors[3], :, 0] = 2
    clock = replace(trace.timing, schedule=Schedule(plan, plan.horizon, []), terms=terms)
    tube = proved_with_feedback(altered(trace, grid=clock), rhythm)[0]
    assert 1.5 < tube.timing.node_ranges.high[tube.valid_nodes()[0] - 1, 0] <= 2


def test_a_guard_that_reads_the_time_allows_no_drift():
    text = "model m; param p in [1, 1.01]; state x = 0; x' = p*(9 + x - t)/(9 + x - t); horizon 4"
    problem = prepare(system_of(text), "numpy")
    tube, feedback = proved_with_feedback(
        *clocked_trace(problem, unequal_boxes(problem.plan.axes, [1]), 2, True, True)
    )
    assert np.isfinite(tube.states.rest).all() and not feedback.any()
