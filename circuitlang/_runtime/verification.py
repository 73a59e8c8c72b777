"""Decide properties over all ranges: prove every cell, or find a point whose own tube refutes."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from circuitlang._runtime.cells import Cells, probe_points
from circuitlang._runtime.claims import Margins, schedule_for
from circuitlang._runtime.control import OUT_OF_TIME, Control, OutOfTime
from circuitlang._runtime.counterexamples import clearest_violation, short_decimals
from circuitlang._runtime.euclidean import survey_for
from circuitlang._runtime.failures import explain_failure
from circuitlang._runtime.monitor import FAILS, HOLDS, OPEN
from circuitlang._runtime.problem import Claim, Problem
from circuitlang._runtime.readings import Reader
from circuitlang._runtime.refinement import diagnose, refine
from circuitlang._runtime.rounding import Array
from circuitlang._runtime.space import POINTS
from circuitlang._runtime.survey import MAX_LEVEL, WORK_LIMIT, Findings, Survey
from circuitlang._runtime.tube import Tube

_WORK_AFTER_OBSTACLE = 1e7
"""Once no proof is possible, only a counterexample is sought, and not for long."""
_ROUND = 2048
_PROBES = 16


@dataclass(frozen=True)
class Decision:
    verdict: Literal["proved", "refuted", "unknown"]
    cells: int
    """How many cells were given a tube, those that were then refined included."""
    counterexample: dict[str, float] | None = None
    reason: str | None = None


def decide(problem: Problem, name: str, control: Control) -> Decision:
    search = _Search(problem, problem.plan.claims[name], control)
    try:
        return search.run()
    except OutOfTime:
        return search.unknown(f"{OUT_OF_TIME}, or narrow the ranges")


def judge_points(
    survey: Survey, claims: Sequence[Claim], cells: Cells, give_up: bool = False, highest: int = MAX_LEVEL
) -> Findings:
    """Each point's `verdicts` [points, claims] by its own tube, with shorter steps while one is open.

    `level` is the last accuracy tried, and `failure` why the tube ended early, if it did. With `give_up`,
    one failing point is enough, and of the points that stay open only a few are followed to the end.
    """

    def examine(tube: Tube) -> Findings:
        reader = Reader(tube)
        verdicts = np.stack([Margins.on(reader, claim).verdicts() for claim in claims], axis=1)
        failure = np.full(len(verdicts), None, object)
        for cell in np.flatnonzero(
            (verdicts == OPEN).any(axis=1) & (tube.valid_nodes() <= len(tube.grid))
        ).tolist():
            failure[cell] = explain_failure(tube, cell)
        return {"verdicts": verdicts, "failure": failure}

    found = survey.run(cells, POINTS, examine) | {"level": cells.level.copy()}
    while not (give_up and (found["verdicts"] == FAILS).any()):
        rows = np.flatnonzero((found["verdicts"] == OPEN).any(axis=1) & (found["level"] < highest))
        if not len(rows):
            break
        if give_up and found["level"][rows].min() >= 2:
            if (found["level"][(found["verdicts"] == OPEN).any(axis=1)] == MAX_LEVEL).any():
                break
            rows = rows[:8]
        found["level"][rows] = np.minimum(found["level"][rows] + 2, highest)
        again = survey.run(replace(cells[rows], level=found["level"][rows]), POINTS, examine)
        earlier = found["verdicts"][rows]
        found["verdicts"][rows] = np.where(earlier == OPEN, again["verdicts"], earlier)
        found["failure"][rows] = again["failure"]
    return found


class _Search:
    def __init__(self, problem: Problem, claim: Claim, control: Control) -> None:
        self.axes, self.claim, self.control = problem.plan.axes, claim, control
        self.survey = survey_for(problem, schedule_for(problem.plan, [claim]), control)
        self.cells, self.proved = 0, 0.0
        self.counterexample: dict[str, float] | None = None
        self.obstacle: str | None = None
        self.work_limit = WORK_LIMIT if control.deadline is None else math.inf

    def unknown(self, reason: str) -> Decision:
        done = (
            f"{math.floor(self.proved * 1000) / 10:g}% of the ranges is proved, but " if self.proved else ""
        )
        return Decision("unknown", self.cells, reason=self.obstacle or done + reason)

    def run(self) -> Decision:
        whole = Cells.whole(self.axes)
        probes = probe_points(self.axes, _PROBES)
        slack = np.minimum(whole.high - whole.low, np.where(probes == 0, np.inf, abs(probes))) / 100
        levels = self._try_points(probes, slack, 0)
        if self.obstacle and not self.axes:
            return Decision("unknown", 1, reason=self.obstacle)
        queue = replace(whole, level=levels[:1] * (self.obstacle is None))
        while len(queue) and self.counterexample is None:
            if self.survey.work > self.work_limit:
                return self.unknown(
                    "the search reached its work limit; set a longer --timeout, or narrow the ranges"
                )
            size = _ROUND if self.obstacle is None else 16
            queue = Cells.joined([queue[size:], self._refined(queue[:size])])
            self.control.report(self.proved, self.cells)
        if self.counterexample is not None:
            return Decision("refuted", max(self.cells, 1), self.counterexample)
        return self.unknown("") if self.obstacle else Decision("proved", self.cells)

    def _examine(self, tube: Tube) -> Findings:
        margins = Margins.on(Reader(tube), self.claim)
        verdict, (slopes, rest) = margins.verdicts(), margins.openness()
        error_matters = (verdict == OPEN) & ~(rest < 0.02 * slopes.sum(axis=1))
        sizes = np.pad(slopes, ((0, 0), (1, tube.space.size - tube.space.variables - 1)))
        return {"verdict": verdict, **diagnose(tube, error_matters, sizes)}

    def _refined(self, cells: Cells) -> Cells:
        """What is left to do of these cells after one tube each."""
        found = self.survey.run(cells, self.survey.space, self._examine)
        self.cells += len(cells)
        done = found["verdict"] == HOLDS
        self.proved += float(cells[done].shares(self.axes).prod(axis=1).sum())
        cells, found = cells[~done], {key: values[~done] for key, values in found.items()}
        if not len(cells):
            return cells
        levels = self._try_points(cells.points(self.axes), (cells.high - cells.low) / 10, cells.level)
        if self.obstacle is None:
            cells = replace(cells, level=np.maximum(cells.level, levels - 1))
        following, parents = refine(self.axes, cells, found)
        inputs = self.survey.problem.plan.has_inputs
        stuck = ~np.isin(np.arange(len(cells)), parents) | (inputs & (cells.stalls > 8))
        if stuck.any():
            where = self._describe(cells[stuck].points(self.axes)[0])
            cause = (
                "the inputs' ranges leave the tube too wide"
                if inputs
                else "the margin is too small to resolve"
            )
            self._note_obstacle(f"{where}{cause}; narrow the ranges, or give the property some room")
        return following

    def _try_points(self, points: Array, slack: Array, level: Array) -> Array:
        """Looks for a counterexample or an obstacle among these. Returns the accuracy that each needed."""
        points, highest = short_decimals(self.axes, points, slack), MAX_LEVEL if self.obstacle is None else 3
        found = judge_points(self.survey, [self.claim], Cells.at(points, level), True, highest)
        verdicts = found["verdicts"][:, 0]
        undecidable = np.flatnonzero((verdicts == OPEN) & (found["level"] == MAX_LEVEL))
        if (verdicts == FAILS).any():
            row = (verdicts == FAILS).argmax()
            point = points[row]
            with contextlib.suppress(OutOfTime):
                if self.axes:
                    point = clearest_violation(self.survey, self.claim, point, found["level"][row])
            self.counterexample = dict(zip((axis.name for axis in self.axes), point.tolist(), strict=True))
        elif len(undecidable):
            row = undecidable[0]
            if failure := found["failure"][row]:
                cause = f"{failure}; shorten the horizon, or narrow the ranges"
            else:
                cause = "a comparison is too close to call, or is not defined; give the property some room"
            self._note_obstacle(self._describe(points[row]) + cause)
        return found["level"]

    def _note_obstacle(self, reason: str) -> None:
        if self.obstacle is None:
            self.obstacle = reason
            self.work_limit = min(self.work_limit, self.survey.work + _WORK_AFTER_OBSTACLE)

    def _describe(self, point: Array) -> str:
        values = ", ".join(
            f"{axis.name} = {value:.12g}" for axis, value in zip(self.axes, point, strict=True)
        )
        return f"with {values}: " if values else ""
