"""The remedy for a tube that is too wide: shorter time steps, or a split, and along which axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from circuitlang._engine.arithmetic.rounding import Array
from circuitlang._engine.arithmetic.space import Space
from circuitlang._engine.searches.survey import MAX_LEVEL
from circuitlang._engine.searches.trial_splits import gains_of_splits, has_trials
from circuitlang._engine.system.boxes import Boxes, constant_axes
from circuitlang._engine.system.clock import Clock
from circuitlang._engine.system.problem import Axis, Measure
from circuitlang._engine.system.rows import Rows, joined
from circuitlang._engine.tubes.defects import residual_bound, residual_by_tau
from circuitlang._engine.tubes.fixed.error_bound import prove_tube
from circuitlang._engine.tubes.fixed.tilts import is_tiltable
from circuitlang._engine.tubes.tube import Tube

_NARROWEST = 2.0**-44
"""As a share of an axis."""
_TIME_SHARES = (0.25, 0.9)
"""Of the residual, past which the time steps get one or two levels more."""
_TIME_SHARES_AT_KINKS = (0.6, 0.9)
"""There the centre has much of the residual however short the steps are, and a level costs more."""
LOST = 100
"""A tube's badness is the logarithm of its relative error, or from here on how early it ends or how large its
residual is.
"""
FAR_OFF, _FAR_OFF_RESIDUAL = 200, 0.02
"""In place of LOST, for a tube with a clock whose relative residual is so large that no half will hold."""
_MAGNIFICATION = 100
"""A box whose error is this many times its centre's is split: shorter steps would hide the cause."""
_SMALL_ERROR = 1e-3
"""Relative. Beyond it an error feeds on itself, and no longer shows where it came from."""
_LOWER_DEGREE_WEIGHT = 0.05
"""Of a term, for each degree below the highest. Less follows the truncation; more follows the width."""
_ERROR_TO_LOSE = 0.05
"""As the trial splits expect it. From about here on, the residual alone explains a lost tube."""
_LEAST_GAINS = 0.05
"""Summed over the trial splits. Below it they have not found the cause of the error."""
_OWN_WEIGHT = 0.1
"""Of a variable's effect on the result, beside that on the error. It breaks ties towards a useful split."""
_TIMING_WEIGHT = 0.5
"""Of a variable's effect on a clock, beside that on the result."""
_NEGLIGIBLE_ERROR = 0.01
"""Of the effect that a box has on the states. A smaller error is not what leaves a property open."""
_TIME_ERROR_TO_LOSE = 1e-4
"""Relative. If the steps alone cause this much, they may be why a tube with a clock is lost."""
_LOST_EARLY = LOST - 4 * np.log(1 / 3)
"""The badness of a tube that lasts a third of the time."""
_INFLUENCE_OF_HALF = 0.45
"""What is left of a variable's influence once its range is halved."""
_PROGRESS = 0.2
"""The least fall in badness that counts as one. More gives the other remedies their turn sooner."""
_LEVEL_IF_STIFF = 4
"""Up to which a lost tube of a stiff system gets shorter steps, before it is split."""
_LEVEL_IF_TILTED = 4
"""The same for a frame on many variables, whether its tube is lost or only wide."""
_TURNS = 4
"""Stalled refinements in a round of remedies, the last of which splits the widest axis."""


@dataclass(frozen=True)
class Diagnosis(Rows):
    error: Array
    """[boxes]: the tube's badness; see LOST."""
    influence: Array
    """[boxes, variables]: each one's share in what is to be narrowed."""
    tighten: Array
    """[boxes]: the levels of accuracy in time to add."""


def diagnose(tube: Tube, error_matters: Array, own_terms: Array) -> Diagnosis:
    """Where `error_matters` [boxes], the aim is a smaller error bound. Elsewhere it is to shrink a
    polynomial that is accurate already, whose coefficients have the sizes `own_terms` [boxes, monomials].
    """
    found = _diagnose(tube.unchecked or tube, error_matters, own_terms)
    if tube.loops is None:
        return found
    # A good tube without a loop needs more time or more laps, which a higher level gives.
    is_early = (tube.loops.start < 0) & (found.error < np.log(_ERROR_TO_LOSE))
    is_early &= tube.paths.counts[tube.paths.owners] == 1
    return replace(found, tighten=np.maximum(found.tighten, 2 * is_early))


