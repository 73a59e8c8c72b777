"""What a tube with a clock is told before it starts: how to measure a phase, and how far to go."""

from dataclasses import dataclass

import numpy as np

from circuitlang._engine.arithmetic.rounding import Array
from circuitlang._engine.system.control import Control
from circuitlang._engine.system.grid import Schedule
from circuitlang._engine.system.problem import Problem

_OVERRUN = 1e-3
"""By this fraction of the whole time, a clock passes an open end: room for the drift."""
_OVERRUN_WITH_INPUTS = 0.3
"""An input shifts the timing, and all of that is drift."""
ITERATIONS = 7


@dataclass(frozen=True)
class Rhythm:
    """What a pilot run tells of the states."""

    scales: Array
    """[states]: the largest magnitude of each."""
    spans: Array
    """[states]: the width of its range, which is its unit of distance."""
    resting_time: float
    """States that take longer than this to move a span count as nearly at rest."""
    locked: bool
    """Whether the trajectories of a box keep in phase, or else in time."""
    open_end: bool
    has_phase: Array = True
    """[states]: modes and timers have none."""
    most_stretch: float = 0.3
    """Of a step, across a box. More catches up sooner, but bends the polynomials itself."""
    gain: float = 1.3
    """Of a lead, what the next step makes up. More than all of it keeps pace with one that grows."""

    def phase_gradient(self, rates: Array, spread: Array) -> Array:
        """The lead in time for each unit by which a state is off, where the states move at `rates` give or
        take `spread`. It fades where they are nearly at rest, and so have no phase.
        """
        speed = self.speed(abs(rates) + spread)[..., None]
        return rates * self.has_phase / self.spans**2 / (speed**2 + self.resting_time**-2)

    def speed(self, rates: Array) -> Array:
        """In spans."""
        return np.sqrt(((rates * self.has_phase / self.spans) ** 2).sum(axis=-1))


@dataclass(frozen=True)
class Setting:
    problem: Problem
    schedule: Schedule
    rhythm: Rhythm
    tolerance: float
    control: Control
    least_steps: int = 1
    """Between two jumps, where there is room for them."""
    runs_until: float = 0.0
    """At least, if the end is open."""
    iterations: int = ITERATIONS
    """Of Newton's method. A step that needs more is shortened, so fewer give short steps just where the
    Jacobian changes fast, which is where a box has most of its residual.
    """

    @property
    def past_end(self) -> float:
        """The time that the clocks must pass at an open end."""
        overrun = _OVERRUN_WITH_INPUTS if self.problem.plan.has_inputs else _OVERRUN
        return max(float(self.schedule.starts[-1]), self.runs_until) * (1 + overrun)
