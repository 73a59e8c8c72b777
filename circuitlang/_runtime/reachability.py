"""A tube for the whole of the ranges, refined until it is about as narrow as sampled trajectories allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from circuitlang._runtime.cells import Cells, constant_axes, probe_points
from circuitlang._runtime.control import Control, OutOfTime
from circuitlang._runtime.failures import explain_failure
from circuitlang._runtime.intervals import Interval
from circuitlang._runtime.models import Models, envelope, hull
from circuitlang._runtime.outputs import (
    even_times,
    number_names,
    output_schedule,
    outputs_at_node,
    signal_names,
    signals_over_steps,
)
from circuitlang._runtime.problem import Axis, Problem
from circuitlang._runtime.readings import Reader
from circuitlang._runtime.refinement import diagnose, refine
from circuitlang._runtime.rounding import Array
from circuitlang._runtime.space import POINTS, TIME_TERMS
from circuitlang._runtime.survey import Findings, Survey
from circuitlang._runtime.tube import Tube

DEFAULT_TOLERANCE = 0.1
_INTERVALS = 200
_SAMPLE_LEVEL = 4
_PROBES = 32
_WORK_LIMIT = 2e9
"""Without a deadline, refinement stops after this much work: under a minute of native code."""
_MAX_CELLS = 4096
_SAMPLE_TIMES = np.linspace(-1, 1, TIME_TERMS)[:, None] ** np.arange(TIME_TERMS)


@dataclass(frozen=True)
class Enclosure:
    t: Array
    lower: dict[str, Array]
    upper: dict[str, Array]
    final: dict[str, tuple[float, float]]
    cells: int
    ratio: float | None
    """The largest ratio of the tube's width to that of sampled trajectories; None if nothing is uncertain."""
    reason: str | None
    """Why the tube is incomplete, or wider than asked."""
    complete: bool


def enclose(problem: Problem, tolerance: float | None, control: Control) -> Enclosure:
    search = _Refinement(problem, DEFAULT_TOLERANCE if tolerance is None else tolerance, control)
    with np.errstate(all="ignore"):
        try:
            reason = search.run()
        except OutOfTime:
            reason = "the time ran out; allow more with --timeout"
        return search.enclosure(reason)


