"""Reachtubes: an approximation P(t, q), and a proof of how far the true solutions can be from it."""

from dataclasses import dataclass, replace

import numpy as np

from circuitlang._runtime.approximation import Approximation, approximate
from circuitlang._runtime.cells import Cells
from circuitlang._runtime.control import Control
from circuitlang._runtime.frame import Frame
from circuitlang._runtime.grid import Grid, Schedule
from circuitlang._runtime.intervals import Interval
from circuitlang._runtime.models import Models, Summary, hull, polynomial_range, row_sums
from circuitlang._runtime.problem import Problem
from circuitlang._runtime.rounding import Array, inflate, require_default_rounding
from circuitlang._runtime.space import POINTS, TIME_TERMS, TO_BERNSTEIN, TO_CHEBYSHEV, Space

_GUESSES = 5
_ALL = slice(None)


@dataclass(frozen=True)
class Tube:
    problem: Problem
    control: Control
    space: Space
    cells: Cells
    approximation: Approximation
    coefficients: Models
    states: Models
    """For each step. Its rest is the error bound, and NaN from the first step that has none."""
    nodes: Models
    """The same at each node, where the bound is tighter."""
    residual: Array = None
    """[steps, cells, states]: the bound on |f(P) - P'| behind the error bound."""
    used_frame: bool = False
    influence: Array = None
    """[cells, axes]: where to split, from a method whose polynomials do not show it."""

    @property
    def grid(self) -> Grid:
        return self.approximation.grid

    def centre_inputs(self, nodes: Array, cells: slice = _ALL) -> list[Array]:
        """The states, times, coefficients and gates at the cells' centres, as floats."""
        coefficients = self.approximation.centre_coefficients[None, cells]
        states = self.nodes.terms[nodes, cells, :, 0, 0]
        return [states, self.grid.times[nodes, None, None], coefficients, self.grid.gates(nodes).low]

    def valid_nodes(self) -> Array:
        """[cells]: the number of nodes, from the first on, up to which the tube holds."""
        return np.isfinite(row_sums(self.nodes.rest)).sum(axis=0)


def trace_cells(
    problem: Problem,
    space: Space,
    cells: Cells,
    schedule: Schedule,
    tolerance: float,
    control: Control,
    steering: Array | None = None,
) -> Tube:
    """The approximation alone, as a tube that claims no error. It proves nothing."""
    count = len(problem.plan.states)
    coordinates = cells.coordinate_models(problem.plan.axes, space)
    setup = problem.kernels.models("setup", space, [None] * 4 + [coordinates])
    approximation = approximate(problem, space, coordinates, schedule, tolerance, control, steering)
    states = Models(approximation.terms, 0 * approximation.terms[..., 0, 0])
    ends, initial = states.at_end(), setup[:, :, :count]
    nodes = Models(np.concatenate([initial.terms, ends.terms]), np.concatenate([initial.rest, ends.rest]))
    return Tube(problem, control, space, cells, approximation, setup[:, :, count:], states, nodes)


def prove_tube(trace: Tube, use_frame: bool) -> Tube:
    """Bound the error of a trace: guess a bound, and check that the differential inequality stays inside."""
    require_default_rounding()
    problem, grid, control = trace.problem, trace.grid, trace.control
    residual = residual_bound(trace)
    ranges, variation = _ranges(trace)
    jumps = _jumps(trace)
    coefficients = _coefficient_ranges(trace)
    times, gates = grid.time_ranges(slice(-1), slice(1, None)), grid.gates(slice(-1))
    # A state that only an input moves has no size in the approximation.
    scales = trace.approximation.scales
    if has_inputs := problem.plan.has_inputs:
        scales = np.fmax(scales, np.tensordot(grid.steps, residual, 1).max(axis=-1, keepdims=True))
    frame = None
    guess = 0.05 * (ranges.high - ranges.low) + 1e-9 * ranges.magnitude()
    during, after = np.full_like(residual, np.nan), np.full_like(residual, np.nan)
    for _ in range(_GUESSES + 2 * has_inputs):
        groups = [ranges.widened(guess), times, coefficients, gates, None]
        slopes = problem.kernels.bounds("slopes", groups)
        defined = problem.kernels.bounds("guards", groups).is_finite().all(axis=-1)
        bounds = [problem.kernels.compare(slopes, residual, grid.steps, jumps)]
        if use_frame:
            jacobian = _jacobian_in_time(trace, inflate(variation + guess, 1), coefficients)
            frame = frame or Frame(problem.plan, jacobian, grid.steps, scales, control)
            bounds.append(frame.bound(jacobian, residual, jumps))
        # Each bound holds while the solution stays within the guess, so either may show that it does.
        errors = [
            _until_first_gap(bound, np.isfinite(row_sums(bound[0] + bound[1])) & defined) for bound in bounds
        ]
        best = np.fmin(errors[0][0], errors[-1][0]), np.fmin(errors[0][1], errors[-1][1])
        proved = _until_first_gap(best, (best[0] < guess).all(axis=-1))
        during, after = np.fmin(during, proved[0]), np.fmin(after, proved[1])
        # A wider guess can only help where the bound is still finite and of a size worth having.
        worthwhile = (best[0] < 100 * scales).all(axis=-1)
        if (worthwhile & np.isnan(during[..., 0])).any():
            guess = np.fmax(guess, 1.5 * best[0])
        elif has_inputs:
            # The error is then large for good, and a snug guess keeps the Jacobian's bounds narrow.
            guess = np.where(np.isnan(during), guess, 1.01 * during)
        else:
            break
    node_errors = np.concatenate([trace.nodes.rest[:1], inflate(trace.nodes.rest[1:] + after, 1)])
    states, nodes = Models(trace.states.terms, during), Models(trace.nodes.terms, node_errors)
    return replace(trace, states=states, nodes=nodes, residual=residual, used_frame=use_frame)


