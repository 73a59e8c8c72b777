"""An approximation in which each box has its own clock. Nothing here is rigorous.

Uncertain quantities shift the timing of a spike, so the state at a fixed time is a poor polynomial in q, and
the state at a fixed phase a good one. A point that is ahead of its box's centre therefore takes a shorter
step. Its lead is a linear function of its state, which keeps the lengths smooth in q.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuitlang._engine.arithmetic.intervals import Interval
from circuitlang._engine.arithmetic.rounding import Array
from circuitlang._engine.arithmetic.space import Space
from circuitlang._engine.system.boxes import Boxes
from circuitlang._engine.system.clock import Clock
from circuitlang._engine.system.grid import Schedule
from circuitlang._engine.system.problem import Plan
from circuitlang._engine.system.routes import Route
from circuitlang._engine.tubes.approximation import MAX_NUMBERS, MAX_STEPS, Approximation, require_room
from circuitlang._engine.tubes.clocked.rhythm import Setting
from circuitlang._engine.tubes.tube import Tube, as_trace

TIME_DEGREE_IN_PHASE = 8
"""Flows that need a clock magnify the residual, and a low degree would take thousands of steps a cycle."""
_HOMING = 2.0
"""The clocks turn towards an anchor when it is this many of their spreads away."""
_EASING = 0.2
"""Of the way between two jumps, at each end. More spares those, and stretches the middle further."""
_EASED_WAY = 0.25
"""Of the centre's. A way that is shorter somewhere is stretched evenly, lest steps run backwards."""
_STRETCH_WEIGHT = 2.0
"""By which a step's stretch counts against the stiffness. A fast decay is a poor polynomial in its length."""
_MOST_STIFFNESS = 0.75
"""Decay rate times step, for each degree in time. Beyond it no polynomial follows a disturbance."""
USUAL_TOLERANCE = 1e-9
"""A tighter one also shortens the steps that the stiffness limits."""
_LONGEST_STEP = 0.05
"""As a fraction of the whole time."""
_REVIEW_STEPS = 4
"""Attempts after which the stiffness is looked at again."""
_SHORTEST_STEP = 1e-9
"""As a fraction of the time so far, at which a box stalls."""
_SHORTEST_LEAP = 1e-18
"""As a fraction of the whole time. The solver cannot take a step of length 0."""
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.75, 0.2, 2.0
_MOST_SPREAD = 0.5
"""Of the whole time. A box whose clocks are further apart is not followed past an open end."""
_SPREADS_PAST = 1.2
"""By so many spreads of its clock, a centre passes an open end: room for the drift."""


def steps_for_stiffness(trace: Tube) -> float:
    """The fewest that a tube with a clock could take along a fixed-time trace of one box."""
    jacobian = trace.problem.kernels.values("jacobian", [*trace.centre_inputs(slice(1, None)), None])[:, 0]
    return float((trace.grid.steps / _longest_steps(trace.problem.plan, jacobian)).sum())


def _longest_steps(plan: Plan, jacobians: Array) -> Array:
    diagonal = [index for index, (row, column) in enumerate(plan.entries) if row == column]
    return (
        _MOST_STIFFNESS
        * TIME_DEGREE_IN_PHASE
        / np.fmax.reduce(-jacobians[:, diagonal], axis=1, initial=1e-300)
    )


def _eased(share: Array) -> Array:
    """Rises from 0 to 1, in a straight line but for a parabola at each end."""
    ramps = (np.minimum(share, _EASING) ** 2 - np.maximum(share - 1 + _EASING, 0) ** 2) / (2 * _EASING)
    return (ramps + np.maximum(share - _EASING, 0)) / (1 - _EASING)


def trace_in_phase(setting: Setting, space: Space, boxes: Boxes) -> Tube:
    """As `trace_boxes`."""
    problem, schedule = setting.problem, setting.schedule
    if setting.rhythm.locked:
        # Only where a stimulus switches must the clocks agree.
        schedule = Schedule(problem.plan, schedule.times[-1], [])
    runner = Runner.at_start(replace(setting, schedule=schedule), space, boxes)
    for stretch in range(len(schedule.lengths)):
        runner.begin(stretch)
        runner.goals[:] = np.inf if runner.is_open else schedule.starts[stretch + 1]
        runner.advance(np.flatnonzero(runner.alive))
        runner.finish()
    return as_trace(problem, space, boxes, runner.approximation(), setting.control)