class _Refinement:
    """Bounds are flat arrays of entries: each signal on each interval, then every output at the end."""

    def __init__(self, problem: Problem, tolerance: float, control: Control) -> None:
        self.plan = plan = problem.plan
        self.tolerance, self.control = tolerance, control
        self.times = even_times(plan, _INTERVALS)
        self.survey = Survey(problem, output_schedule(plan, plan.horizon, self.times), control)
        self.signals = signal_names(plan)
        self.outputs = self.signals + number_names(plan)
        self.final_entries = slice((len(self.times) - 1) * len(self.signals), None)
        endless = np.full(self.final_entries.start + len(self.outputs), np.inf)
        self.best = Interval(-endless, endless)
        self.sampled = Interval(endless, -endless)
        self.judged = np.ones(len(endless), bool)
        """The entries that every sampled trajectory reaches with time to spare."""
        self.failure: str | None = None
        self.cells = 0

    def run(self) -> str | None:
        axes, survey = self.plan.axes, self.survey
        self._sample(probe_points(axes, _PROBES))
        cells, settled = Cells.whole(axes), Interval(self.best.high, self.best.low)
        limit = _WORK_LIMIT if self.control.deadline is None else math.inf
        reason, share = None, 0.0
        while len(cells):
            found = survey.run(cells, survey.space, self._examine)
            self.cells += len(cells)
            bounds = Interval(found.pop("low"), found.pop("high"))
            everything = _with(settled, bounds)
            self.best = Interval(
                np.fmax(self.best.low, everything.low), np.fmin(self.best.high, everything.high)
            )
            loose = self._excess(bounds).max(axis=1) > 1
            # A tube may stick out only because no trajectory has yet been sampled where it is extreme.
            suspects = loose & np.isfinite(bounds.low[:, self.judged]).all(axis=1)
            if axes and suspects.any():
                self._sample(cells[suspects].points(axes, found["extreme"][suspects])[:256])
                loose = self._excess(bounds).max(axis=1) > 1
            following, stuck = refine(axes, cells[loose], {key: rows[loose] for key, rows in found.items()})
            if stuck.any():
                reason = "refinement cannot narrow the tube any further"
            loose[np.flatnonzero(loose)[stuck]] = False
            settled = _with(settled, bounds[~loose])
            share += float(cells[~loose].shares(axes).prod(axis=1).sum())
            self.control.report(share, self.cells)
            cells = following
            spent = survey.work * (20 if self.failure else 1)
            if len(cells) and (spent > limit or len(cells) > _MAX_CELLS or (cells.stalls > 24).any()):
                return "refinement reached its work limit; set a longer --timeout, or narrow the ranges"
        return reason

    def _entries(self, tube: Tube, over_steps: Interval, at_end: Interval) -> Findings:
        starts = [tube.grid.node_at(time) for time in self.times[:-1]]
        ends = {}
        for key, steps, end, extreme in (
            ("low", over_steps.low, at_end.low, np.minimum),
            ("high", over_steps.high, at_end.high, np.maximum),
        ):
            by_cell = extreme.reduceat(steps, starts, axis=0).transpose(1, 0, 2)
            ends[key] = np.concatenate([by_cell.reshape(len(by_cell), -1), end[0]], axis=1)
        return ends

    def _examine_sample(self, tube: Tube) -> Findings:
        reader = Reader(tube)
        values = _centres(signals_over_steps(reader))[..., 0] @ _SAMPLE_TIMES.T
        end = _centres(outputs_at_node(reader, len(tube.grid)))[..., 0, 0]
        failure = np.full(end.shape[1], None, object)
        for cell in np.flatnonzero(np.isnan(end[0, :, 0]))[:1]:
            failure[cell] = explain_failure(tube, cell)
        return self._entries(tube, hull(Interval(values, values)), Interval(end, end)) | {"failure": failure}

    def _sample(self, points: Array) -> None:
        found = self.survey.run(Cells.at(points, _SAMPLE_LEVEL), POINTS, self._examine_sample, prove=False)
        low, high = np.fmin.reduce(found["low"]), np.fmax.reduce(found["high"])
        self.sampled = Interval(np.fmin(self.sampled.low, low), np.fmax(self.sampled.high, high))
        self.judged &= np.isfinite(found["low"]).all(axis=0)
        if failure := next(filter(None, found["failure"]), None):
            self.failure = self.failure or failure
            lost = np.isnan(found["low"][:, : self.final_entries.start : len(self.signals)]).any(axis=0)
            self.judged[int(0.8 * lost.argmax()) * len(self.signals) :] = False

    def _examine(self, tube: Tube) -> Findings:
        reader = Reader(tube)
        signals, end = signals_over_steps(reader), outputs_at_node(reader, len(tube.grid))
        found = self._entries(tube, hull(envelope(tube.space, signals)), envelope(tube.space, end)[..., 0])
        bounds = Interval(found["low"], found["high"])
        cells, entry = np.arange(len(bounds.low)), self._excess(bounds).argmax(axis=1)
        worst = self._entry_models(tube, signals, end, entry)
        above, below = (
            (bounds.high - self.sampled.high)[cells, entry],
            (self.sampled.low - bounds.low)[cells, entry],
        )
        corner = _extreme_corner(self.plan.axes, worst.terms, above > below)
        error_matters = ~(worst.rest < 0.3 * np.maximum(above, below))
        curvature = abs(worst.terms) * np.where(tube.space.degrees > 1, 1.0, 1e-6)
        return found | diagnose(tube, error_matters, curvature) | {"extreme": corner}

    def _entry_models(self, tube: Tube, signals: Models, end: Models, entry: Array) -> Models:
        """[cells]: the polynomial in q of one entry for each cell."""
        cells, final = np.arange(len(entry)), entry - self.final_entries.start
        interval, signal = np.divmod(np.minimum(entry, self.final_entries.start - 1), len(self.signals))
        during = signals[[tube.grid.node_at(self.times[k]) for k in interval], cells, signal]
        after = end[0, cells, np.maximum(final, 0)]
        terms = np.where(final[:, None] < 0, during.terms[:, 0], after.terms[:, 0])
        return Models(terms, np.where(final < 0, during.rest, after.rest))

    def _widths(self) -> Array:
        """The sampled ones, with a floor: a tube cannot be a fraction wider than a single line."""
        count = len(self.signals)
        low, high = (np.where(self.judged, ends, np.nan) for ends in (self.sampled.low, self.sampled.high))
        over_time = [ends[: self.final_entries.start].reshape(-1, count) for ends in (low, high)]
        whole = Interval(np.fmin.reduce(over_time[0]), np.fmax.reduce(over_time[1]))
        sizes = np.concatenate(
            [whole.magnitude(), Interval(low, high)[self.final_entries][count:].magnitude()]
        )
        least = 1e-5 * sizes + 1e-12 * np.fmax.reduce(sizes) + 1e-100
        floors = np.tile(0.02 * (whole.high - whole.low) + least[:count], len(self.times) - 1)
        return np.maximum(high - low, np.concatenate([floors, least]))

    def _excess(self, bounds: Interval) -> Array:
        """How far each entry sticks out of the samples, as a multiple of what the tolerance allows."""
        beyond = np.maximum(bounds.high - self.sampled.high, self.sampled.low - bounds.low)
        excess = np.nan_to_num(beyond / (self._widths() * self.tolerance / 2), nan=np.inf)
        return np.where(self.judged, excess, 0.0)

    def enclosure(self, reason: str | None) -> Enclosure:
        low, high, final = self.best.low, self.best.high, self.final_entries
        complete = bool(self.best.is_finite().all())
        if not complete and self.failure is None and reason is None:
            reason = "an expression is not defined throughout"
        lower, upper = (
            dict(zip(self.signals, ends[: final.start].reshape(-1, len(self.signals)).T, strict=True))
            for ends in (low, high)
        )
        ratio = float(np.fmax.reduce((high - low) / self._widths())) if self.plan.axes and complete else None
        return Enclosure(
            np.array([float(time) for time in self.times]),
            lower,
            upper,
            dict(zip(self.outputs, zip(low[final].tolist(), high[final].tolist(), strict=True), strict=True)),
            self.cells,
            ratio,
            self.failure or reason,
            complete,
        )


def _extreme_corner(axes: Sequence[Axis], terms: Array, upward: Array) -> Array:
    """[cells, axes] fractions: the corner to which the linear terms point."""
    variables = constant_axes(axes)
    fractions = np.tile(upward[:, None] * 1.0, (1, len(axes)))
    fractions[:, variables] = (terms[:, 1 : len(variables) + 1] > 0) == upward[:, None]
    return fractions


def _centres(models: Models) -> Array:
    return np.where(np.isfinite(models.rest)[..., None, None], models.terms, np.nan)


def _with(settled: Interval, bounds: Interval) -> Interval:
    """The hull of `settled` and every row of `bounds`. NaN, an unknown bound, wins."""
    low, high = bounds.low.min(axis=0, initial=np.inf), bounds.high.max(axis=0, initial=-np.inf)
    return Interval(np.minimum(settled.low, low), np.maximum(settled.high, high))
