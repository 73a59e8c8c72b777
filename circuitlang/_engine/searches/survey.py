"""Tubes for many boxes: the choice of degree and error bound, batches and threads."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from circuitlang._engine.arithmetic.caching import cached_property
from circuitlang._engine.arithmetic.rounding import Array
from circuitlang._engine.arithmetic.space import POINTS, Space, graded_space, space_of
from circuitlang._engine.searches.degrees import (
    crosses_kink,
    degree_for,
    direct_effects,
    linear_effects,
    space_by_effect,
    space_of_leaders,
)
from circuitlang._engine.searches.forking import prove_with_resets, trace_with_resets
from circuitlang._engine.searches.pilot import Pilot
from circuitlang._engine.searches.reset_pilot import ResetPilot
from circuitlang._engine.system.boxes import Boxes, constant_axes, variable_axes
from circuitlang._engine.system.control import Control
from circuitlang._engine.system.grid import Schedule
from circuitlang._engine.system.lasting import Lasting
from circuitlang._engine.system.problem import Problem
from circuitlang._engine.system.rows import Record, joined
from circuitlang._engine.tubes.approximation import in_batches_that_fit
from circuitlang._engine.tubes.clocked.phase_locking import (
    TIME_DEGREE_IN_PHASE,
    USUAL_TOLERANCE,
    trace_in_phase,
)
from circuitlang._engine.tubes.clocked.rhythm import ITERATIONS, Rhythm, Setting
from circuitlang._engine.tubes.clocked.staging import Stages, find_stages, prove_in_stages
from circuitlang._engine.tubes.clocked.transport import prove_in_phase
from circuitlang._engine.tubes.fixed.error_bound import prove_tube
from circuitlang._engine.tubes.fixed.frame import MAX_FRAME_STATES
from circuitlang._engine.tubes.fixed.slopes import has_kinks
from circuitlang._engine.tubes.fixed.tilts import is_tiltable
from circuitlang._engine.tubes.tube import Tube, trace_boxes

MAX_LEVEL = 8
WORK_LIMIT = 3e9
"""Without a deadline, a search gives up after this much work: a minute or two of native code."""
_NUMBERS_PER_STEP = 40_000
"""In a batch: enough to hide the cost of Python's loop over the steps."""
_NUMBERS_PER_BATCH = 3_000_000
_PRODUCTS, _PRODUCTS_IN_FRAME, _PRODUCTS_IN_PHASE = 130, 1100, 3100
"""See `degree_for`. The dearer the error bound, whose cost the degree leaves alone, the more it pays."""
_MANY_VARIABLES, _PRODUCTS_OF_MANY = 6, 1500
"""From so many on, each gets a degree of its own."""
_PRODUCTS_WHEN_TILTED = 7000
"""Degree 3 for some fifteen variables. Splits hardly narrow so many, and a frame magnifies the residual."""
_KINKED_VARIABLES = 3
"""From so many on, a degree past 2 does not repay its cost across a kink."""
_PRODUCTS_OF_ALL_STATES = 100_000
"""In a large system this limits the products, and so the memory."""
_MOST_LINEAR_TERMS = 20_000
"""States times constants. With more, a variable for each is too dear."""
_SHARE_IN_REMAINDER = 0.2
"""For the choice of a split: what a quantity with a variable adds to the error, against one without."""
_NUMBERS_PER_CLOCK = 20_000_000
"""In the polynomials of one box."""
_WORK_OF_CLOCK = 6
"""What a coefficient of a tube with a clock, or with directions, counts for."""
_FEW_VARIABLES, _ITERATIONS_OF_MANY = 2, 5
"""See `Setting.iterations`. With more variables, shorter steps cost less than the splits that they save."""
_MOST_KINKED = 4
"""Boxes in a batch. Each crosses a kink at its own time, and all share the short steps there."""
_MOST_CLOCKS = 16
"""In a batch."""
_NUMBERS_TO_SHARE = 12_000
"""In a step of such tubes. With fewer, a second thread would mostly wait for the interpreter."""


def tolerance_at(level: int) -> float:
    """The relative error allowed in one time step."""
    return 10.0 ** -(4 + level)


def _tolerance_with_clock(level: int) -> float:
    """A high degree makes digits cheap, so the levels start further on, and end at the same one."""
    return float(USUAL_TOLERANCE * (tolerance_at(MAX_LEVEL) / USUAL_TOLERANCE) ** (level / MAX_LEVEL))


