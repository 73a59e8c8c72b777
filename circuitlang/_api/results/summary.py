"""The result of `check`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from circuitlang._api.model import Model
from circuitlang._api.results.base import Result
from circuitlang._api.results.document import Block, Paragraph


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Result):
    """What a valid model defines."""

    model: Model

    def _blocks(self) -> Iterator[Block]:
        yield from self.model._blocks()
        count = len(self.model.warnings)
        yield Paragraph(f"No errors, {count} warning{'s' * (count > 1)}." if count else "No errors.")

    def _fields(self) -> Mapping[str, Any]:
        model = self.model
        warnings = [asdict(warning) for warning in model.warnings]
        return {"name": model.name, "kind": model.kind, **model._contents(), "warnings": warnings}