class Step(NamedTuple):
    """One that some boxes have taken. Arrays have a row for each of those, and values at its points."""

    rows: Array
    terms: Array
    """[rows, states, powers of tau, points]"""
    times: Array
    """[rows, points] at its end."""
    idle: bool = False


class Runner:
    """Advances the points [boxes, points, ...]. Each box's steps are judged at its centre, point 0."""

    def __init__(self, setting: Setting, space: Space, states: Array, coefficients: Array) -> None:
        self.setting, self.space, self.schedule, self.rhythm = (
            setting,
            space,
            setting.schedule,
            setting.rhythm,
        )
        self.kernels, self.duration = setting.problem.kernels, float(self.schedule.times[-1])
        self.states, self.coefficients, boxes = states.copy(), coefficients.copy(), len(states)
        self.times, self.leads = np.zeros((2, boxes, space.size))
        self.goals = np.full_like(self.times, np.inf)
        """The times at which `advance` stops. It also stops once a box is past an open end."""
        self._is_eased, self._homing_from = np.zeros(boxes, bool), np.zeros(boxes)
        self._stretching, self._ceilings, self._until_review = np.ones(boxes), np.full(boxes, np.inf), 0
        self.locked = np.full(boxes, self.rhythm.locked)
        self.proposals, self.longest = np.full((2, boxes), self.duration * 1e-3)
        self.scales = np.fmax(self.rhythm.scales, abs(self.states[:, 0]))
        self.alive, self.stalled_state = np.ones(boxes, bool), np.zeros(boxes, int)
        self.steps_left = np.full(boxes, min(MAX_STEPS, MAX_NUMBERS // (self.states.size * space.powers)))
        self.stretch, self.attempts = 0, 0
        self.counts = np.zeros(boxes, int)
        """Of the steps that each box has taken in this stretch."""
        self._caution = min(1.0, setting.tolerance / USUAL_TOLERANCE) ** (1 / space.powers)
        self._start: Array = None
        self._taken: list[Step] = []
        """In this stretch, with coefficients in place of the values."""
        self._finished: list[tuple[Array, Array, Array]] = []

    @staticmethod
    def at_start(setting: Setting, space: Space, boxes: Boxes) -> "Runner":
        plan = setting.problem.plan
        coordinates = boxes.coordinate_polynomials(plan.axes, space)
        points = coordinates.terms[0, :, :, 0] @ space.monomials_at(space.wide_nodes).T
        setup = setting.problem.kernels.values("setup", [None] * 4 + [points.transpose(0, 2, 1)])
        return Runner(setting, space, setup[..., : len(plan.states)], setup[..., len(plan.states) :])

    @property
    def is_open(self) -> bool:
        return self.rhythm.open_end and self.stretch == len(self.schedule.lengths) - 1

    def begin(self, stretch: int) -> None:
        self._until_review = 0
        self.stretch, self._taken, self.counts = stretch, [], np.zeros_like(self.counts)
        self._start = self.fitted(self.states.transpose(0, 2, 1).copy())

    def set_out(self, rows: Array, ways: Interval) -> None:
        """After a jump, for boxes whose points have these times to go to their goals."""
        centres = self.goals[rows, 0] - self.times[rows, 0]
        self._is_eased[rows] = is_eased = (ways.low > _EASED_WAY * centres) & np.isfinite(centres)
        self._stretching[rows] = np.where(is_eased, 1 + _STRETCH_WEIGHT * (ways.high / centres - 1), 1.0)
        self._homing_from[rows], self.leads[rows] = 0.0, 0.0
        if self.setting.least_steps > 1:
            self._ceilings[rows] = np.where(is_eased, centres / (self.setting.least_steps - 0.5), np.inf)
        self._review_stiffness()
        self.proposals[rows] = np.minimum(self.proposals[rows], self.longest[rows])

    def advance(self, rows: Array, until_end: Array = True) -> None:
        """To their goals, or those that `until_end` [boxes] allows until they are past an open end."""
        until_end = np.broadcast_to(until_end & self.is_open, len(self.alive))
        while len(rows):
            taken, arrived = self.attempt(rows)
            self.record(taken)
            arrived |= until_end[rows] & self.is_past_end(rows)
            rows = rows[~arrived & self.alive[rows]]

    def leap(self, rows: Array) -> None:
        """To their goals in one step, however long, and backwards for points that are past them."""
        least = _SHORTEST_LEAP * self.duration
        lengths = self.goals[rows] - self.times[rows]
        terms, self.states[rows], _ = self.collocate(rows, np.where(abs(lengths) < least, least, lengths))
        self.times[rows] = self.goals[rows]
        self.record(Step(rows, terms, self.times[rows]))

    def jump(self, rows: Array, states: Array) -> None:
        """A step of length 0, which has the new states throughout."""
        terms = np.zeros((len(rows), states.shape[2], self.space.powers, self.space.size))
        terms[:, :, 0], self.states[rows] = states.transpose(0, 2, 1), states
        self.scales[rows] = np.fmax(self.scales[rows], abs(states[:, 0]))
        self.record(Step(rows, terms, self.times[rows], idle=True))

    def record(self, step: Step) -> None:
        self._taken.append(step._replace(terms=self.fitted(step.terms), times=self.fitted(step.times)))
        self.counts[step.rows] += 1

    def finish(self) -> Array:
        """Ends the stretch. Boxes with fewer steps idle first: it returns the node at which each sets out."""
        space, (boxes, _, count), counts = self.space, self.states.shape, self.counts
        # A box that has stalled ends with a step of NaN.
        length = max(1, int((counts + ~self.alive).max()))
        places = length - counts - ~self.alive
        first_nodes = places + sum(len(part[0]) for part in self._finished)
        idle = np.arange(length)[:, None] < places
        terms = np.zeros((length, boxes, count, space.powers, space.size))
        ends = np.zeros((length, boxes, space.size))
        terms[idle, :, 0], ends[..., 0] = self._start[idle.nonzero()[1]], self.schedule.starts[self.stretch]
        for step in self._taken:
            where = places[step.rows], step.rows
            terms[where], ends[where], idle[where] = step.terms, step.times, step.idle
            places[step.rows] += 1
        if not self.is_open:
            ends[-1], ends[-1, :, 0] = 0.0, self.schedule.starts[self.stretch + 1]
        gone = np.where(counts[None] > 0, np.arange(length)[:, None] == length - 1, True) & ~self.alive
        terms[gone], ends[gone] = np.nan, np.nan
        self._finished.append((terms, ends, idle & ~gone))
        return first_nodes

    def approximation(self, routes: tuple[Route, ...] | None = None) -> Approximation:
        parts = self._finished
        terms, ends, idle = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
        times = np.concatenate([np.zeros_like(ends[:1]), ends])
        stretches = np.repeat(np.arange(len(parts) + 1), [*(len(part[0]) for part in parts), 1])
        still, open_end = np.zeros(times.shape[:2]), self.rhythm.open_end
        clock = Clock(self.schedule, self.space, stretches, times, idle, still, still[1:], open_end, routes)
        stalled_step = np.isfinite(ends[..., 0]).sum(axis=0)
        return Approximation(
            clock, terms, self.coefficients[:, 0], self.scales, stalled_step, self.stalled_state
        )

    def fitted(self, values: Array) -> Array:
        """The polynomials in q with these values at the points. Differences lose fewer digits."""
        if self.space.size == 1:
            return values
        terms = ((values - values[..., :1]).reshape(-1, self.space.size) @ self.space.wide_fit).reshape(
            values.shape
        )
        terms[..., 0] = values[..., 0]
        return terms

    def spread(self, values: Array) -> Array:
        """[boxes]: how far the polynomial with these values strays from its centre's."""
        return abs((values - values[:, :1]) @ self.space.wide_fit).sum(axis=-1)

    def time_to_end(self, rows: Array) -> Array:
        """[rows]: until all points are past an open end."""
        return self.setting.past_end - self.times[rows, 0] + _SPREADS_PAST * self.spread(self.times[rows])

    def is_past_end(self, rows: Array) -> Array:
        past = self.times[rows, 0] > self.setting.past_end
        if past.any():
            spread = self.spread(self.times[rows])
            past &= (self.time_to_end(rows) < 0) | ~(spread < _MOST_SPREAD * self.duration)
        return past

    def collocate(self, rows: Array, lengths: Array) -> tuple[Array, Array, Array]:
        return self.kernels.collocate(
            self.space.time_degree,
            self.times[rows],
            lengths,
            self.setting.iterations,
            self.states[rows],
            self.coefficients[rows],
            self.schedule.gates[self.stretch],
        )

    def _review_stiffness(self) -> None:
        centres = [self.states[None, :, 0], self.times[None, :, :1], self.coefficients[None, :, 0]]
        gates = self.schedule.gates[None, None, self.stretch]
        jacobians = self.kernels.values("jacobian", [*centres, gates, None])[0]
        self.longest = np.minimum(
            _longest_steps(self.setting.problem.plan, jacobians) * self._caution / self._stretching,
            np.minimum(self._ceilings, _LONGEST_STEP * self.duration),
        )

    def _lengths(self, rows: Array) -> tuple[Array, Array]:
        """[rows, points], and whether each box then reaches its goals."""
        left, step, locked = self.goals[rows] - self.times[rows], self.proposals[rows], self.locked[rows]
        has_goal = np.isfinite(left[:, 0])
        parts = np.maximum(np.ceil(left[:, 0] / step), 1)
        step, arriving = np.where(has_goal, left[:, 0] / parts, step), parts <= 1
        if self.space.size == 1:
            return step[:, None], arriving
        leads = self.leads[rows] * locked[:, None]
        gain = np.minimum(self.rhythm.gain, self.rhythm.most_stretch * step / (self.spread(leads) + 1e-300))
        lengths = step[:, None] - gain[:, None] * leads
        if has_goal.any():
            homing = has_goal & (~locked | (left[:, 0] < _HOMING * self.spread(left) + 2 * step))
            self._homing_from[rows] = np.fmax(self._homing_from[rows], left[:, 0] * homing)
            shares = self._shares(rows, left, step, parts)
            lengths[homing] = (step[:, None] + shares[:, None] * (left - left[:, :1]))[homing]
        lengths[:, 0] = step  # The centre goes on even where the other points are lost.
        return lengths, arriving

    def _shares(self, rows: Array, left: Array, step: Array, parts: Array) -> Array:
        """Of the time by which each point has further to go than its centre, what this step makes up.

        The flow is often fastest just after a jump and just before one, so those parts are spared.
        """
        if not self._is_eased[rows].any():
            return 1 / parts
        way = self._homing_from[rows]
        before, after = (_eased(time / way) for time in (left[:, 0], left[:, 0] - step))
        return np.where(self._is_eased[rows] & (parts > 1), 1 - after / before, 1 / parts)

    def attempt(self, rows: Array) -> tuple[Step, Array]:
        """The step of those for which it is good, and which of the rows have reached their goals."""
        self.setting.control.check_deadline()
        if not self._until_review:
            self._review_stiffness()
        self.attempts, self._until_review = self.attempts + 1, (self._until_review - 1) % _REVIEW_STEPS
        require_room(len(self.alive), self.attempts * self.states.size * self.space.powers)
        (lengths, arriving), stages = self._lengths(rows), self.space.time_degree
        terms, ends, estimates = self.collocate(rows, lengths)
        sizes = np.maximum(abs(ends[:, 0]), abs(self.states[rows, 0]))
        allowed = (sizes + 0.1 * self.scales[rows]) * self.setting.tolerance
        errors = np.maximum(estimates[0], estimates[1]) / allowed
        error = errors.max(axis=1)
        accepted = error <= 1
        factor = np.fmax(_SAFETY * (error + 1e-30) ** (-1 / (stages + 1)), _LEAST_FACTOR)
        proposals = lengths[:, 0] * np.minimum(factor, _MOST_FACTOR)
        # A step that a goal cut short says nothing against a longer one.
        proposals = np.maximum(proposals, self.proposals[rows] * (accepted & (factor > _MOST_FACTOR)))
        self.proposals[rows] = proposals = np.minimum(proposals, self.longest[rows])
        moved, terms, ends, lengths = rows[accepted], terms[accepted], ends[accepted], lengths[accepted]
        arrived = accepted & arriving
        if len(moved):
            self.states[moved], self.steps_left[moved] = ends, self.steps_left[moved] - 1
            self.times[moved] += lengths
            self.times[rows[arrived]] = self.goals[rows[arrived]]
            self.scales[moved] = np.maximum(self.scales[moved], sizes[accepted])
            if self.space.size > 1 and self.locked[moved].any():
                rates = terms[..., 0] @ np.arange(stages + 1.0) * (2 / lengths[:, :1])
                gradient = self.rhythm.phase_gradient(rates, 0.0)
                self.leads[moved] = ((ends - ends[:, :1]) @ gradient[..., None])[..., 0]
        too_short = ~(proposals > _SHORTEST_STEP * np.maximum(self.times[rows, 0], 1e-9 * self.duration))
        if (stalled := (too_short | (self.steps_left[rows] <= 0)) & ~arrived).any():
            blamed = np.where(too_short, np.nan_to_num(errors, nan=np.inf).argmax(axis=1), -1)
            self.alive[rows[stalled]], self.stalled_state[rows[stalled]] = False, blamed[stalled]
        return Step(moved, terms, self.times[moved]), arrived
