"""The result of `import_`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from circuitlang._api.model import Model
from circuitlang._api.results.base import Result
from circuitlang._api.results.document import Block, Heading, Listing, Paragraph, Table


@dataclass(frozen=True, repr=False, eq=False)
class Import(Result):
    """A model that was made from another tool's file, and an account of how."""

    model: Model
    """Its `source` is the `.circ` text."""
    counts: Mapping[str, float]
    """How many it has of each thing, such as `neurons` or `states`."""
    notes: tuple[str, ...]
    """What was assumed, renamed or left out. The text opens with the same notes."""
    output: str | None = None

    def _blocks(self) -> Iterator[Block]:
        yield Heading(f"{self.model.kind} {self.model.name}")
        rows = [(key.replace("_", " "), f"{count:,.10g}") for key, count in self.counts.items()]
        yield Table(("imported", "count"), rows, numeric=(1,))
        if self.notes:
            yield Listing("Notes:", self.notes)
        if self.output:
            yield Paragraph(f"Wrote {self.output}.")

    def _fields(self) -> Mapping[str, Any]:
        destination = {"output": self.output} if self.output else {"text": self.model.source}
        identity = {"name": self.model.name, "kind": self.model.kind}
        return {**identity, "counts": self.counts, "notes": self.notes, **destination}
