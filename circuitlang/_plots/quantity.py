"""What a plot needs to know about a variable."""

from dataclasses import dataclass

from circuitlang._ir.display import DisplayUnit


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: DisplayUnit
    time_unit: DisplayUnit
    is_state: bool

    @property
    def panel(self) -> tuple[bool, DisplayUnit]:
        """States share a panel if they share a unit, and so do `let`s, below them."""
        return not self.is_state, self.unit