def _diagnose(tube: Tube, error_matters: Array, own_terms: Array) -> Diagnosis:
    scales, valid = tube.approximation.scales, tube.valid_nodes()
    errors = (tube.states.rest / scales).max(axis=(0, 2))
    lasted = (
        tube.centre_times[np.maximum(valid - 1, 0), np.arange(len(valid))] / tube.timing.schedule.starts[-1]
    )
    badness = np.where(np.isfinite(errors), np.log(errors), LOST - 4 * np.log(np.clip(lasted, 1e-9, 1)))
    if tube.influence is not None:
        badness = _with_far_off(tube, badness) if isinstance(tube.timing, Clock) else badness
        return Diagnosis(badness, tube.influence, np.zeros(len(scales), int))
    has_ranges = not all(isinstance(each, Measure) for each in tube.problem.plan.measures)
    if has_ranges or (isinstance(tube.timing, Clock) and tube.timing.open_end):
        # A value that is known only as a range looks like an error, however good the tube is.
        effect = np.fmax.reduce(abs(tube.states.terms[:, :, :, 0, 1:]).sum(axis=-1) / scales, axis=(0, 2))
        error_matters = error_matters & ~(badness < np.log(_NEGLIGIBLE_ERROR * effect))
    if isinstance(tube.timing, Clock):
        return _diagnose_in_phase(tube, tube.timing, badness, error_matters, own_terms)
    # The highest terms of the polynomial foretell those that it lacks.
    sizes = abs(tube.states.terms[:, :, :, 0]) * (tube.grid.steps[:, None, None] / scales)[..., None]
    grading = tube.space.grading
    weights = _LOWER_DEGREE_WEIGHT ** ((grading.top - tube.space.grades) / min(grading.weights, default=1))
    totals = np.nansum(sizes, axis=0).sum(axis=1)
    influence = _influence(tube.space, totals * weights)
    if has_trials(tube.space, scales.shape[1]) and error_matters.any():
        rows = np.flatnonzero(error_matters)
        linear = _influence(tube.space, totals[rows] * (tube.space.degrees == 1))
        gains, expected = gains_of_splits(tube, rows, linear + influence[rows])
        # The time at which a tube is lost says little of how far its box is from one that holds.
        by_residual = np.minimum(LOST + 4 * np.log1p(expected / _ERROR_TO_LOSE), FAR_OFF - 1)
        badness[rows] = np.where(
            (badness[rows] >= LOST) & (expected > _ERROR_TO_LOSE), by_residual, badness[rows]
        )
        total = gains.sum(axis=1, keepdims=True)
        influence[rows] = np.where(total > _LEAST_GAINS, gains / total, influence[rows])
    own = _influence(tube.space, own_terms)
    influence = np.where(error_matters[:, None], influence + _OWN_WEIGHT * own, own)
    tighten = np.zeros(len(scales), int)
    if len(rows := np.flatnonzero(error_matters & (tube.approximation.stalled_step == len(tube.grid)))):
        tighten[rows] = _levels_to_add(tube, rows)
    if tube.problem.plan.is_stiff:
        # The change of a fast slope within a step loses a tube sooner than the residual shows.
        tighten[(badness >= LOST) & (tube.boxes.level < _LEVEL_IF_STIFF)] = 2
    if tube.used_frame and is_tiltable(scales.shape[1], tube.space.variables):
        # A frame loses by the length of its steps, and a split narrows only one of many variables.
        tighten[error_matters & (tube.boxes.level < _LEVEL_IF_TILTED)] = 2
    return Diagnosis(badness, influence, tighten)


def _diagnose_in_phase(
    tube: Tube, clock: Clock, badness: Array, error_matters: Array, own_terms: Array
) -> Diagnosis:
    """Here a property may also stay open for the spread of the times, which its margins do not show."""
    space, scales = tube.space, tube.approximation.scales
    sizes = abs(tube.states.terms[:, :, :, 0]) / scales[..., None]
    # What follows the loss of the tube says nothing of its cause.
    counted = (np.arange(len(sizes))[:, None] <= tube.valid_nodes()) & ~clock.idle
    weights = _LOWER_DEGREE_WEIGHT ** (space.degree - space.degrees) * (space.degrees >= space.degree - 1)
    influence = _influence(space, np.nansum(sizes.sum(axis=2) * counted[..., None], axis=0) * weights)
    timing = _influence(space, np.nansum(abs(clock.terms), axis=0))
    own = _influence(space, own_terms) + _TIMING_WEIGHT * timing
    tighten = np.zeros(len(scales), int)
    if error_matters.any():
        rows = np.arange(len(scales))
        residuals = 2 * residual_by_tau(tube.centres(rows), clock.centres(rows).half_lengths), tube.residual
        part, whole = (np.nansum((each / scales).max(axis=-1) * counted, axis=0) for each in residuals)
        tighten = np.searchsorted(_TIME_SHARES, np.nan_to_num(part / whole))
        # A flow may magnify an early residual, which that share does not show.
        limits = np.where(badness < LOST, np.exp(badness) * _TIME_SHARES[0], _TIME_ERROR_TO_LOSE)
        tighten = np.maximum(tighten, 2 * ~(tube.time_error < limits)) * error_matters * 2
    influence = np.where(error_matters[:, None], influence + _OWN_WEIGHT * own, own)
    return Diagnosis(_with_far_off(tube, badness), influence, tighten)


