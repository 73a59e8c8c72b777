"""The states of a tube, enclosed on the steps of another clock.

On each of those a state is taken as g(t - d(q), q), where d is the tube's own time there and g a fitted
polynomial. How far that is off is bounded on every step of the tube that may hold such a time t.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from circuitlang._engine.arithmetic.intervals import Interval
from circuitlang._engine.arithmetic.polynomials import Polynomials, row_sums
from circuitlang._engine.arithmetic.rounding import EPSILON, Array, inflate
from circuitlang._engine.arithmetic.space import Space
from circuitlang._engine.arithmetic.taylor import TaylorModel
from circuitlang._engine.system.clock import Clock
from circuitlang._engine.tubes.defects import state_ranges
from circuitlang._engine.tubes.tube import Tube

_DEGREE_IN_TIME, _DEGREE_OF_CHANGE = 6, 3
"""Of g at the box's centre, and of how it changes with q. Past these, only the cost grows."""
_DEGREE_IN_Q = 4
_SAMPLES = np.polynomial.chebyshev.chebpts1(_DEGREE_IN_TIME + 1)
"""Of tau on each step. One step alone must determine g."""
_RIDGE = 1e-12


class Retiming:
    """For one box, and a clock that has the tube's variables and perhaps more. A result has a row for each
    step of the clock, with NaN where the tube has ended.

    Arrays named for pairs have a row for each such step with each of the tube's that it may meet.
    """

    def __init__(self, tube: Tube, clock: Clock) -> None:
        self.tube, self.clock = tube, clock
        self.own_space, self.space = tube.space.up_to(_DEGREE_IN_Q), clock.space.up_to(_DEGREE_IN_Q)
        steps, self.own_steps = _overlaps(tube, clock)
        self.steps, self.firsts, self.owners = np.unique(steps, return_index=True, return_inverse=True)
        self.ranges = state_ranges(tube)[0][self.own_steps, 0]
        times = _model(self.own_space, tube.clock.times_on(self.own_steps, 0, self.own_space)[:, 0])
        delays = np.add.reduceat(times.terms[0], self.firsts, axis=-1) / np.bincount(self.owners)
        centred = times - _exact(self.own_space, delays[:, self.owners])
        self.units = 1 / (_most(centred.norm(), self.firsts) + 1e-300)
        self.own_offsets = centred * self.units[self.owners]
        """t - d(q) for each pair, scaled to about 1."""
        delay = _exact(self.space, _embedded(delays, self.own_space, self.space))
        self.offsets, self.drifting_offsets = (
            (_model(self.space, each.times_on(self.steps, 0, self.space)[:, 0]) - delay) * self.units
            for each in (replace(clock, drift=0 * clock.drift), clock)
        )
        """The same for each step: without the clock's drift, and with it."""

    def range(self, state: int) -> Polynomials:
        return self._on_all_steps(TaylorModel.of_range(self.space, self._hulls(self.ranges[:, state])))

    def curve(self, state: int) -> tuple[Polynomials, Array]:
        """The state where there is no drift, and the most that a unit of drift adds."""
        values = _model(self.own_space, self.tube.states[self.own_steps, 0, state].within(self.own_space))
        weights = self._fit(values, _DEGREE_IN_TIME, slice(1))
        weights += self._fit(values - self._on_pairs(weights), _DEGREE_OF_CHANGE, slice(None))
        misfits = values - self._on_pairs(weights)
        about = misfits - misfits.terms[0, 0]
        misfit = self._hulls(Interval.around(misfits.terms[0, 0], about.norm()).widened(about.rest))
        curve = _polynomial(_embedded(weights, self.own_space, self.space), self.offsets)
        paces = np.zeros(len(self.clock))
        paces[self.steps] = self._steepest(weights)
        return self._on_all_steps(curve + TaylorModel.of_range(self.space, misfit)), paces

    def _fit(self, values: TaylorModel, degree: int, monomials: slice) -> Array:
        """[powers, monomials, steps] of g: by least squares, with the offsets of the box's centre."""
        at_samples = _SAMPLES[:, None] ** np.arange(_DEGREE_IN_TIME + 1)
        design = (at_samples @ self.own_offsets.terms[:, 0]).T[..., None] ** np.arange(degree + 1)
        heights = at_samples @ values.terms[:, monomials].transpose(2, 0, 1)
        normal, moments = (
            np.add.reduceat(design.swapaxes(1, 2) @ each, self.firsts) for each in (design, heights)
        )
        weights = np.zeros((_DEGREE_IN_TIME + 1, self.own_space.size, len(self.steps)))
        solved = np.linalg.solve(np.nan_to_num(normal) + _RIDGE * np.eye(degree + 1), moments)
        weights[: degree + 1, monomials] = solved.transpose(1, 2, 0)
        return weights

    def _on_pairs(self, weights: Array) -> TaylorModel:
        return _polynomial(weights[..., self.owners], self.own_offsets)

    def _steepest(self, weights: Array) -> Array:
        """[steps]: a bound on the derivative of g by the time."""
        reach = self.drifting_offsets.norm() + self.drifting_offsets.rest
        powers = np.arange(1, len(weights))[:, None]
        slopes = powers * abs(weights[1:]).sum(axis=1) * reach ** (powers - 1)
        return inflate(slopes.sum(axis=0) * self.units, weights.shape[1] + 4 * len(weights))

    def _hulls(self, pairs: Interval) -> Interval:
        return Interval(-_most(-pairs.low, self.firsts), _most(pairs.high, self.firsts))

    def _on_all_steps(self, model: TaylorModel) -> Polynomials:
        whole, count = self.clock.space, len(self.clock)
        terms, rest = np.zeros((count, whole.powers, whole.size)), np.full(count, np.nan)
        terms[self.steps, : len(model.terms), : self.space.size] = model.terms.transpose(2, 0, 1)
        rest[self.steps] = model.rest
        return Polynomials(terms, rest)


