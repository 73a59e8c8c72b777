"""Tubes for feed-forward models, in which each stage has a clock of its own.

One clock cannot keep two neurons in phase while the lag between them varies. So each stage gets a tube that
follows its states alone, and takes the others as given by their own tubes. That is crude for a potential in
mid-spike, and close for the synapse that it drives.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from circuitlang._engine.arithmetic.polynomials import Polynomials, row_sums
from circuitlang._engine.arithmetic.rounding import Array
from circuitlang._engine.arithmetic.space import Grading, Space, graded_space, space_of
from circuitlang._engine.system.boxes import Boxes, constant_axes
from circuitlang._engine.system.clock import Clock
from circuitlang._engine.system.control import Control
from circuitlang._engine.system.grid import Schedule
from circuitlang._engine.system.problem import Plan, Problem
from circuitlang._engine.tubes.clocked.given import Given
from circuitlang._engine.tubes.clocked.phase_locking import trace_in_phase
from circuitlang._engine.tubes.clocked.retiming import Retiming
from circuitlang._engine.tubes.clocked.rhythm import Setting
from circuitlang._engine.tubes.clocked.transport import prove_in_phase
from circuitlang._engine.tubes.tube import Tube, trace_boxes

_FAINTER = 12
"""By which other stages count less for a clock. It follows them until its own stage stirs."""
_MOST_STRETCH, _GAIN = 0.45, 0.9
"""See `Rhythm`. The whole lag has to be made up between two spikes, and overshooting bends the clock."""
_TIGHTER, _TIGHTEST = 0.03, 1e-12
"""A factor on the tolerance, and its floor. Shorter steps give a closer fit of the given states."""
_ITERATIONS = 6
"""See `Setting`. The tighter tolerance has shortened the steps already."""
_DRIFT_IN_SPREADS, _DRIFT_IN_STEPS = 0.15, 0.1
"""The drift that a stage is allowed. More makes the fit cover a longer time."""
_FOLLOWED = 3e-4
"""Of a state's span. While the terms of highest degree are this small, one clock will do for all stages."""
_TRIAL_TOLERANCE, _NO_EFFECT = 1e-4, 1e-9


@dataclass(frozen=True)
class Stages:
    """Each reads only itself and earlier ones."""

    of_states: Array
    of_variables: Array
    """The first that each acts on."""


def find_stages(problem: Problem, schedule: Schedule, control: Control) -> Stages | None:
    """None if there is just one."""
    of_states, axes = _stages_of_states(problem.plan), problem.plan.axes
    if not of_states.any():
        return None
    linear = space_of(len(constant_axes(axes)), 1)
    trace = trace_boxes(problem, linear, Boxes.whole(axes), schedule, _TRIAL_TOLERANCE, control)
    effects = np.fmax.reduce(abs(trace.nodes.terms[:, 0, :, 0, 1:]))
    acts = effects > _NO_EFFECT * trace.approximation.scales[0, :, None]
    return Stages(of_states, np.where(acts, of_states[:, None], of_states.max()).min(axis=0))


def _stages_of_states(plan: Plan) -> Array:
    """A stage has one feedback loop of several states, such as a neuron, which can have a phase. A state on
    no such loop, as a synapse's, keeps time with the last stage that drives it.
    """
    count = len(plan.states)
    depends = np.eye(count, dtype=bool)
    depends[*np.array(plan.entries, int).reshape(-1, 2).T] = True
    for _ in range(count.bit_length()):
        depends = depends @ depends
    together = depends & depends.T
    # What depends on more comes later, so this order is topological.
    order = np.argsort(depends.sum(axis=1), kind="stable")
    heads = [state for state in order if together[state].sum() > 1 and together[state].argmax() == state]
    return (depends[:, heads] * np.arange(len(heads))).max(axis=1, initial=0)


def prove_in_stages(setting: Setting, space: Space, boxes: Boxes, stages: Stages) -> Tube:
    """A tube of all the states, on the clock of the last stage that the readings need."""
    last = int(stages.of_states.max())
    read = {int(stages.of_states[state]) for state in setting.problem.plan.read_states}
    if len(read) != 1:
        # A tube on one clock shows all stages sharply, and so is the better one if it holds.
        plain = prove_in_phase(trace_in_phase(setting, space, boxes), setting.rhythm)
        if not plain.falls_short().any():
            return plain
    shown = max(read, default=last)
    others = stages.of_states != shown
    own = _favouring(setting, ~others, True)
    trace = trace_in_phase(own, space, boxes)
    highest = row_sums(abs(trace.nodes.terms[:, :, others, 0, space.starts[space.degree] :]))
    if (highest < _FOLLOWED * setting.rhythm.spans[others]).all():
        return prove_in_phase(trace, own.rhythm)
    sources = _tubes_of_stages(setting, trace, stages, last + (shown < last))
    given = _given(trace, others, (each for stage, each in enumerate(sources) if stage != shown))
    tube = prove_in_phase(trace, own.rhythm, given)
    return replace(tube, influence=_influence(tube, [source for source, _ in sources], stages))


