"""The error bound of a tube with a clock, by a transition matrix that is a polynomial in tau and q.

On a step the trajectory is y(tau) = x(T + theta), where T' = l(q) is half the step's length, and the constant
theta' = a is ours to choose. Then e = y - P obeys

    e' = l J e + a f(y) + r,    r = l f(P) - P'

Error along the flow never decays, and a spike magnifies it. So a = k . (e, theta), taken where the step
starts, moves that part into theta; just before an anchor, it moves all of theta back. With polynomials V
whose columns follow the disturbances z = (e(-1), a), the rest d = e - V z obeys

    d' = l J d + (l J V - V' + [0, f(y)]) z + r

The defect in brackets is bounded as the residual is, and d by comparison over the one step. For the steps
that are jumps, see `saltation`; for states that other tubes enclose, `given`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from circuitlang._engine.arithmetic.intervals import Interval
from circuitlang._engine.arithmetic.polynomials import Polynomials, row_sums
from circuitlang._engine.arithmetic.rounding import EPSILON, Array, down, inflate, require_default_rounding
from circuitlang._engine.arithmetic.space import to_bernstein, to_chebyshev
from circuitlang._engine.system.clock import Clock
from circuitlang._engine.tubes.clocked.disturbances import follow_disturbances
from circuitlang._engine.tubes.clocked.given import Given
from circuitlang._engine.tubes.clocked.rhythm import Rhythm
from circuitlang._engine.tubes.clocked.saltation import Legs, Passage, Saltation
from circuitlang._engine.tubes.defects import coefficient_ranges, gaps, residual_by_tau, state_ranges
from circuitlang._engine.tubes.exponentials import matrix_exponential_bounds
from circuitlang._engine.tubes.tube import Tube
from circuitlang._engine.tubes.zonotope import carry

_DEGREE = 2
"""Of V in q. The defect falls with it, but carrying the error costs the square of its terms."""
_MOST_ROWS_WITH_JUMPS = 250
"""States times the terms of V, past which its degree is lower. Modes and timers make many simple states."""
_FIRST_GUESS = 1e-9
"""Of each state's scale. It is meant to fail: it shows the error as the linearised flow would carry it."""
_MOST_NUMBERS = 40_000_000
"""In V, whose degree falls to keep to this."""
_NUMBERS_AT_ONCE = 800_000
"""Of V. Fewer would stay in the processor's cache, but keep the threads waiting for the interpreter."""


class _Effort(NamedTuple):
    guesses: int
    widening: float
    """The next guess, as a multiple of a bound that failed. The error feeds on it, so more is no safer."""
    hopeless: float
    """Of a state's scale: an error past which no bound is even tried."""


_USUAL = _Effort(7, 1.25, 0.02)
_WITH_JUMPS = _Effort(4, 2.0, 0.2)
"""Between jumps, flows are often linear."""
_WITH_GIVEN_STATES = _Effort(8, 1.15, 0.1)
"""Their radius makes the error large, and the other tubes are paid for already."""


def prove_in_phase(trace: Tube, rhythm: Rhythm, given: Given | None = None) -> Tube:
    """As `prove_tube`, for a trace with a clock."""
    require_default_rounding()
    clock = trace.clock
    error = _Transport(trace, clock, rhythm, given)
    guess = np.broadcast_to(_FIRST_GUESS * error.scales, error.residual.shape)
    best = _Errors(*(np.full_like(guess, np.nan) for _ in range(2)), *np.full((2, *guess.shape[:2]), np.nan))
    wanted = error.promising
    for _ in range(error.effort.guesses):
        derived = error.bound_within(guess, wanted)
        held = (derived.during < guess).all(axis=-1)
        held = np.logical_and.accumulate(held & (derived.drift < given.most_drift[1:]) if given else held)
        best = best.or_else(derived, held)
        worthwhile = np.logical_and.accumulate((derived.during < error.hopeless).all(axis=-1))
        wanted = worthwhile & (worthwhile & ~held).any(axis=0)
        if not wanted.any():
            break
        guess = np.fmax(guess, error.effort.widening * derived.during)
    if given:
        trace = given.with_drift(np.pad(best.drift, ((1, 0), (0, 0))))
    return _with_errors(trace, clock, best, error.residual, error.legs)


