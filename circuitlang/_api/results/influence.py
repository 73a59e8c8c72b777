"""The result of `screen` over parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from circuitlang._api.results.base import UNKNOWN_STATUS
from circuitlang._api.results.document import Block, Paragraph, Table
from circuitlang._api.results.estimation import format_probability
from circuitlang._api.results.tabular import TabularResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Influence:
    """How much one uncertain quantity matters to one property under one ablation."""

    property: str
    ablation: str
    rank: int
    parameter: str
    effect: float
    """Sobol's total effect: the share of the verdict's variance that is left when all else is known."""
    flips: float
    """The share of samples whose verdict changes when only this quantity is drawn again."""
    direction: float
    """From 1, if in each such change the larger value makes it hold, to -1, if the smaller does."""
    samples: int
    undecided: int


@dataclass(frozen=True, repr=False, eq=False)
class ParameterRanking(TabularResult):
    """An `Influence` for each uncertain quantity, property and ablation, the largest first."""

    _title: str
    results: tuple[Influence, ...]
    finished: bool
    seed: int
    backend: str
    notes: tuple[str, ...]

    @property
    def exit_status(self) -> int:
        return 0 if self.finished and not any(row.undecided for row in self.results) else UNKNOWN_STATUS

    def _blocks(self) -> Iterator[Block]:
        changing = {(row.property, row.ablation) for row in self.results if row.flips}
        rows = [
            [row.property, row.ablation, row.parameter, *map(format_probability, (row.effect, row.flips)),
             "-" if math.isnan(row.direction) else f"{row.direction:+.2f}"]
            for row in self.results
            if (row.property, row.ablation) in changing
        ]  # fmt: skip
        if rows:
            header = "property", "ablation", "parameter", "effect", "flips", "direction"
            yield Table(header, rows, numeric=(3, 4, 5))
        samples = min(row.samples for row in self.results)
        yield Paragraph(
            f"Ranked by Sobol's total effect on the verdict. {samples:,} samples, seed {self.seed}."
        )
        pairs = dict.fromkeys((row.property, row.ablation) for row in self.results)
        if steady := [f"{name} ({ablation})" for name, ablation in pairs if (name, ablation) not in changing]:
            yield Paragraph(f"No sample changed its verdict on: {', '.join(steady)}.")
        if undecided := max(row.undecided for row in self.results):
            yield Paragraph(
                f"Up to {undecided:,} samples in a row are undecided and not compared; `estimate` says why."
            )
        yield from map(Paragraph, self.notes)

    def _fields(self) -> Mapping[str, Any]:
        keys = "finished", "seed", "backend", "notes"
        return {
            "results": list(self._records()),
            "over": "parameters",
            **{key: getattr(self, key) for key in keys},
        }

    def _records(self) -> Iterator[Mapping[str, Any]]:
        return map(vars, self.results)

    def _draw(self) -> Figure:
        from circuitlang._plots.responses import plot_shares

        several = len({row.ablation for row in self.results}) > 1
        effects = {
            (row.parameter, row.property + f" ({row.ablation})" * several): row.effect
            for row in [row for row in self.results if row.flips] or self.results
        }
        return plot_shares(self._title, "total effect on the verdict", effects)