def _favouring(setting: Setting, states: Array, has_phase: Array) -> Setting:
    spans = np.where(states, 1, _FAINTER) * setting.rhythm.spans
    rhythm = replace(setting.rhythm, spans=spans, has_phase=has_phase, most_stretch=_MOST_STRETCH, gain=_GAIN)
    tolerance = max(setting.tolerance * _TIGHTER, _TIGHTEST)
    return replace(setting, rhythm=rhythm, tolerance=tolerance, iterations=_ITERATIONS)


def _tubes_of_stages(setting: Setting, shown: Tube, stages: Stages, count: int) -> list[tuple[Tube, Array]]:
    """For each of the first stages: a tube that outlasts those of all later ones, and the states it holds."""
    traces, later = list[tuple[Tube, Setting]](), shown
    for stage in reversed(range(count)):
        latest = np.fmax.reduce(_with_allowed_drift(later.clock).node_ranges.high, axis=None, initial=0.0)
        own = _favouring(setting, stages.of_states == stage, stages.of_states <= stage)
        own = replace(own, runs_until=float(latest))
        later = trace_in_phase(own, _space_of(shown.space, stages.of_variables <= stage), shown.boxes)
        traces.insert(0, (later, own))
    tubes: list[tuple[Tube, Array]] = []
    for stage, (trace, own) in enumerate(traces):
        states = stages.of_states == stage
        tubes.append((prove_in_phase(trace, own.rhythm, _given(trace, ~states, tubes)), states))
    return tubes


def _space_of(whole: Space, variables: Array) -> Space:
    chosen = tuple(np.flatnonzero(variables).tolist())
    return graded_space(Grading((1,) * len(chosen), whole.degree * bool(chosen), chosen), whole.time_degree)


def _with_allowed_drift(clock: Clock) -> Clock:
    spreads = np.fmax.accumulate(row_sums(abs(clock.terms)) - abs(clock.centre_times))
    usual = np.fmax.reduce(clock.centre_times) / np.maximum((~clock.idle).sum(axis=0), 1)
    return replace(clock, drift=_DRIFT_IN_SPREADS * spreads + _DRIFT_IN_STEPS * usual)


def _given(trace: Tube, others: Array, sources: Iterable[tuple[Tube, Array]]) -> Given:
    """A later stage has no source yet. Nothing here reads it, so it stays at its start."""
    plan, clock = trace.problem.plan, _with_allowed_drift(trace.clock)
    is_read = np.zeros_like(others)
    is_read[[*plan.read_states, *(column for row, column in plan.entries if not others[row])]] = True
    terms, (rest, paces) = trace.states.terms.copy(), np.zeros((2, *trace.states.rest.shape))
    terms[:, :, others] = 0.0
    terms[:, :, others, 0, 0] = trace.nodes.terms[0, :, :, 0, 0][:, others]
    for source, states in sources:
        for box, row in enumerate(np.arange(len(trace.boxes))[:, None]):
            trace.control.check_deadline()
            retiming = Retiming(source.of_rows(row), clock.of_boxes(row))
            for state in np.flatnonzero(states).tolist():
                found, pace = retiming.curve(state) if is_read[state] else (retiming.range(state), 0.0)
                terms[:, box, state], rest[:, box, state], paces[:, box, state] = (
                    found.terms,
                    found.rest,
                    pace,
                )
    nodes = Polynomials(trace.nodes.terms.copy(), trace.nodes.rest.copy())
    ends = Polynomials(terms, rest)[:, :, others].at_end()
    nodes.terms[1:, :, others], nodes.rest[1:, :, others] = ends.terms, ends.rest
    return Given(others, replace(trace, states=Polynomials(terms, rest), nodes=nodes), paces, clock.drift)


def _influence(tube: Tube, sources: list[Tube], stages: Stages) -> Array:
    """[boxes, variables]: each one's share in the spread of the first clock whose tube is lost."""
    influence = _spreads(tube)
    for stage, source in reversed(list(enumerate(sources))):
        own = np.zeros_like(influence)
        own[:, stages.of_variables <= stage] = _spreads(source)
        influence = np.where(source.falls_short()[:, None] & own.any(axis=1, keepdims=True), own, influence)
    return influence / (influence.sum(axis=1, keepdims=True) + 1e-300)


def _spreads(tube: Tube) -> Array:
    """[boxes, variables]: the largest, up to where it is lost."""
    counted = np.arange(len(tube.clock) + 1)[:, None] <= tube.valid_nodes()
    return np.fmax.reduce(abs(tube.clock.terms) @ tube.space.exponents * counted[..., None], initial=0.0)