class Survey:
    """Results do not depend on the number of threads: batches are cut the same way for any."""

    def __init__(self, problem: Problem, schedule: Schedule, control: Control) -> None:
        self.problem, self.schedule, self.control = problem, schedule, control
        self.work = 0
        """The polynomial coefficients computed: a measure of time that is the same on every machine."""
        self._time_errors: dict[int, float] = {}
        self._steps = 50.0
        """Of a tube at level 0, as far as is known."""

    @property
    def lasting(self) -> tuple[Lasting, ...]:
        """What its tubes for all time have rested on."""
        return ()

    @cached_property
    def _pilot(self) -> Pilot:
        return (ResetPilot if self.problem.plan.jumps else Pilot)(self.problem, self.schedule, self.control)

    @cached_property
    def use_frame(self) -> bool:
        with np.errstate(all="ignore"):
            wanted = self._pilot.wants_frame()
        if wanted or len(self.problem.plan.states) <= MAX_FRAME_STATES:
            self._steps = len(self._pilot.trace.timing) / 10 ** (1 / POINTS.powers)
        return wanted

    @cached_property
    def rhythm(self) -> Rhythm | None:
        """If tubes have a clock."""
        with np.errstate(all="ignore"):
            plan = self.problem.plan
            return self._pilot.rhythm() if plan.has_variation and (self.use_frame or plan.jumps) else None

    @cached_property
    def _stages(self) -> Stages | None:
        """If parts of the model may each need a clock of their own."""
        if not (self.rhythm and self.rhythm.locked) or self.problem.plan.jumps:
            return None
        with np.errstate(all="ignore"):
            return find_stages(self.problem, self.schedule, self.control)

    @cached_property
    def has_directions(self) -> bool:
        """Whether tubes carry inputs, or ranges that act linearly, in their frames."""
        plan = self.problem.plan
        with np.errstate(all="ignore"):
            return bool(plan.gradients and not plan.jumps and (plan.has_inputs or self._pilot.linear_space))

    @cached_property
    def _effects(self) -> Array:
        """[variables] over all the ranges."""
        axes = self.problem.plan.axes
        with np.errstate(all="ignore"):
            if self.is_large:
                return direct_effects(self._pilot.trace)
            return linear_effects(self._trace(Boxes.whole(axes), space_of(len(constant_axes(axes)), 1)))

    @cached_property
    def is_large(self) -> bool:
        """Whether most ranges must stay in the remainder."""
        plan = self.problem.plan
        terms = len(plan.states) * len(constant_axes(plan.axes))
        return terms > _MOST_LINEAR_TERMS and not (plan.augmented or self.has_directions or self.rhythm)

    @property
    def _products(self) -> int:
        plan = self.problem.plan
        is_tilted = is_tiltable(len(plan.states), len(constant_axes(plan.axes))) and self.use_frame
        most = _PRODUCTS_WHEN_TILTED if is_tilted else _PRODUCTS_OF_MANY
        return min(most, _PRODUCTS_OF_ALL_STATES // len(plan.states))

    def _effects_on(self, boxes: Boxes) -> Array:
        axes = self.problem.plan.axes
        return self._effects * boxes.shares(axes)[:, constant_axes(axes)]

    def space_for(self, boxes: Boxes, whole_only: bool = False) -> Space:
        """For boxes of about these widths, since splits narrow the quantities that mattered most.

        With `whole_only`, the tubes will not be restricted to parts of the boxes.
        """
        if self.is_large and whole_only:
            return space_of_leaders(self._effects_on(boxes).mean(axis=0), self._products)
        if self.space.variables < _MANY_VARIABLES or self.rhythm or self._pilot.linear_space:
            return self.space
        return space_by_effect(self._effects_on(boxes).mean(axis=0), self._products)

    @property
    def is_dear(self) -> bool:
        """Whether a tube costs so much that a box is better split twice than tried in vain."""
        return bool(self.rhythm) or self.space.variables >= _MANY_VARIABLES

    def _with_influence(self, tube: Tube) -> Tube:
        """The polynomials do not show the ranges that lie in the remainder."""
        axes = self.problem.plan.axes
        weights = np.ones(len(axes))
        weights[variable_axes(axes, tube.space)] = _SHARE_IN_REMAINDER
        effects = self._effects_on(tube.boxes) * weights[constant_axes(axes)]
        return replace(tube, influence=effects / (effects.sum(axis=1, keepdims=True) + 1e-300))

    @cached_property
    def space(self) -> Space:
        """For any box."""
        variables = len(constant_axes(self.problem.plan.axes))
        if self.has_directions and self._pilot.linear_space:
            return self._pilot.linear_space
        if self.is_large:
            return POINTS
        if not self.rhythm and variables >= _MANY_VARIABLES:
            return space_by_effect(self._effects, self._products)
        if not self.rhythm and variables >= _KINKED_VARIABLES and crosses_kink(self._pilot.trace):
            return space_of(variables, 2)
        if not self.rhythm:
            return space_of(
                variables, degree_for(variables, _PRODUCTS_IN_FRAME if self.use_frame else _PRODUCTS)
            )
        degree = degree_for(variables, _PRODUCTS_IN_PHASE if self.rhythm.locked else _PRODUCTS_IN_FRAME)
        per_monomial = (
            self._pilot.steps_with_clock * len(self.problem.plan.states) * (TIME_DEGREE_IN_PHASE + 1)
        )
        while degree > 1 and per_monomial * math.comb(variables + degree, degree) > _NUMBERS_PER_CLOCK:
            degree -= 1
        return space_of(variables, degree)

    def run(
        self,
        boxes: Boxes,
        space: Space,
        examine: Callable[[Tube], Record],
        prove: bool = True,
        fork: bool = False,
    ) -> Record:
        """What `examine` finds on the tube of each box, or without `prove` on its approximation.

        With `fork` a box may get several rows of a tube, of which `examine` must make one; see `Tube.paths`.
        """
        use_frame = prove and self.use_frame
        if prove and self.is_large:
            _ = self._effects  # Once, before the threads need them.
        if self.rhythm:
            space = space_of(space.variables, space.degree, TIME_DEGREE_IN_PHASE)
            if prove and space.variables:
                self._note_time_errors(boxes.level, space)
        elif has_kinks(self.problem.plan):
            space = graded_space(space.grading, is_spread=True)

        def run_batch(rows: Array) -> tuple[Array, Record, int]:
            with np.errstate(all="ignore"):
                tube = self._tube(boxes[rows], space, prove, fork)
                return rows, examine(tube), len(tube.timing)

        batches = self._batches(boxes, space, use_frame)
        parts = self.control.map(partial(in_batches_that_fit, run_batch), batches)
        outcomes = [outcome for part in parts for outcome in part]
        for rows, _, steps in outcomes:
            numbers = max(len(rows) * self._numbers(space), _NUMBERS_PER_STEP // 16) * steps
            self.work += numbers * (_WORK_OF_CLOCK if self.rhythm or (prove and self.has_directions) else 1)
            self._steps = steps / 10 ** (boxes.level[rows[0]] / space.powers)
        order = np.argsort(np.concatenate([rows for rows, _, _ in outcomes]))
        found: Array = joined([found for _, found, _ in outcomes])
        return found[order]  # type: ignore[no-any-return]

    def _tube(self, boxes: Boxes, space: Space, prove: bool, fork: bool) -> Tube:
        if prove and self.problem.plan.jumps:
            tube = prove_with_resets(self._setting(boxes), space, boxes, fork)
        else:
            tube = (self._proved_tube if prove else self._trace)(boxes, space)
        return replace(tube, time_error=self._time_errors.get(boxes.level[0], 0.0))

    def _setting(self, boxes: Boxes) -> Setting:
        assert self.rhythm
        tolerance = _tolerance_with_clock(boxes.level[0])
        is_few = len(constant_axes(self.problem.plan.axes)) <= _FEW_VARIABLES
        iterations = ITERATIONS if is_few else _ITERATIONS_OF_MANY
        return Setting(
            self.problem, self.schedule, self.rhythm, tolerance, self.control, iterations=iterations
        )

    def _proved_tube(self, boxes: Boxes, space: Space) -> Tube:
        if space.variables and self._stages:
            return prove_in_stages(self._setting(boxes), space, boxes, self._stages)
        trace = self._trace(boxes, space)
        if self.rhythm:
            return prove_in_phase(trace, self.rhythm)
        tube = prove_tube(trace, self.use_frame)
        return self._with_influence(tube) if self.is_large else tube

    def _note_time_errors(self, levels: Array, space: Space) -> None:
        for level in set(levels.tolist()) - set(self._time_errors):
            with np.errstate(all="ignore"):
                centre = replace(self._pilot.centre, level=np.array([level]))
                tube = self._tube(centre, space.up_to(0), prove=True, fork=True)
            tube = tube.unchecked or tube
            self._time_errors[level] = float((tube.states.rest / tube.approximation.scales).max())

    def _trace(self, boxes: Boxes, space: Space) -> Tube:
        if self.problem.plan.jumps:
            return trace_with_resets(self._setting(boxes), space, boxes)
        if self.rhythm:
            return trace_in_phase(self._setting(boxes), space, boxes)
        return trace_boxes(
            self.problem, space, boxes, self.schedule, tolerance_at(boxes.level[0]), self.control
        )

    def _numbers(self, space: Space) -> int:
        return len(self.problem.plan.states) * space.powers * space.size

    def _batches(self, boxes: Boxes, space: Space, use_frame: bool) -> list[Array]:
        batches = []
        for level in np.unique(boxes.level):
            rows = np.flatnonzero(boxes.level == level)
            steps = max(self._steps * 10 ** (level / space.powers), len(self.schedule.lengths))
            numbers = max(self._numbers(space), 2 * len(self.problem.plan.states) ** 2 * use_frame)
            size = max(1, int(min(_NUMBERS_PER_STEP, _NUMBERS_PER_BATCH / steps) // numbers))
            size -= size % 8 if size > 8 else 0
            if space.is_spread:
                size = min(size, _MOST_KINKED)
            if self.rhythm and space.variables:
                threads = 2 if len(rows) * self._numbers(space) >= _NUMBERS_TO_SHARE else 1
                size = min(2 * size, _MOST_CLOCKS, math.ceil(len(rows) / threads))
            batches += [rows[start : start + size] for start in range(0, len(rows), size)]
        return batches
