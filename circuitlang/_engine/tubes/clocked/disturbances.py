"""How a step of a clocked approximation answers small disturbances. Nothing here is rigorous."""

import numpy as np

from circuitlang._engine.arithmetic.rounding import Array
from circuitlang._engine.arithmetic.space import Space
from circuitlang._engine.system.clock import Clock
from circuitlang._engine.tubes.tube import Tube

_NUDGE = 1e-6
"""Relative. Rounding spoils a smaller one, and curvature a larger."""
_SHORT = 1e-6
"""Of the whole time. A step between two jumps may be shorter still, or of length 0, and is nudged as this."""
_ITERATIONS = 5
"""Of Newton's method. The answers need fewer digits than the trajectories do."""


def follow_disturbances(
    trace: Tube, clock: Clock, space: Space, scales: Array, states: Array, steps: Array, boxes: Array
) -> Array:
    """For each pair of a step and a box, polynomials [pairs, states, states + 1, powers, monomials]: the
    derivatives of these states by each one's value at the start of the step, and by its half length. Those of
    and by the other states are left 0.
    """
    count, at_points = scales.shape[1], trace.space.monomials_at(_points(trace.space, space)).T
    coefficients = (trace.coefficients.terms[0, :, :, 0] @ at_points).swapaxes(-1, -2)
    # Each point runs as it is, with each state nudged, and with a longer step.
    runs, columns = len(states) + 2, np.append(states, count)
    nudges = np.pad(np.eye(count)[states], ((1, 1), (0, 0))) * (scales[:, None, None] * _NUDGE)
    stretching, shortest = np.eye(runs)[-1] * _NUDGE, _SHORT * float(clock.schedule.starts[-1])
    answers = np.zeros((len(steps), count, count + 1, space.powers, space.size))
    for stretch in np.unique(clock.stretches[steps]):
        trace.control.check_deadline()
        pairs = np.flatnonzero(clock.stretches[steps] == stretch)
        step, box = steps[pairs], boxes[pairs]
        starts = (trace.nodes.terms[step, box, :, 0] @ at_points).swapaxes(-1, -2)
        times = clock.terms[step, box] @ at_points
        lengths = clock.terms[step + 1, box] @ at_points - times
        lengths[lengths == 0] = shortest * _NUDGE**2
        sizes = np.maximum(abs(lengths), shortest)
        values = trace.problem.kernels.collocate(
            space.time_degree,
            times.repeat(runs, axis=1),
            (lengths[..., None] + sizes[..., None] * stretching).reshape(len(pairs), -1),
            _ITERATIONS,
            (starts[:, :, None] + nudges[box]).reshape(len(pairs), -1, count),
            coefficients[box].repeat(runs, axis=1),
            clock.schedule.gates[stretch],
        )[0].reshape(len(pairs), count, space.powers, space.size, runs)[:, states]
        units = scales[box][:, None, states].repeat(space.size, 1)
        units = np.concatenate([units, sizes[..., None] / 2], axis=-1)
        slopes = ((values[..., 1:] - values[..., :1]) / (units * _NUDGE)[:, None, None]).transpose(
            0, 1, 4, 2, 3
        )
        fitted = slopes.reshape(-1, space.size) @ space.wide_fit
        answers[np.ix_(pairs, states, columns)] = fitted.reshape(slopes.shape)
    return answers


def _points(whole: Space, space: Space) -> Array:
    return space.wide_nodes if space.variables else np.zeros((1, whole.variables))