def _with_far_off(tube: Tube, badness: Array) -> Array:
    residual = (tube.residual / tube.approximation.scales).max(axis=-1).sum(axis=0)
    return np.where((badness >= LOST) & ~(residual < _FAR_OFF_RESIDUAL), badness + (FAR_OFF - LOST), badness)


def _levels_to_add(tube: Tube, rows: Array) -> Array:
    """Shorter steps are the remedy where a box's centre has much of its residual, unless the box's width
    magnifies that residual far more than the flow at the centre does.
    """
    centre = tube.centres(rows)
    scales = centre.approximation.scales
    errors = (tube.states.rest[:, rows] / scales).max(axis=-1)
    # A step counts by what it adds to the error so far. Without any error bound, the first one counts.
    errors[0] = np.nan_to_num(errors[0], nan=1.0)
    weights = 1 / (errors[..., None] * scales)
    residuals = residual_bound(centre) * tube.grid.steps[:, None, None], tube.residual[:, rows]
    part, whole = (np.nansum(r * weights, axis=(0, 2)) for r in residuals)
    shares = _TIME_SHARES_AT_KINKS if tube.space.is_spread else _TIME_SHARES
    levels = np.searchsorted(shares, np.where(whole > 0, part / whole, 0.0))
    if levels.any() and tube.space.variables:
        chosen = np.flatnonzero(levels)
        own = prove_tube(tube.centres(rows[chosen]), tube.used_frame).states.rest / scales[chosen]
        own = own.max(axis=-1)
        # Compare them before the box's error grows so large that it feeds on itself.
        moment = np.nanargmax(np.minimum(errors[:, chosen], _SMALL_ERROR), axis=0), np.arange(len(chosen))
        magnified = own[moment] * _MAGNIFICATION < errors[:, chosen][moment]
        levels[chosen] *= ~(magnified & (own.max(axis=0) < _SMALL_ERROR))
    return levels


def _influence(space: Space, sizes: Array) -> Array:
    """Each variable's share of polynomials with coefficients of these sizes."""
    totals = np.nan_to_num(sizes) @ space.exponents
    return totals / (totals.sum(axis=1, keepdims=True) + 1e-300)


def refine(axes: Sequence[Axis], boxes: Boxes, diagnosis: Diagnosis, is_dear: bool) -> tuple[Boxes, Array]:
    """The boxes that replace these, and the row that each comes from. One that cannot be refined has none.

    Where a tube `is_dear`, one that was lost early is quartered, since its halves would be lost too.
    """
    following, parents = _refined_once(axes, boxes, diagnosis)
    found = diagnosis[parents]
    twice = is_dear & (found.error > _LOST_EARLY) & (following.level == boxes.level[parents])
    if not twice.any():
        return following, parents
    halves, found = following[twice], found[twice]
    halved = halves.shares(axes) < 0.75 * boxes[parents[twice]].shares(axes)
    influence = found.influence * np.where(halved[:, constant_axes(axes)], _INFLUENCE_OF_HALF, 1.0)
    quarters, rows = _refined_once(axes, halves, Diagnosis(found.error, influence, 0 * found.tighten))
    quarters = replace(quarters, stalls=halves.stalls[rows])
    kept = ~twice
    kept[np.delete(np.flatnonzero(twice), rows)] = True
    return joined([following[kept], quarters]), np.concatenate([parents[kept], parents[twice][rows]])


def _refined_once(axes: Sequence[Axis], boxes: Boxes, diagnosis: Diagnosis) -> tuple[Boxes, Array]:
    improved = diagnosis.error < boxes.badness - _PROGRESS
    boxes = replace(boxes, badness=diagnosis.error, stalls=np.where(improved, 0, boxes.stalls + 1))
    usable = np.array(constant_axes(axes), int)
    shares, middles = boxes.shares(axes), boxes.points(axes)
    divisible = ((shares > _NARROWEST) & (boxes.low < middles) & (middles < boxes.high))[:, usable]
    can_split, can_tighten = divisible.any(axis=1), boxes.level < MAX_LEVEL
    # When refinement stalls, the remedies take turns.
    turn = boxes.stalls % _TURNS
    urgent = diagnosis.tighten > np.where(turn == 0, 0, np.where(boxes.badness < LOST, 1, 2))
    tighten = can_tighten & (urgent | ~can_split)
    split = can_split & ~tighten
    levels = np.minimum(boxes.level + np.maximum(diagnosis.tighten, 1), MAX_LEVEL)
    parts = [replace(boxes, level=levels)[tighten]]
    if split.any():
        # An axis may matter in a way that the centre does not show, so the widest gets its turn.
        in_turn = (turn == _TURNS - 1)[:, None]
        scores = np.where(in_turn, shares[:, usable], diagnosis.influence + 1e-9 * shares[:, usable])
        along = usable[np.where(divisible, scores, -1).argmax(axis=1)]
        parts.append(boxes[split].bisected(axes, along[split]))
    return joined(parts), np.concatenate([np.flatnonzero(tighten), np.flatnonzero(split).repeat(2)])