@dataclass(frozen=True)
class _Errors:
    during: Array
    """[steps, boxes, states]: of e."""
    after: Array
    drift: Array
    """[steps, boxes]: of theta at the end of the step."""
    slip: Array
    """Of its change over the step."""

    def or_else(self, other: "_Errors", held: Array) -> "_Errors":
        """For each box, the bounds that hold for longer. Each guess has its own theta, so they do not mix."""
        better = held.sum(axis=0) > np.isfinite(self.drift).sum(axis=0)
        columns = []
        for own, new in zip(vars(self).values(), vars(other).values(), strict=True):
            shape = (*held.shape, *[1] * (own.ndim - 2))
            columns.append(
                np.where(better.reshape(shape[1:]), np.where(held.reshape(shape), new, np.nan), own)
            )
        return _Errors(*columns)


def _with_errors(trace: Tube, clock: Clock, errors: _Errors, residual: Array, legs: Legs) -> Tube:
    clock = replace(clock, drift=np.pad(errors.drift, ((1, 0), (0, 0))), slip=errors.slip)
    # Time must run forward, and on past an open end.
    good = clock.idle | legs.whole | (clock.lengths.low > 0)
    if clock.open_end:
        good[-1] &= clock.node_ranges.low[-1] > inflate(clock.schedule.starts[-1], 1)
    good = np.logical_and.accumulate(good & np.isfinite(errors.drift))
    # A step has the gates of its stretch, so the tube must not be lost where it may have overrun an anchor.
    ahead = clock.stretches[:-1, None] + 1
    in_time = clock.node_ranges.high[1:] < down(clock.schedule.starts[ahead])
    in_time |= (clock.stretches[1:, None] == ahead) | (clock.open_end & (ahead == ahead[-1]))
    good = np.logical_or.accumulate((good & in_time)[::-1])[::-1]
    clock = replace(
        clock,
        drift=np.where(np.pad(good, ((1, 0), (0, 0)), constant_values=True), clock.drift, np.nan),
        slip=np.where(good, clock.slip, np.nan),
    )
    during, after = (np.where(good[..., None], each, np.nan) for each in (errors.during, errors.after))
    node_errors = np.concatenate([trace.nodes.rest[:1], inflate(trace.nodes.rest[1:] + after, 1)])
    return replace(
        trace,
        approximation=replace(trace.approximation, grid=clock),
        states=Polynomials(trace.states.terms, inflate(trace.states.rest + during, 1)),
        nodes=Polynomials(trace.nodes.terms, node_errors),
        residual=residual,
    )


