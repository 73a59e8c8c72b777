"""Boxes of uncertain quantities, and the coordinates in which a tube sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from circuitlang._runtime.intervals import Interval
from circuitlang._runtime.models import Models
from circuitlang._runtime.problem import Axis
from circuitlang._runtime.rounding import Array
from circuitlang._runtime.series import range_of
from circuitlang._runtime.space import Space


@dataclass(frozen=True)
class Cells:
    low: Array
    """[cells, axes]"""
    high: Array
    level: Array
    """[cells]: the accuracy in time that each one gets."""
    badness: Array
    """[cells]: that of the tube of the cell that it came from."""
    stalls: Array
    """[cells]: how many refinements in a row have hardly improved the tube."""

    @staticmethod
    def between(low: Array, high: Array, level: Array = 0) -> Cells:
        count = len(low)
        return Cells(low, high, np.zeros(count, int) + level, np.full(count, np.inf), np.zeros(count, int))

    @staticmethod
    def whole(axes: Sequence[Axis]) -> Cells:
        return Cells.between(*np.array([axis.outer for axis in axes]).reshape(1, -1, 2).transpose(2, 0, 1))

    @staticmethod
    def at(points: Array, level: Array = 0) -> Cells:
        """Each holds its point and the shortest decimal that stands for it."""
        return Cells.between(np.nextafter(points, -np.inf), np.nextafter(points, np.inf), level)

    @staticmethod
    def joined(parts: Sequence[Cells]) -> Cells:
        return Cells(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Cells)))

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, index: Any) -> Cells:
        return Cells(*(getattr(self, f.name)[index] for f in fields(Cells)))

    def coordinates(self, axes: Sequence[Axis]) -> Interval:
        """[cells, axes]"""
        plain, chosen = Interval(self.low, self.high), _logarithmic(axes)
        if not chosen.any():
            return plain
        logs = range_of("log", Interval(np.where(chosen, self.low, 1), np.where(chosen, self.high, 1)))
        return Interval(np.where(chosen, logs.low, plain.low), np.where(chosen, logs.high, plain.high))

    def coordinate_models(self, axes: Sequence[Axis], space: Space) -> Models:
        """Each coordinate as centre + radius * q, or as a bare range where the space has no q for it."""
        models = Models.of_ranges(space, self.coordinates(axes)[None])
        if space.variables:
            for variable, axis in enumerate(constant_axes(axes), 1):
                models.terms[0, :, axis, 0, variable] = models.rest[0, :, axis]
                models.rest[0, :, axis] = 0
        return models

    def points(self, axes: Sequence[Axis], fractions: Array = 0.5) -> Array:
        """At these fractions of the way along each coordinate."""
        linear = self.low * (1 - fractions) + self.high * fractions
        with np.errstate(all="ignore"):
            geometric = self.low * (self.high / self.low) ** fractions
        return np.clip(np.where(_logarithmic(axes), geometric, linear), self.low, self.high)

    def shares(self, axes: Sequence[Axis]) -> Array:
        """[cells, axes]: the width of each coordinate, as a fraction of the whole."""
        part, whole = self.coordinates(axes), Cells.whole(axes).coordinates(axes)
        return (part.high - part.low) / (whole.high - whole.low)

    def bisected(self, axes: Sequence[Axis], along: Array) -> Cells:
        """Cell i becomes cells 2i and 2i + 1, which share a face and so cover it exactly."""
        rows = np.arange(len(self))
        middle = self.points(axes)[rows, along]
        halves = self[np.repeat(rows, 2)]
        low, high = halves.low, halves.high
        high[2 * rows, along] = low[2 * rows + 1, along] = middle
        return replace(halves, low=low, high=high)


def constant_axes(axes: Sequence[Axis]) -> list[int]:
    """Those that get a variable q and can be split: all but the time-varying inputs."""
    return [index for index, axis in enumerate(axes) if not axis.varies_in_time]


def probe_points(axes: Sequence[Axis], count: int) -> Array:
    """The centre, up to `count` corners, and `count` points spread through the whole box."""
    dimension = len(axes)
    if not dimension:
        return np.zeros((1, 0))
    generator = np.random.default_rng(0)
    if 2**dimension <= count:
        corners = (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1
    else:
        corners = generator.integers(2, size=(count, dimension))
    spread = generator.permuted(np.tile((np.arange(count) + 0.5) / count, (dimension, 1)), axis=1).T
    return Cells.whole(axes).points(axes, np.vstack([np.full((1, dimension), 0.5), spread, corners]))


def _logarithmic(axes: Sequence[Axis]) -> Array:
    return np.array([axis.logarithmic for axis in axes], bool)