def _overlaps(tube: Tube, clock: Clock) -> tuple[Array, Array]:
    """Each step of the clock that the tube surely outlasts, with each of the tube's that it may meet."""
    own, valid = tube.clock, int(tube.valid_nodes()[0])
    if valid < 2:
        return np.zeros(0, int), np.zeros(0, int)
    own_times, times = own.node_ranges[:valid, 0], clock.node_ranges[:, 0]
    starts, stops = np.minimum(times.low[:-1], times.low[1:]), np.maximum(times.high[:-1], times.high[1:])
    # No step goes past an end that is an anchor, however its bounds are rounded.
    end = np.inf if valid > len(own) and not own.open_end else own_times.low[-1]
    covered = np.flatnonzero(stops < end)
    first = np.searchsorted(np.maximum.accumulate(own_times.high[1:]), starts[covered])
    past = np.searchsorted(np.minimum.accumulate(own_times.low[-2::-1])[::-1], stops[covered], "right")
    counts = np.maximum(past - first, 0)
    steps = covered.repeat(counts)
    own_steps = np.arange(counts.sum()) + (past - np.cumsum(counts)).repeat(counts)

    def surely_before(early: Polynomials, late: Polynomials) -> Array:
        gap = late.terms - early.terms
        spread = row_sums(abs(gap)) - abs(gap[:, 0]) + early.rest + late.rest
        return gap[:, 0] > inflate(spread + abs(gap[:, 0]) * (gap.shape[1] * EPSILON), gap.shape[1] + 4)

    # The clocks often vary alike, which their ranges do not show.
    own_nodes = Polynomials(_embedded(own.terms[:, 0].T, own.space, clock.space).T, own.nodes.rest[:, 0, 0])
    nodes = Polynomials(clock.terms[:, 0], clock.nodes.rest[:, 0, 0])
    is_after = surely_before(own_nodes[own_steps + 1], nodes[steps])
    is_after &= surely_before(own_nodes[own_steps + 1], nodes[steps + 1])
    is_before = surely_before(nodes[steps], own_nodes[own_steps])
    is_before &= surely_before(nodes[steps + 1], own_nodes[own_steps])
    return steps[~(is_after | is_before)], own_steps[~(is_after | is_before)]


def _most(pairs: Array, firsts: Array) -> Array:
    return np.maximum.reduceat(pairs, firsts)


def _embedded(terms: Array, space: Space, larger: Space) -> Array:
    """Coefficients [..., monomials, lanes] in a space that has all those monomials."""
    result = np.zeros((*terms.shape[:-2], larger.size, terms.shape[-1]))
    result[..., _places(space, larger), :] = terms
    return result


@cache
def _places(space: Space, larger: Space) -> list[int]:
    def monomials(own: Space) -> list[tuple[int, ...]]:
        quantities = np.array(own.grading.chosen or range(own.variables), int)
        return [tuple(sorted(quantities.repeat(row).tolist())) for row in own.exponents.astype(int)]

    places = {monomial: place for place, monomial in enumerate(monomials(larger))}
    return [places[monomial] for monomial in monomials(space)]


def _model(space: Space, polynomials: Polynomials) -> TaylorModel:
    higher = abs(polynomials.terms[:, _DEGREE_IN_TIME + 1 :])
    rest = inflate(polynomials.rest + higher.sum(axis=(1, 2)), higher.shape[1] * higher.shape[2] + 1)
    terms = polynomials.terms[:, : _DEGREE_IN_TIME + 1].transpose(1, 2, 0)
    return TaylorModel(space, np.ascontiguousarray(terms), rest)


def _exact(space: Space, terms: Array) -> TaylorModel:
    """From [monomials, lanes]."""
    return TaylorModel(space, terms[None], np.zeros(terms.shape[1]))


def _polynomial(weights: Array, x: TaylorModel) -> TaylorModel:
    total = _exact(x.space, weights[-1])
    for weight in weights[-2::-1]:
        total = x * total + _exact(x.space, weight)
    return total
