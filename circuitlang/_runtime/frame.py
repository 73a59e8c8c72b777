"""An error bound that moves with the flow, for systems that rotate, conserve or are very stiff.

On each step, in a time that runs from 0 to 1, e' = B e + w for a constant matrix B, where
|w| <= |step * Jacobian - B| |e| + step * |residual|. The error lies in a zonotope, which exp(B)
carries along without wrapping.
"""

import math

import numpy as np

from circuitlang._runtime.collocation import inverse_or_nan
from circuitlang._runtime.comparison import split_slopes
from circuitlang._runtime.control import Control
from circuitlang._runtime.intervals import Interval
from circuitlang._runtime.models import row_sums
from circuitlang._runtime.problem import Plan
from circuitlang._runtime.rounding import EPSILON, Array, inflate

_BASE_NORM = 0.25
_BASE_ORDER = 10
_BASE_TAIL = 2 * _BASE_NORM ** (_BASE_ORDER + 1) / math.factorial(_BASE_ORDER + 1)
_MAX_DOUBLINGS = 44
_CHUNK = 30_000


class Frame:
    """Fixes B from the first Jacobian bounds that it sees; later ones only change w."""

    def __init__(self, plan: Plan, slopes: Interval, steps: Array, scales: Array, control: Control) -> None:
        self.plan, self.steps, self.control = plan, steps[:, None, None], control
        # Powers of two bring the states to one size without rounding.
        self.scales = np.ldexp(1.0, np.frexp(np.maximum(scales, scales.max(-1, keepdims=True) * 1e-15))[1])
        self.generator = self._scaled_jacobian(slopes).centre()
        flat = self.generator.reshape(-1, *self.generator.shape[2:])
        size = max(1, _CHUNK // flat[0].size)
        parts = np.empty((4, *flat.shape))
        for start in range(0, len(flat), size):
            control.check_deadline()
            parts[:, start : start + size] = matrix_exponential_bounds(flat[start : start + size])
        self.flow, self.flow_error, self.peak, self.integral = parts.reshape(4, *self.generator.shape)

    def _scaled_jacobian(self, slopes: Interval) -> Interval:
        diagonal, own, shared = split_slopes(self.plan, slopes)
        rows, columns = np.array(self.plan.couplings, int).reshape(-1, 2).T
        for coupling in self.plan.shared:
            row = rows[coupling]
            alone = np.arange(len(self.plan.states)) == row
            less = diagonal - shared[..., coupling, None]
            diagonal = Interval(
                np.where(alone, less.low, diagonal.low), np.where(alone, less.high, diagonal.high)
            )
        # A step is known to a few roundings.
        step = Interval.around(self.steps, self.steps * (2 * EPSILON))
        diagonal = diagonal * step
        coupled = (own + shared) * step * (self.scales[:, columns] / self.scales[:, rows])
        count = diagonal.low.shape[-1]
        low, high = np.zeros((2, *diagonal.low.shape, count))
        own_place = np.arange(count)
        low[..., own_place, own_place], high[..., own_place, own_place] = diagonal.low, diagonal.high
        low[..., rows, columns], high[..., rows, columns] = coupled.low, coupled.high
        return Interval(low, high)

    def bound(self, slopes: Interval, residual: Array, jumps: Array) -> tuple[Array, Array]:
        """As `comparison.compare`. A step counts only if all those before it are finite."""
        count = residual.shape[-1]
        spread = self._scaled_jacobian(slopes).radius_about(self.generator)
        feedback = inflate(self.integral @ spread, count)
        forcing = inflate(self.integral @ (residual * self.steps / self.scales)[..., None], count + 6)
        # The bound s within a step must exceed peak * start + feedback * s + forcing. Solve that roughly,
        # and check it at the end.
        solver = abs(inverse_or_nan(np.eye(count) - feedback)) * (1 + 1e-6)
        from_start, from_forcing = solver @ self.peak, solver @ (forcing + 2.0**-400)
        gain = inflate(feedback @ from_start + self.flow_error, count + 8) * (1 + 1e-9)
        offset = inflate(feedback @ from_forcing + forcing, count + 8) * (1 + 1e-9)
        start, after = self._carry(gain, offset[..., 0], inflate(jumps / self.scales, 1))
        during = from_start @ start[..., None] + from_forcing
        needed = inflate(self.peak @ start[..., None] + feedback @ during + forcing, count + 2)
        during, valid = during[..., 0], (needed <= during).all(axis=(-1, -2))[..., None]
        return np.where(valid, during * self.scales, np.nan), np.where(valid, after * self.scales, np.nan)

    def _carry(self, gain: Array, offset: Array, jumps: Array) -> tuple[Array, Array]:
        """The zonotope's radii at the start and the end of each step, which adds a box gain * start + offset.

        The boxes of each `window` steps are merged into one, so every error is wrapped just once.
        """
        steps, cells, count = offset.shape
        window = max(1, math.isqrt(steps) // 2)
        generators = np.zeros((cells, count, count * (steps // window + window + 2)))
        operations = generators.shape[-1] + 4
        start, after = np.empty_like(offset), np.empty_like(offset)
        identity, kept, used = np.eye(count), 0, 0
        box = radius = np.zeros((cells, count))
        for k in range(steps):
            self.control.check_deadline()
            box = box + jumps[k]
            if used - kept == window * count:
                box = box + abs(generators[..., kept:used]).sum(axis=-1)
                used, kept = kept, kept + count
                radius = abs(generators[..., :used]).sum(axis=-1)
            box = inflate(box, operations)
            generators[..., used : used + count] = box[..., None] * identity
            used += count
            start[k] = inflate(radius + box, operations)
            moved = generators[..., :used] = self.flow[k] @ generators[..., :used]
            radius = row_sums(abs(moved))
            box = (gain[k] @ start[k, ..., None])[..., 0] + offset[k]
            after[k] = radius + box
        return start, inflate(after, operations)


def matrix_exponential_bounds(b: Array) -> tuple[Array, Array, Array, Array]:
    """For matrices B: an approximate exp(B), and bounds entry by entry on

    - its error, with the rounding of a product with it;
    - the largest |exp(B s)| for s in [0, 1];
    - the integral of |exp(B s)| over [0, 1].
    """
    count = b.shape[-1]
    norms = inflate(row_sums(abs(b)).max(axis=-1), count)
    usable = norms <= _BASE_NORM * 2.0**_MAX_DOUBLINGS
    doublings = max(0, math.frexp(norms[usable].max(initial=0) / _BASE_NORM)[1])
    small = np.where(usable[:, None, None], b, np.nan) * 2.0**-doublings
    identity = np.eye(count)
    term, flow, peak, integral = small, identity + small, identity + abs(small), identity + abs(small) / 2
    for k in range(2, _BASE_ORDER + 1):
        term = term @ small / k
        size = abs(term)
        flow += term
        peak += size
        integral += size / (k + 1)
    error = np.full_like(b, _BASE_TAIL + (count + 4 * _BASE_ORDER) * EPSILON)
    peak += error
    integral = (integral + error) * 2.0**-doublings
    for _ in range(doublings):
        size = abs(flow)
        most = size + error
        peak = np.maximum(peak, inflate(most @ peak, count + 1))
        integral = inflate(integral + most @ integral, count + 2)
        error = inflate(error @ most + size @ (error + size * (count * EPSILON)), count + 4)
        flow = flow @ flow
    return flow, inflate(error + abs(flow) * (count * EPSILON), 2), peak, integral
