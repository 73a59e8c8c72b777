"""How a file writes a quantity. Results need this without SymPy."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class DisplayUnit:
    """The unit in which the file writes a quantity: an SI value divided by `scale` is in `text`."""

    text: str = ""
    scale: Fraction = Fraction(1)