class _Transport:
    """Arrays named for pairs have a row for each step of each box that needs work."""

    def __init__(self, trace: Tube, clock: Clock, rhythm: Rhythm, given: Given | None) -> None:
        self.trace = given.with_drift(given.most_drift) if given else trace
        self.clock, self.given = clock, given
        self.effort = _WITH_GIVEN_STATES if given else _WITH_JUMPS if clock.routes else _USUAL
        self.count = count = len(trace.problem.plan.states)
        self.is_followed = followed = ~given.states if given else np.ones(count, bool)
        self.scales = np.ldexp(1.0, np.frexp(np.maximum(rhythm.spans, 0.01 * trace.approximation.scales))[1])
        still = given.trace if given else trace
        self.residual = np.where(
            followed, 2 * residual_by_tau(still, clock.half_lengths), 0 * still.states.rest
        )
        """Over the whole step, on which tau runs from -1 to 1."""
        self.jumps = np.where(followed, gaps(trace), 0.0)
        self.ranges, self.coefficients = state_ranges(self.trace)[0], coefficient_ranges(trace)
        self.hopeless = self.effort.hopeless * self.scales
        self.promising = np.logical_and.accumulate((self.residual < self.hopeless).all(axis=-1))
        self.pairs = np.nonzero(self.promising & ~clock.idle)
        steps, boxes = self.pairs
        numbers = len(steps) * count * (count + 1) * trace.space.powers
        spaces = [trace.space.up_to(degree) for degree in range(_DEGREE, -1, -1)]
        if clock.routes and spaces[0].size * count > _MOST_ROWS_WITH_JUMPS:
            spaces = spaces[1:]
        self.space = next((space for space in spaces if numbers * space.size <= _MOST_NUMBERS), spaces[-1])
        self.states = self.trace.states.within(self.space)[steps, boxes]
        halves = clock.half_lengths[steps, boxes].within(self.space)
        # The program's extras: l, and then V.
        self.extras = Polynomials(
            np.zeros((len(steps), 1 + count * (count + 1), self.space.powers, self.space.size)),
            np.pad(halves.rest, ((0, 0), (0, count * (count + 1)))),
        )
        self.extras.terms[:, :1, :1] = halves.terms
        # Whole vectors of lanes.
        numbers_per_pair = count * (count + 1) * self.space.powers * self.space.size
        self.chunk = size = 8 * (1 + _NUMBERS_AT_ONCE // (8 * numbers_per_pair))
        chunks = [slice(first, first + size) for first in range(0, len(steps), size)]
        for pairs in chunks:
            own = steps[pairs], boxes[pairs]
            answers = follow_disturbances(
                trace, clock, self.space, self.scales, np.flatnonzero(followed), *own
            )
            self.extras.terms[pairs, 1:] = answers.reshape(len(answers), -1, *answers.shape[-2:])
        self.legs = Legs(clock)
        self.size = count + 1 + bool(self.legs.leeway.any())
        """Of what is carried: e, theta, and if there are windows, by how much longer such a step is."""
        self.saltation = Saltation(trace, clock, self.space) if clock.routes else None
        if self.saltation:
            self.jumps[self.saltation.steps, self.saltation.boxes] = self.saltation.before.rest
        self.feedback = self._feedback(rhythm, halves)
        """k [pairs, size]"""
        self.largest, self.mismatch, self.rounding = np.empty((3, len(steps), count, count + 1))
        self.flows = np.zeros((*self.promising.shape, self.space.size, self.size, self.size))
        self.flows[:, :, 0] = np.eye(self.size)
        for pairs in chunks:
            self._bound_columns(pairs)

    def _feedback(self, rhythm: Rhythm, halves: Polynomials) -> Array:
        clock, feedback = self.clock, np.zeros((len(halves.rest), self.size))
        if self.trace.problem.plan.reads_time:
            return feedback  # A shift in time would then change the rates.
        powers = np.arange(self.space.powers)
        rates = -((-1.0) ** powers) * powers @ self.states.terms / halves.terms[..., 0, :1]
        feedback[:, : self.count] = (
            rhythm.phase_gradient(rates[..., 0], abs(rates[..., 1:]).sum(axis=-1)) / -2
        )
        feedback[:, : self.count] *= self.is_followed
        if self.saltation:
            # The next crossing takes the error along the flow. Until then it only matters while that grows.
            ends = self.states.terms[..., 0] @ powers / halves.terms[..., 0, 0]
            feedback[rhythm.speed(ends) < rhythm.speed(rates[..., 0])] = 0
        feedback[self.legs.rigid[self.pairs]] = 0
        feedback[self.legs.leeway[self.pairs] != 0, self.count + 1 :] = 1 / 2
        arrivals = np.flatnonzero(np.diff(clock.stretches))[: -1 if clock.open_end else None]
        feedback[np.isin(self.pairs[0], arrivals)] = np.eye(self.size)[self.count] / -2
        return feedback

    def _bound_columns(self, pairs: slice) -> None:
        """The flow of (e, theta) over each step; and for each entry of V, its largest magnitude, how far it
        starts from the identity, and the rounding of the flow.
        """
        space, count = self.space, self.count
        feedback = self.feedback[pairs]
        shape = (len(feedback), count, count + 1)
        rows = self.extras[pairs, 1:].in_basis(to_bernstein(space.powers))
        rounding = rows.rest.reshape(shape)
        self.largest[pairs] = inflate(
            row_sums(abs(rows.terms)).max(axis=-1).reshape(shape) + rounding, space.size
        )
        first, last = (rows.terms[..., end, :].reshape(*shape, space.size) for end in (0, -1))
        first = (
            first - (np.eye(count, count + 1) * self.is_followed[:, None])[..., None] * np.eye(space.size)[0]
        )
        self.mismatch[pairs] = inflate(row_sums(abs(first)) + rounding, space.size + 1)
        self.rounding[pairs] = inflate(rounding + row_sums(abs(last)) * (2 * EPSILON), space.size)
        last = np.moveaxis(last, -1, 1)
        flows = np.zeros((len(last), space.size, self.size, self.size))
        flows[..., :count, :] = last[..., count:] * feedback[:, None, None]
        flows[..., :count, :count] += last[..., :count]
        flows[:, 0, count] = 2 * feedback + np.eye(self.size)[count]
        self.flows[self.pairs[0][pairs], self.pairs[1][pairs]] = flows

    def bound_within(self, guess: Array, wanted: Array) -> _Errors:
        """For as long as |e| stays below the guess; NaN on the steps that are not wanted."""
        clock, count, size = self.clock, self.count, self.size
        # From (e, theta) at the start: to what the step adds, and to e throughout.
        gain = np.zeros((2, *wanted.shape, size, size))
        offset, feedback = np.zeros((*wanted.shape, size, 1)), np.zeros((*wanted.shape, size))
        gain[1] = np.eye(size)
        chosen = np.flatnonzero(wanted[self.pairs])
        for first in range(0, len(chosen), self.chunk):
            self.trace.control.check_deadline()
            pairs = chosen[first : first + self.chunk]
            steps, boxes = self.pairs[0][pairs], self.pairs[1][pairs]
            defect, blur, peak, mean = self._linearise(pairs, guess[steps, boxes])
            pushes = 2 * mean @ defect + peak @ self.mismatch[pairs]
            feedback[steps, boxes] = abs(self.feedback[pairs])
            for row, own in enumerate((self.rounding[pairs], self.largest[pairs])):
                matrix = pushes + own
                total = matrix[..., count:] * feedback[steps, boxes, None]
                total[..., :count] += matrix[..., :count]
                total[..., count] += 2 * (mean @ blur[..., None])[..., 0]
                gain[row, steps, boxes, :count] = inflate(total, 2 * count + 8)
            offset[steps, boxes, :count] = inflate(mean @ self.residual[steps, boxes, :, None], count + 2)
        passage = self._pass_jumps(guess, gain[0], offset)
        times, gates = clock.time_ranges(slice(-1), slice(1, None)), clock.gates(slice(-1))
        groups = [self.ranges.widened(guess), times, self.coefficients, gates, None]
        guards = self.trace.problem.kernels.bounds("guards", groups)
        offset[~(wanted & guards.is_finite().all(axis=-1))] = np.nan
        start, after = self._carried(gain[0], offset, wanted)
        during = inflate(gain[1] @ start[..., None] + offset, count + 4)[..., :count, 0]
        slip = inflate(2 * row_sums(feedback * start), count + 3)
        errors = _Errors(during, after[..., :count], after[..., count], slip)
        if passage:
            self._end_on_zeros(errors, passage, start, self.trace.problem.kernels.bounds("rates", groups))
        return errors

    def _carried(self, gain: Array, offset: Array, wanted: Array) -> Array:
        """[2, steps, boxes, size]: radii where each step starts and ends. Those of given states are 0."""
        jumps = np.pad(self.jumps, ((0, 0), (0, 0), (0, self.size - self.count)))
        jumps[..., self.count + 1 :] = self.legs.leeway[..., None]
        radii = np.full((2, *jumps.shape), np.nan)
        if not wanted.any():
            return radii
        steps, boxes = slice(np.count_nonzero(wanted.any(axis=1)) + 1), np.flatnonzero(wanted[0])
        is_carried = np.pad(self.is_followed, (0, self.size - self.count), constant_values=True)
        flows, gain, offset, jumps = (each[steps, boxes] for each in (self.flows, gain, offset, jumps))
        if self.given:
            flows, gain = (each[..., is_carried, :][..., is_carried] for each in (flows, gain))
            offset, jumps = offset[:, :, is_carried], jumps[..., is_carried]
        own = np.zeros((2, *jumps.shape[:2], self.size))
        own[..., is_carried] = carry(self.space, flows, gain, offset, jumps, self.trace.control)
        radii[:, steps, boxes] = own
        return radii

    def _pass_jumps(self, guess: Array, gain: Array, offset: Array) -> Passage | None:
        """Fills in the jumps. On its way to a zero, a trajectory is still on the step before."""
        if not self.saltation or not len(self.saltation.steps):
            return None
        steps, boxes = self.saltation.steps, self.saltation.boxes
        passage = self.saltation.passage(guess[steps - (self.saltation.margins >= 0), boxes])
        own = slice(self.count + 1)
        self.flows[steps, boxes, :, own, own], gain[steps, boxes, own, own] = passage.flows, passage.gain
        offset[steps, boxes, own, 0] = passage.offset
        return passage

    def _end_on_zeros(self, errors: _Errors, passage: Passage, start: Array, rates: Interval) -> None:
        """Lengthens each step before a crossing by delta, which moves its trajectory by at most delta |f|."""
        assert self.saltation
        on_zero = self.saltation.margins >= 0
        steps, boxes, delay = (
            self.saltation.steps[on_zero],
            self.saltation.boxes[on_zero],
            passage.delay[on_zero],
        )
        delta = inflate(
            (delay[:, :-1] * start[steps, boxes, : self.count]).sum(axis=1) + delay[:, -1], self.count + 2
        )
        before = steps - 1, boxes
        moved = delta[:, None] * rates[before].magnitude() + self.saltation.before.rest[on_zero]
        errors.during[before] = inflate(errors.during[before] + moved, 3)
        errors.after[before] = inflate(errors.after[before] + moved, 3)
        errors.slip[before] = inflate(errors.slip[before] + delta, 1)
        errors.drift[before] = errors.drift[steps, boxes]

    def _linearise(self, pairs: Array, guess: Array) -> tuple[Array, Array, Array, Array]:
        """Bounds, entry by entry: on the defect, on what a unit of theta adds to d' through the given states,
        and on the largest and the mean magnitude of the flow of d' = l J d from any instant of the step on.
        """
        trace, space, count = self.trace, self.space, self.count
        steps, boxes = self.pairs[0][pairs], self.pairs[1][pairs]
        states = self.states[pairs]
        groups = [
            Polynomials(states.terms, inflate(states.rest + guess, 1)),
            self.clock.times_on(steps, boxes, space) if trace.problem.plan.reads_time else None,
            trace.coefficients.within(space)[0, boxes],
            Polynomials.of_ranges(space, self.clock.gates(steps)[:, 0]),
            self.extras[pairs],
        ]
        lanes = [group and group[None] for group in groups]
        centres, radii = trace.problem.kernels.summary("variation", space, lanes, to_chebyshev(space.powers))
        means, others = centres[0, ..., 0], row_sums(abs(centres[0, ..., 1:])) + row_sums(radii[0])
        sizes, first = inflate(abs(means) + others, 2 * space.powers + 2), count * (count + 1)
        # The flow is at most that of a matrix with the diagonal's upper bounds, and magnitudes elsewhere.
        uppers = (means + others + sizes * ((2 * space.powers + 4) * EPSILON))[:, first:]
        rows, columns = np.array(trace.problem.plan.entries, int).reshape(-1, 2).T
        units = self.scales[boxes, :, None] / self.scales[boxes, None]
        majorant = np.zeros((len(pairs), count, count))
        majorant[:, rows, columns] = 2 * np.where(rows == columns, uppers, sizes[:, first:])
        defect = sizes[:, :first].reshape(-1, count, count + 1)
        blur = np.zeros((len(pairs), count))
        if self.given:
            given, followed = self.given.states, self.is_followed
            slopes = majorant[:, followed][..., given] / 2
            paces = self.given.paces[steps, boxes][:, None, given]
            blur[:, followed] = inflate((slopes * paces).sum(axis=-1), count + 1)
            # Over the step, theta moves by 2 a.
            defect[..., count] = inflate(defect[..., count] + 2 * blur, 1)
            defect[:, given] = majorant[:, given] = majorant[..., given] = 0.0
        peak, mean = matrix_exponential_bounds(majorant / units)[2:]
        return defect, blur, peak * units, mean * units