def _until_first_gap(bounds: tuple[Array, Array], good: Array) -> tuple[Array, Array]:
    good = np.logical_and.accumulate(good, axis=0)[..., None]
    return np.where(good, bounds[0], np.nan), np.where(good, bounds[1], np.nan)


def residual_bound(trace: Tube) -> Array:
    """Of |f(P) - P'| over each whole step and cell."""
    grid, space = trace.grid, trace.space
    pace = Models.of_ranges(space, grid.step_lengths(_ALL).reciprocal() * 2.0)
    groups = [*_inputs(grid, space, trace.states, trace.coefficients), pace]
    # Collocation leaves a residual that oscillates over the step, which Chebyshev's basis bounds well.
    centres, radii = trace.problem.kernels.summary("residual", space, groups, TO_CHEBYSHEV)
    return inflate(row_sums(abs(centres)) + row_sums(radii), 2 * TIME_TERMS)


def _ranges(trace: Tube) -> tuple[Interval, Array]:
    """The range of P on each step, and how far P gets from its value at the cell's centre."""
    groups = [trace.states, None, None, None, None]
    centres, radii = trace.problem.kernels.summary("states", trace.space, groups, TO_BERNSTEIN)
    ranges = hull(Interval.around(centres, radii[..., :-1])).widened(radii[..., -1])
    return ranges, inflate(hull(Interval(radii, radii)[..., :-1]).high + radii[..., -1], 1)


def _jumps(trace: Tube) -> Array:
    """A bound on what the error gains where each step starts."""
    starts, ends = trace.states.in_basis(TO_BERNSTEIN[:1]), trace.nodes[:-1]
    gap = row_sums(abs(starts.terms - ends.terms)[..., 0, :])
    return inflate(gap + starts.rest + ends.rest, trace.space.size + 3)


def _jacobian_in_time(trace: Tube, distance: Array, coefficients: Interval) -> Summary:
    """As polynomials in time, for all states within `distance` of the cell's centre."""
    states = Models(trace.states.terms[..., :1], distance)
    groups = _inputs(trace.grid, POINTS, states, Models.of_ranges(POINTS, coefficients))
    return trace.problem.kernels.summary("jacobian", POINTS, [*groups, None], TO_CHEBYSHEV)


def _inputs(grid: Grid, space: Space, states: Models, coefficients: Models) -> list[Models]:
    return [
        states,
        grid.time_models(space, _ALL),
        coefficients,
        Models.of_ranges(space, grid.gates(slice(-1))),
    ]


def _coefficient_ranges(trace: Tube) -> Interval:
    plan, models = trace.problem.plan, trace.coefficients
    direct = trace.problem.kernels.bounds("setup", [None] * 4 + [trace.cells.coordinates(plan.axes)[None]])
    direct = direct[..., len(plan.states) :]
    modelled = polynomial_range(trace.space, models.terms[..., 0, :]).widened(models.rest)
    return Interval(np.fmax(direct.low, modelled.low), np.fmin(direct.high, modelled.high))
