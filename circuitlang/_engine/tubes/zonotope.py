"""Carries an error from step to step as a zonotope, which a linear map moves without wrapping."""

import math
from functools import cache

import numpy as np

from circuitlang._engine.arithmetic.rounding import EPSILON, Array, inflate
from circuitlang._engine.arithmetic.space import Space
from circuitlang._engine.system.control import Control

_MOST_DENSE_ROWS = 40
"""States times monomials. With so few, one product with many zeros is faster than two without."""


def carry(
    space: Space, flows: Array, gain: Array, offset: Array, jumps: Array, control: Control
) -> tuple[Array, Array]:
    """Radii [steps, boxes, n] at the start and the end of each step, for an error z that gains `jumps` where
    a step starts, and then becomes flow(q) z, give or take gain |z| + offset.

    `flows` is [steps, boxes, monomials, n, n]. `gain` and `offset` may hold several bounds, one above the
    other. The generators are polynomials in q too, and what their products leave out joins the box that the
    step adds. The boxes of each `window` steps are merged into one, so that an error is wrapped just once.
    """
    steps, boxes, count = jumps.shape
    rows = space.size * count
    window = max(1, min(math.isqrt(steps), steps * rows * rows // 1000))
    generators = np.zeros((boxes, rows, count * (steps // window + window + 2)))
    operations = space.size * generators.shape[-1] + 4
    losses = _losses(space, flows, gain)
    start, after = np.full((2, *jumps.shape), np.nan)
    identity, ones, kept, used = np.eye(rows, count), np.ones((generators.shape[-1], 1)), 0, 0
    added, sizes = np.zeros((boxes, count)), np.zeros((boxes, rows, 1))
    flat = np.concatenate([flows.reshape(steps, boxes, -1), np.zeros((steps, boxes, 1))], axis=-1)
    # Most terms are of the highest degree, and keep only their product with the flow's constant term.
    lower = int(space.starts[space.degree]) * count if rows > _MOST_DENSE_ROWS and space.degree else rows
    places = np.ascontiguousarray(_operator_places(space, count)[:, :lower])
    by_state = np.tile(np.eye(count), (space.size, 1))
    for k in range(steps):
        control.check_deadline()
        added = added + jumps[k]
        if window > 1 and used - kept == window * count:
            if np.isnan(added).any(axis=1).all():
                break
            added = added + abs(generators[..., kept:used]).sum(axis=-1) @ by_state
            used, kept = kept, kept + count
            sizes = abs(generators[..., :used]) @ ones[:used]
        added = inflate(added, operations)
        generators[..., used : used + count] = added[:, None] * identity
        used += count
        sizes[:, :count, 0] += added
        start[k] = sizes[..., 0] @ by_state
        bounds = (losses[k] @ sizes + offset[k]).reshape(boxes, -1, count)
        added = bounds[:, 0] if bounds.shape[1] == 1 else bounds.min(axis=1)
        moved = flat[k].take(places, axis=1) @ generators[:, :lower, :used]
        if lower < rows:
            highest = generators[:, lower:, :used].reshape(boxes, -1, count, used)
            moved[:, lower:] += (flows[k, :, :1] @ highest).reshape(boxes, -1, used)
        generators[..., :used] = moved
        sizes = abs(moved) @ ones[:used]
        after[k] = sizes[..., 0] @ by_state + added
    return inflate(start, operations), inflate(after, 2 * operations)


def _losses(space: Space, flows: Array, gain: Array) -> Array:
    """What a step adds, for each unit of the generators' coefficients [monomials * n]."""
    steps, boxes, size, count, _ = flows.shape
    left_out = (np.add.outer(space.degrees, space.degrees) > space.degree) + size * count * EPSILON
    truncated = np.moveaxis(abs(flows), 2, -1) @ left_out
    bounds = gain.reshape(steps, boxes, -1, count, 1, count) + truncated.swapaxes(-1, -2)[:, :, None]
    return inflate(bounds, size + 4).reshape(steps, boxes, -1, size * count)


@cache
def _operator_places(space: Space, count: int) -> Array:
    """Multiplication by a flow as one matrix on coefficients: the place of each entry in the flat flow, or
    one past the last for a zero.
    """
    entries = np.arange(space.size * count * count).reshape(space.size, count, count)
    places = np.full((space.size, count, space.size, count), entries.size)
    first, second = space.factors.T
    places[np.concatenate(space.products), :, second] = entries[first]
    return places.reshape(space.size * count, -1)
