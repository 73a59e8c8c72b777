"""The result of `export`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from circuitlang._api.results.base import Result
from circuitlang._api.results.document import Block, Listing, Paragraph


@dataclass(frozen=True, repr=False, eq=False)
class Export(Result):
    """A model in another tool's format."""

    format: str
    text: str
    files: tuple[str, ...] = ()
    """Those that were written: none without an `output`, and two for SReach."""
    meaning: str | None = None
    """What the goal is, and so what the tool's answer means."""
    commands: tuple[str, ...] = ()
    """Shell commands that run the file."""
    notes: tuple[str, ...] = ()

    def _blocks(self) -> Iterator[Block]:
        if not self.files:
            yield Listing(f"As {self.format}:", self.text.splitlines())
            return
        yield Paragraph(f"Wrote {' and '.join(self.files)}.")
        if self.meaning:
            yield Paragraph(self.meaning)
        if self.commands:
            yield Listing("Run it with:", self.commands)
        yield from map(Paragraph, self.notes)

    def _fields(self) -> Mapping[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "text" or not self.files}
