"""SI numbers as a reader sees them: in the file's units, with bounds rounded outward."""

import decimal
import math
from fractions import Fraction

from circuitlang._ir.display import DisplayUnit

_DIGITS = 6


def format_number(value: float | Fraction, unit: DisplayUnit) -> str:
    return _format(value, unit, decimal.ROUND_HALF_EVEN)


def format_quantity(value: float | Fraction, unit: DisplayUnit) -> str:
    return f"{format_number(value, unit)} {unit.text}".rstrip()


def format_bounds(low: float, high: float, unit: DisplayUnit) -> tuple[str, str]:
    """The printed interval contains the given one."""
    return _format(low, unit, decimal.ROUND_FLOOR), _format(high, unit, decimal.ROUND_CEILING)


def _format(value: float | Fraction, unit: DisplayUnit, rounding: str) -> str:
    if not math.isfinite(value):
        return str(float(value))
    # The change of unit is exact, so the division is the only rounding, and it has the direction asked for.
    exact = Fraction(value) / unit.scale
    context = decimal.Context(prec=_DIGITS, rounding=rounding)
    rounded = context.divide(exact.numerator, exact.denominator).normalize(context)
    return format(rounded, "f" if -5 < rounded.adjusted() < _DIGITS else "e")
