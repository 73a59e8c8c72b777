"""Numbers as dReach can carry them.

It keeps six significant digits of a literal, sixteen decimal places in a flow and six in a range,
but it does not fold arithmetic. So a longer number is written as a sum or a quotient of short ones.
"""

import decimal
import math
from fractions import Fraction

_DIGITS = 6
_FLOW_PLACES = 16
_RANGE_PLACES = 6
_SMALL = Fraction(1, 10**4)


def _rounded(value: Fraction, rounding: str = decimal.ROUND_HALF_EVEN, digits: int = _DIGITS) -> Fraction:
    return Fraction(decimal.Context(digits, rounding).divide(value.numerator, value.denominator))


def is_short(value: Fraction) -> bool:
    """Whether one literal carries it exactly."""
    return _rounded(value) == value and (value * 10**_FLOW_PLACES).denominator == 1


def literal(value: Fraction) -> str:
    """Rounded to six digits, with its sign."""
    short = decimal.Context(_DIGITS).divide(value.numerator, value.denominator).normalize()
    return format(short, "f" if -5 < short.adjusted() < _DIGITS else "e")


def head_and_tail(value: Fraction) -> tuple[Fraction, Fraction]:
    """Two short numbers whose sum has twelve digits of a value that is not small."""
    head = _rounded(value)
    return head, round(_rounded(value - head), _FLOW_PLACES)


def numeral(value: Fraction) -> str:
    """A literal or a bracketed expression: exact if that can be short, and else good to twelve digits."""
    if is_short(value):
        return literal(value) if value >= 0 else f"({literal(value)})"
    if is_short(Fraction(value.numerator)) and is_short(Fraction(value.denominator)):
        return f"({literal(Fraction(value.numerator))} / {literal(Fraction(value.denominator))})"
    if abs(value) < _SMALL:
        return f"({numeral(value * 10**12)} * 1e-12)"
    head, tail = head_and_tail(value)
    return f"({literal(head)} {'-' if tail < 0 else '+'} {literal(abs(tail))})"


def outward(low: Fraction, high: Fraction, digits: int = _DIGITS) -> tuple[Fraction, Fraction]:
    """The ends of a declared range that holds [low, high]."""
    grain = Fraction(1, 10**_RANGE_PLACES)
    return (
        _rounded(math.floor(low / grain) * grain, decimal.ROUND_FLOOR, digits),
        _rounded(math.ceil(high / grain) * grain, decimal.ROUND_CEILING, digits),
    )


def working_scale(unit: Fraction, size: Fraction) -> Fraction:
    """The file's own unit, unless a quantity of this size would be tiny or huge in it."""
    if not size or Fraction(1, 100) <= size / unit < 10**5:
        return unit
    ratio = size / unit
    return unit * Fraction(10) ** math.floor(math.log10(ratio.numerator) - math.log10(ratio.denominator))
