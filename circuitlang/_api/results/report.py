"""The result of `report`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from circuitlang._api.results.base import Result
from circuitlang._api.results.document import Block, Paragraph, Table


@dataclass(frozen=True)
class Section:
    """One part of the page."""

    title: str
    command: str
    """The shell command that gives the same part."""
    result: Result | None = field(default=None, repr=False)
    omitted: str | None = None
    """Why there is no result."""
    cut_short_at: float | None = None
    """Its time limit in seconds, if that was reached."""

    @property
    def status(self) -> str:
        return "left out" if self.omitted else "cut short" if self.cut_short_at else "done"


@dataclass(frozen=True, repr=False, eq=False)
class Report(Result):
    """A page that needs no other file and no network."""

    html: str
    sections: tuple[Section, ...]
    file: str | None
    """Where it was written, if it was."""

    def _blocks(self) -> Iterator[Block]:
        yield Table(("part", "status"), [(section.title, section.status) for section in self.sections])
        yield from (Paragraph(f"{s.title}: {s.omitted}") for s in self.sections if s.omitted)
        if self.file:
            yield Paragraph(f"Wrote {self.file}.")

    def _fields(self) -> Mapping[str, Any]:
        keys = ("title", "status", "command", "omitted", "cut_short_at")
        return {
            "file": self.file,
            "sections": [{key: getattr(s, key) for key in keys} for s in self.sections],
        }
