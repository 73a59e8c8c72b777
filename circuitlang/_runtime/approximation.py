"""A piecewise polynomial P(t, q) close to the solutions in each cell. Nothing here is rigorous.

It interpolates trajectories that start from the nodes of the space. All share their time steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from circuitlang._runtime.control import Control
from circuitlang._runtime.grid import Grid, Schedule
from circuitlang._runtime.models import Models
from circuitlang._runtime.problem import Problem
from circuitlang._runtime.rounding import Array
from circuitlang._runtime.space import TIME_DEGREE, TIME_TERMS, Space

MAX_STEPS = 200_000
MAX_NUMBERS = 50_000_000
"""In the polynomials of one batch."""
_SHORTEST_STEP = 1e-11
"""As a fraction of the time since the last breakpoint."""
_SHORTEST_AFTER_STALL = 1e-4
"""Where one cell blows up its neighbours do, and all would share the many steps of each."""
_MAX_ITERATIONS = 8


@dataclass(frozen=True)
class Approximation:
    grid: Grid
    terms: Array
    """[steps, cells, states, powers of tau, monomials]; NaN once a cell has stalled."""
    centre_coefficients: Array
    """[cells, coefficients]"""
    scales: Array
    """[cells, states]: roughly the largest magnitude that each reaches."""
    stalled_step: Array
    """[cells]: where no step was short enough, or else the number of steps."""
    stalled_state: Array
    """[cells]: the state that was to blame, or -1 if the steps became too many."""


def approximate(
    problem: Problem,
    space: Space,
    coordinates: Models,
    schedule: Schedule,
    tolerance: float,
    control: Control,
    steering: Array | None = None,
) -> Approximation:
    """`steering` [stretches, cells, axes] gives points new coordinates on each stretch."""
    count = len(problem.plan.states)
    nodes = coordinates.terms[0, :, :, 0] @ space.monomials_at(space.nodes).T
    setup = problem.kernels.values("setup", [None] * 4 + [nodes.transpose(0, 2, 1)])
    stepper = _Stepper(problem, setup[..., :count], setup[..., count:], tolerance)
    cells = len(nodes)
    most = min(MAX_STEPS, MAX_NUMBERS // (cells * count * TIME_TERMS * space.size)) + len(schedule.lengths)
    # The cap makes the steps shrink with the tolerance even where the solution is a polynomial.
    longest = float(schedule.times[-1]) * min(0.25, 2 * tolerance ** (1 / TIME_TERMS))
    pieces: list[Array] = []
    stretches, fractions = [], []
    proposal, shortest = longest, _SHORTEST_STEP
    for stretch, length in enumerate(schedule.lengths.tolist()):
        fraction = 0.0
        if steering is not None:
            steered = problem.kernels.values("setup", [None] * 4 + [steering[stretch, :, None]])
            stepper.coefficients = steered[..., count:]
        while fraction < 1:
            control.check_deadline()
            if len(pieces) >= most:
                stepper.abandon(stepper.alive, len(pieces), -1)
            if proposal < min(longest, shortest * length * max(fraction, 1e-9)) and stepper.any_alive:
                stepper.abandon_worst(len(pieces))
                proposal, shortest = longest * 1e-2, _SHORTEST_AFTER_STALL
            following, terms = 1.0, None
            if stepper.any_alive:
                parts = math.ceil((1 - fraction) * length / min(proposal, longest))
                following = 1.0 if parts <= 1 else fraction + (1 - fraction) / parts
                step = (following - fraction) * length
                time = schedule.starts[stretch] + fraction * length
                terms, factor = stepper.attempt(time, step, schedule.gates[stretch])
                # A step that a breakpoint cut short says nothing against a longer one.
                proposal = max(step * factor, proposal if factor > 2 else 0)
                if terms is None:
                    continue
            if terms is None:
                terms = np.full((cells, count, TIME_TERMS, space.size), np.nan)
            pieces.append(terms if space.size == 1 else (terms.reshape(-1, space.size) @ space.fit))
            stretches.append(stretch)
            fractions.append(fraction)
            fraction = following
    grid = Grid(schedule, np.array([*stretches, len(schedule.lengths)]), np.array([*fractions, 0.0]))
    terms = np.array(pieces).reshape(len(pieces), cells, count, TIME_TERMS, space.size)
    stalled = np.where(stepper.alive, len(pieces), stepper.stalled_step)
    scales = np.fmax(stepper.scales, np.fmax.reduce(abs(terms[..., 0, 1 : space.variables + 1]).sum(axis=-1)))
    return Approximation(grid, terms, setup[:, 0, count:], scales, stalled, stepper.stalled_state)


class _Stepper:
    """Tries steps for states [cells, points, n], and judges them by each cell's centre."""

    def __init__(self, problem: Problem, states: Array, coefficients: Array, tolerance: float) -> None:
        self.kernels, self.tolerance = problem.kernels, tolerance
        self.states, self.coefficients = np.ascontiguousarray(states), np.ascontiguousarray(coefficients)
        self.iterations = 3
        self.scales = np.nan_to_num(abs(states).max(axis=1), posinf=0) + 1e-100
        self.alive, self.any_alive = np.ones(len(states), bool), True
        self.stalled_step, self.stalled_state = np.zeros((2, len(states)), int)
        self.estimates: Array = None
        # Tight tolerances are nearly relative, so that a state that decays by decades keeps its digits.
        self.floor = min(1.0, 1e3 * tolerance)
        self._set_floors()

    def _set_floors(self) -> None:
        self.floors = self.floor * self.scales + self.scales.max(axis=1, keepdims=True) * (
            1e-19 / self.tolerance
        )

    def attempt(self, time: float, step: float, gates: Array) -> tuple[Array | None, float]:
        """The polynomials if the step is good, and the factor by which to change the step."""
        terms, ends, estimates = self.kernels.collocate(
            time, step, self.iterations, self.states, self.coefficients, gates
        )
        sizes = abs(ends[:, 0])
        self.estimates = estimates = estimates / (np.maximum(sizes, abs(self.states[:, 0])) + self.floors)
        worst = estimates if self.alive.all() else estimates[:, self.alive]
        error, last, before = (worst.max(axis=(1, 2)) / self.tolerance).tolist()
        if not math.isfinite(error + last):
            return None, 0.25
        contraction = last / max(before, 1e-300)
        unsolved = last * min(1.0, 2 * contraction)
        if unsolved > 0.2:
            if contraction < 0.3 and self.iterations < _MAX_ITERATIONS:
                self.iterations += 1
                return None, 1.0 if error <= 1 else 0.5
            return None, 0.4
        # Rejected steps count too: they show the scale of a state that starts from zero.
        if (sizes > self.scales).any():
            self.scales = np.fmax(self.scales, sizes)
            self._set_floors()
        factor = min(4.0, max(0.1, 0.85 * max(error, 1e-10) ** (-1 / (TIME_DEGREE + 1))))
        if error > 1:
            return None, factor * 0.9
        if unsolved > 0.03:
            self.iterations = min(self.iterations + 1, _MAX_ITERATIONS)
        elif last < 0.01:
            self.iterations = max(self.iterations - 1, 2)
        self.states = ends
        return terms, factor

    def abandon_worst(self, step: int) -> None:
        errors = np.nan_to_num(self.estimates[:2].max(axis=0), nan=np.inf)
        worst = np.where(self.alive, errors.max(axis=1), -1)
        chosen = worst >= min(worst.max(), 0.1 * self.tolerance)
        self.abandon(chosen, step, errors.argmax(axis=1)[chosen])

    def abandon(self, chosen: Array, step: int, state: Array) -> None:
        self.stalled_step[chosen], self.stalled_state[chosen] = step, state
        self.states[chosen] = np.nan
        self.alive = self.alive & ~chosen
        self.any_alive = bool(self.alive.any())
