"""Why a tube or a trajectory ends before its time."""

import numpy as np

from circuitlang._runtime.intervals import Interval
from circuitlang._runtime.models import polynomial_range
from circuitlang._runtime.rounding import Array
from circuitlang._runtime.tube import Tube

_NEARBY = 1e-6


def breaks_down(tube: Tube, last: int) -> Array:
    """[cells]: whether the centre's trajectory evidently fails to reach node `last`."""
    if (tube.valid_nodes() > last).all():
        return np.zeros(len(tube.cells), bool)
    nodes, centres = slice(last + 1), tube.nodes.terms[: last + 1, ..., 0, 0]
    undefined = _undefined_guards(tube, slice(None), Interval(centres, centres), nodes, nodes)
    return (tube.approximation.stalled_step < last) | undefined.any(axis=(0, 2))


def explain_failure(tube: Tube, cell: int) -> str | None:
    """With the time and the variable; None if the cell's tube holds to its end."""
    plan, grid, approximation = tube.problem.plan, tube.grid, tube.approximation
    stalled, valid = int(approximation.stalled_step[cell]), int(tube.valid_nodes()[cell])
    one = slice(cell, cell + 1)
    states = polynomial_range(tube.space, tube.nodes.terms[: stalled + 1, one, :, 0])
    undefined = _undefined_guards(tube, one, states, slice(stalled + 1), slice(stalled + 1))[:, 0]
    if valid > len(grid) and not undefined.any():
        return None
    if undefined.any():
        node, guard = np.argwhere(undefined)[0]
        before = plan.describe_time(grid.times[node])
        return f"by {before}, {plan.guards[guard]}"
    # A trajectory stalls, and a tube ends, just short of the edge of a domain.
    node = stalled if stalled < len(grid) else max(valid - 1, 0)
    ends = states[node : node + 2]
    nearby = Interval(ends.low.min(axis=0), ends.high.max(axis=0)).widened(
        _NEARBY * states[: node + 1].magnitude().max(axis=0)
    )
    following = node + len(ends.low) - 1
    undefined = _undefined_guards(
        tube, one, nearby[None], slice(node, node + 1), slice(following, following + 1)
    )
    when = plan.describe_time(grid.times[node])
    if undefined.any():
        return f"near {when}, {plan.guards[undefined.argmax()]}"
    if stalled == len(grid):
        state = np.nan_to_num(tube.nodes.rest[node, cell] / approximation.scales[cell]).argmax()
        return f"the error bound on {plan.states[state]} is lost at {when}"
    if approximation.stalled_state[cell] < 0:
        return f"the solution needs too many time steps to get past {when}"
    return f"{plan.states[approximation.stalled_state[cell]]} blows up near {when}"


def _undefined_guards(tube: Tube, cells: slice, states: Interval, starts: slice, ends: slice) -> Array:
    """[times, cells, guards]"""
    coefficients = tube.coefficients[:, cells]
    times = tube.grid.time_ranges(starts, ends)
    groups: list[Interval | None] = [
        states,
        times if len(times.low) > 1 else times * Interval(1 - _NEARBY, 1 + _NEARBY),
        polynomial_range(tube.space, coefficients.terms[..., 0, :]).widened(coefficients.rest),
        tube.grid.gates(starts),
        None,
    ]
    return ~tube.problem.kernels.bounds("guards", groups).is_finite()
