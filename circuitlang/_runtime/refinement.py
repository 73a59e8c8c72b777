"""What to do with a cell whose tube is too wide: shorten its time steps, or split it, and along which axis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from circuitlang._runtime.cells import Cells, constant_axes
from circuitlang._runtime.models import Models
from circuitlang._runtime.problem import Axis
from circuitlang._runtime.rounding import Array
from circuitlang._runtime.space import Space
from circuitlang._runtime.survey import MAX_LEVEL, Findings
from circuitlang._runtime.tube import Tube, time_share

_NARROWEST = 2.0**-44
"""As a share of an axis."""
_TIME_DOMINATES = 0.25


def diagnose(tube: Tube, watched: Models | None = None) -> Findings:
    """`watched` are snapshots of the quantities whose sign is sought, if any."""
    scales, valid = tube.approximation.scales, tube.valid_nodes()
    errors = (tube.states.rest / scales).max(axis=(0, 2))
    lasted = tube.grid.times[np.maximum(valid - 1, 0)] / tube.grid.times[-1]
    badness = np.where(np.isfinite(errors), np.log(errors), 100 - 4 * np.log(lasted + 1e-9))
    # The highest terms of the polynomial foretell those that it lacks.
    sizes = abs(tube.states.terms[:, :, :, 0]) * (tube.grid.steps[:, None, None] / scales)[..., None]
    influence = _influence(tube.space, np.nansum(sizes, axis=0).sum(axis=1), lower_weight=0.05)
    error_matters = np.ones(len(scales), bool)
    if watched is not None:
        sizes = abs(watched.terms[..., 0, 1:]).sum(axis=0)
        rest, spread = watched.rest.sum(axis=0), sizes.sum(axis=-1)
        error_matters = ~(rest < 0.02 * spread).all(axis=1)
        shares = np.pad(np.nan_to_num(sizes / spread[..., None]).sum(axis=1), ((0, 0), (1, 0)))
        own = _influence(tube.space, shares, lower_weight=1.0)
        influence = np.where(error_matters[:, None], influence + 0.1 * own, own)
    tighten = error_matters & (time_share(tube) > _TIME_DOMINATES)
    return {"badness": badness, "influence": influence, "tighten": tighten}


def _influence(space: Space, sizes: Array, lower_weight: float) -> Array:
    """Each variable's share of polynomials with coefficients of these sizes."""
    totals = np.nan_to_num(sizes * lower_weight ** (space.degree - space.degrees)) @ space.exponents
    return totals / (totals.sum(axis=1, keepdims=True) + 1e-300)


def refine(axes: Sequence[Axis], cells: Cells, diagnosis: Findings) -> tuple[Cells, Array]:
    """The cells that replace these, and which of these cannot be refined and are left out."""
    improved = diagnosis["badness"] < cells.badness - 0.2
    cells = replace(cells, badness=diagnosis["badness"], stalls=np.where(improved, 0, cells.stalls + 1))
    usable = np.array(constant_axes(axes), int)
    shares, middles = cells.shares(axes), cells.points(axes)
    divisible = ((shares > _NARROWEST) & (cells.low < middles) & (middles < cells.high))[:, usable]
    can_split, can_tighten = divisible.any(axis=1), cells.level < MAX_LEVEL
    tighten = can_tighten & (diagnosis["tighten"] | ~can_split)
    split = can_split & ~tighten
    parts = [replace(cells[tighten], level=cells.level[tighten] + 1)]
    if split.any():
        # An axis may matter in a way that the centre does not show, so the widest gets its turn.
        in_turn = (cells.stalls % 4 == 3)[:, None]
        scores = np.where(in_turn, shares[:, usable], diagnosis["influence"] + 1e-9 * shares[:, usable])
        along = usable[np.where(divisible, scores, -1).argmax(axis=1)]
        parts.append(cells[split].bisected(axes, along[split]))
    return Cells.joined(parts), ~(split | tighten)
