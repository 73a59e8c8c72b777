"""The result of `verify`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from circuitlang._api.results.base import REFUTED_STATUS, UNKNOWN_STATUS, PlottableResult
from circuitlang._api.results.document import Block, Listing, Paragraph, Table
from circuitlang._api.results.numbers import format_quantity
from circuitlang._ir.display import DisplayUnit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Verdict = Literal["proved", "refuted", "unknown"]


@dataclass(frozen=True)
class Outcome:
    """The verdict on one property under one ablation."""

    property: str
    ablation: str
    verdict: Verdict
    cells: int
    counterexample: Mapping[str, float | str] | None = None
    """SI values and polarities that violate the property, as `set` takes them. Empty if nothing varies."""
    replay: str | None = None
    """The command that simulates the counterexample."""
    reason: str | None = None
    """Why the verdict is unknown, and what to try."""
    _units: Mapping[str, DisplayUnit] = field(default_factory=dict, repr=False)

    def _describe_counterexample(self) -> str:
        values = (
            f"{name} = {value if isinstance(value, str) else format_quantity(value, self._units[name])}"
            for name, value in (self.counterexample or {}).items()
        )
        return ", ".join(values)


@dataclass(frozen=True, repr=False, eq=False)
class Verification(PlottableResult):
    """An `Outcome` for each property and ablation. It is true only if all of them are proved."""

    _title: str
    results: tuple[Outcome, ...]
    backend: str
    notes: tuple[str, ...]
    solver: str = "builtin"

    @property
    def verdict(self) -> Verdict:
        """Refuted if anything is, proved if everything is, and otherwise unknown."""
        verdicts = {outcome.verdict for outcome in self.results}
        return "refuted" if "refuted" in verdicts else "proved" if verdicts == {"proved"} else "unknown"

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    @property
    def exit_status(self) -> int:
        return {"proved": 0, "refuted": REFUTED_STATUS, "unknown": UNKNOWN_STATUS}[self.verdict]

    def _blocks(self) -> Iterator[Block]:
        rows = [(row.property, row.ablation, row.verdict, f"{row.cells:,}") for row in self.results]
        if self.solver == "dreach":
            yield Table(("property", "ablation", "verdict of dReach"), [row[:3] for row in rows])
        else:
            yield Table(("property", "ablation", "verdict", "cells"), rows, numeric=(3,))
        for row in self.results:
            if row.counterexample:
                caption = f"Counterexample to {row.property} ({row.ablation}):"
                yield Listing(caption, [row._describe_counterexample(), f"replay: {row.replay}"])
            elif row.reason:
                yield Listing(f"No decision on {row.property} ({row.ablation}):", [row.reason])
        if replay := next(
            (row.replay for row in self.results if row.replay and not row.counterexample), None
        ):
            yield Listing(
                "With nothing uncertain, the one trajectory is the counterexample. Replay, as in:", [replay]
            )
        yield from map(Paragraph, self.notes)

    def _fields(self) -> Mapping[str, Any]:
        rows = [{key: value for key, value in vars(row).items() if key != "_units"} for row in self.results]
        return {"results": rows, "backend": self.backend, "solver": self.solver, "notes": self.notes}

    def _draw(self) -> Figure:
        from circuitlang._plots.verdicts import plot_verdicts

        return plot_verdicts(self._title, {(row.ablation, row.property): row.verdict for row in self.results})
