"""Split the ranges by where claims hold. The claims share their tubes, and work can stop at any time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields

import numpy as np

from circuitlang._runtime.cells import Cells
from circuitlang._runtime.claims import Margins, schedule_for
from circuitlang._runtime.control import OUT_OF_TIME, Control, OutOfTime
from circuitlang._runtime.euclidean import survey_for
from circuitlang._runtime.failures import breaks_down
from circuitlang._runtime.monitor import OPEN
from circuitlang._runtime.problem import Claim, Problem
from circuitlang._runtime.readings import Reader
from circuitlang._runtime.refinement import LOST, diagnose, refine
from circuitlang._runtime.rounding import Array
from circuitlang._runtime.subdivision import Weigh, subdivide
from circuitlang._runtime.survey import WORK_LIMIT, Findings
from circuitlang._runtime.tube import Tube

_CELL_FIELDS = [field.name for field in fields(Cells)]
_ROUND_WORK = 4e7
"""About a second."""
_MOST_TUBELESS = 200
_DEEPEST_DIVE = 2.0**-16
"""As a fraction of the heaviest cell: where no tube ever holds, going deep must end."""
_TINY_ERROR = math.log(1e-9)


class Partition:
    """Its state is a table with a row for each cell that is still open for some claim:

    the fields of Cells, and its diagnosis
    pending   [claims]     the claims that no larger cell has decided
    weights   [claims, 3]  of the parts where each is open, holds and fails (indexed by verdict)
    boxes     those parts, as rows (claim, verdict, lows, highs), if boxes are kept

    Refining a cell replaces what it said by what its children say.
    """

    def __init__(
        self, problem: Problem, claims: Sequence[Claim], weigh: Weigh, keep_boxes: bool, control: Control
    ) -> None:
        self.axes, self.claims, self.weigh = problem.plan.axes, claims, weigh
        self.keep_boxes, self.control = keep_boxes, control
        self.survey = survey_for(problem, schedule_for(problem.plan, list(claims)), control)
        self.table: Findings = {}
        self.settled_weights = np.zeros((len(claims), 3))
        self.settled_boxes = [np.zeros((0, 2 + 2 * len(self.axes)))]
        self.cells = self.pieces = 0

    def run(self, target: float, after_round: Callable[[], None] | None = None) -> str | None:
        """Until no claim has more open weight than `target`. Otherwise it says why it stopped."""
        limit = WORK_LIMIT if self.control.deadline is None else math.inf
        try:
            if not self.table:
                self._add(Cells.whole(self.axes), np.ones((1, len(self.claims)), bool), np.zeros(0, int))
            while len(chosen := self._choose(target)):
                if self.survey.work > limit:
                    return "the work limit was reached; set a longer --timeout"
                self._refine(chosen)
                if after_round:
                    after_round()
                left = min(max(self.weights()[:, OPEN].max(), target, 1e-12), 1)
                self.control.report(math.log(left) / math.log(min(max(target, 1e-12), 0.5)), self.cells)
        except OutOfTime:
            return OUT_OF_TIME
        if (self.weights()[:, OPEN] > target).any():
            return "part of the ranges cannot be decided: a solution breaks down, or a comparison is a tie"
        return None

    def weights(self) -> Array:
        """[claims, verdicts]"""
        return self.settled_weights + (self.table["weights"].sum(axis=0) if self.table else 0)

    def boxes(self) -> Array:
        """For each claim, they tile the ranges."""
        if not self.table:
            whole, count = Cells.whole(self.axes), len(self.claims)
            return _as_rows(np.arange(count), np.full(count, OPEN), whole[np.zeros(count, int)])
        return np.concatenate([*self.settled_boxes, *self.table["boxes"]])

    def _choose(self, target: float) -> Array:
        """The rows to refine in one round: those with the most open weight, unless many have no tube."""
        unknown = self.table["weights"][..., OPEN]
        lost = self.settled_weights[:, OPEN]
        unfinished = unknown.sum(axis=0) > np.where(lost < target / 2, target - lost, target / 2)
        scores = (unknown * unfinished).max(axis=1, initial=0)
        size = max(16, int(_ROUND_WORK * self.cells / (2 * self.survey.work + 1)))
        order = np.argsort(-scores, kind="stable")
        tubeless = (self.table["error"] >= LOST) & (scores > scores.max(initial=0) * _DEEPEST_DIVE)
        if tubeless.sum() <= _MOST_TUBELESS:
            return order[scores[order] > scores.max(initial=0) / 4][:size]
        # Level by level, nothing would be proved for long. So go deep first, where the weight is densest.
        rows = np.flatnonzero(tubeless)
        cells = Cells.between(self.table["low"][rows], self.table["high"][rows])
        rows = rows[
            np.argsort(cells.shares(self.axes).prod(axis=1) ** 1.5 / scores[rows], kind="stable")[:size]
        ]
        worthwhile = (self.table["error"][order] < LOST) & (scores[order] > np.median(scores[rows]) / 8)
        return np.concatenate([order[worthwhile][:size], rows])[:size]

    def _refine(self, chosen: Array) -> None:
        rows = {key: column[chosen] for key, column in self.table.items()}
        children, parents = refine(self.axes, Cells(*(rows[name] for name in _CELL_FIELDS)), rows)
        self._add(children, rows["pending"][parents], chosen, stuck=np.delete(chosen, parents))

    def _add(self, cells: Cells, pending: Array, replaced: Array, stuck: Array = ()) -> None:
        """The state changes only once all the tubes are there, so an interruption loses just this round."""
        weights, boxes, parts = self.settled_weights.copy(), [], []
        if len(stuck):
            weights += self.table["weights"][stuck].sum(axis=0)
            boxes += list(self.table["boxes"][stuck])
        if self.table:
            parts.append({key: np.delete(column, replaced, axis=0) for key, column in self.table.items()})
        pieces = 0
        for wanted in np.unique(pending, axis=0):
            group = cells[(pending == wanted).all(axis=1)]
            examine = _Examiner(self.claims, wanted, self.weigh, self.keep_boxes)
            found = self.survey.run(group, self.survey.space, examine)
            pieces += int(found.pop("pieces").sum())
            final = ~found["pending"] | found.pop("hopeless")[:, None]
            weights += (found["weights"] * final[..., None]).sum(axis=0)
            found["weights"][final] = 0
            for row, own in enumerate(found["boxes"] if self.keep_boxes else ()):
                leaving = final[row, own[:, 0].astype(int)]
                boxes.append(own[leaving])
                found["boxes"][row] = own[~leaving]
            found |= {name: getattr(group, name) for name in _CELL_FIELDS}
            parts.append({key: column[~final.all(axis=1)] for key, column in found.items()})
        table = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        boxes = [np.concatenate([*self.settled_boxes, *boxes])] if self.keep_boxes else self.settled_boxes
        self.cells, self.pieces = self.cells + len(cells), self.pieces + pieces
        self.table, self.settled_weights, self.settled_boxes = table, weights, boxes

    def snapshot(self) -> dict[str, Array]:
        """Plain numeric arrays, for `restore`. Boxes must be kept."""
        provisional = self.table["boxes"]
        return {key: column for key, column in self.table.items() if key != "boxes"} | {
            "boxes": np.concatenate([self.settled_boxes[0][:0], *provisional]),
            "box_counts": np.array([len(own) for own in provisional], int),
            "settled_boxes": self.settled_boxes[0],
            "settled_weights": self.settled_weights,
            "cells": np.array(self.cells),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        table = dict(snapshot)
        self.settled_boxes, self.settled_weights = [table.pop("settled_boxes")], table.pop("settled_weights")
        self.cells, counts = int(table.pop("cells")), table.pop("box_counts")
        self.survey.work = self.cells * 10_000
        self.table = table | {"boxes": _grouped(table["boxes"], counts)}


class _Examiner:
    """Turns a tube into rows of the table."""

    def __init__(self, claims: Sequence[Claim], wanted: Array, weigh: Weigh, keep_boxes: bool) -> None:
        self.claims, self.wanted, self.weigh, self.keep_boxes = claims, wanted, weigh, keep_boxes

    def __call__(self, tube: Tube) -> Findings:
        count, reader = len(tube.cells), Reader(tube)
        weights, pending = np.zeros((count, len(self.claims), 3)), np.zeros((count, len(self.claims)), bool)
        blurred, sizes = np.zeros(count), np.zeros((count, tube.space.size))
        boxes, owners = [], []
        for index in np.flatnonzero(self.wanted).tolist():
            margins = Margins.on(reader, self.claims[index])
            verdicts = margins.verdicts()
            cells, own = tube.cells, np.flatnonzero(verdicts != OPEN)
            parts = [(cells[own], own, verdicts[own])]
            if len(own) < count:
                pieces = subdivide(tube, margins, np.flatnonzero(verdicts == OPEN))
                parts.append((pieces.boxes, pieces.owners, pieces.verdicts))
                left = pieces.verdicts == OPEN
                pending[pieces.owners[left], index] = True
                left &= pieces.blurred
                blurred += np.bincount(pieces.owners[left], self.weigh(pieces.boxes[left]), count)
                sizes[:, 1 : tube.space.variables + 1] += margins.openness()[0] * pending[:, index, None]
            for part, owner, verdict in parts:
                np.add.at(weights[:, index], (owner, verdict), self.weigh(part))
                owners.append(owner)
                if self.keep_boxes:
                    boxes.append(_as_rows(np.full(len(part), index), verdict, part))
        owner, open_somewhere = np.concatenate(owners), pending.any(axis=1)
        counts = np.bincount(owner, minlength=count)
        error_matters = open_somewhere & (blurred >= 0.3 * weights[..., OPEN].sum(axis=1))
        found = diagnose(tube, error_matters, sizes)
        small = tube.cells.shares(tube.problem.plan.axes).prod(axis=1) < 1 / 200
        tie = (found["error"] < _TINY_ERROR) & (tube.cells.stalls > 3) & error_matters
        grouped = (
            _grouped(np.concatenate(boxes)[np.argsort(owner, kind="stable")], counts)
            if boxes
            else np.zeros(count)
        )
        return found | {
            "pending": pending,
            "weights": weights,
            "boxes": grouped,
            "pieces": counts,
            "hopeless": (small & breaks_down(tube, len(tube.grid))) | tie,
        }


def _as_rows(claims: Array, verdicts: Array, boxes: Cells) -> Array:
    return np.column_stack([claims, verdicts, boxes.low, boxes.high])


def _grouped(rows: Array, counts: Array) -> Array:
    groups = np.empty(len(counts), object)
    for index, (start, count) in enumerate(zip(np.cumsum(counts) - counts, counts, strict=True)):
        groups[index] = rows[start : start + count]
    return groups
