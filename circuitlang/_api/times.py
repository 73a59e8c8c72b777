"""The option `at`."""

import re
from collections.abc import Iterable
from fractions import Fraction

from circuitlang._api.results.numbers import format_quantity
from circuitlang._errors import UsageError
from circuitlang._ir.system import System
from circuitlang._semantics.units import TIME, UnitError, parse_unit

Times = float | str | Iterable[float | str] | None
"""Seconds, or text such as "40 ms"; one or several."""

# The digits are limited because the number is expanded exactly.
_TIME = re.compile(r"\s*([-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][-+]?\d{1,3})?)\s*([^\d\s]\S*)?\s*")


def split_times(at: Times) -> list[str]:
    """Numbers become text too, so that 0.04 means that decimal and not the float beside it."""
    given = () if at is None else at if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    return [part for time in given for part in str(time).split(",")]


def read_times(texts: list[str], system: System) -> list[Fraction] | None:
    """The times in order, each once; None if there are none."""
    return sorted({_read_time(text, system) for text in texts}) or None


def _read_time(text: str, system: System) -> Fraction:
    horizon = format_quantity(system.horizon, system.time_unit)
    match = _TIME.fullmatch(text.replace("\N{MICRO SIGN}", "u"))
    scale = match and _scale(match[2], system)
    if not match or not scale:
        raise UsageError(f'cannot read the time "{text}"; write it like the horizon, "{horizon}"')
    time = Fraction(match[1]) * scale
    if not 0 <= time <= system.horizon:
        hint = "; a bare number is in seconds" if not match[2] and system.time_unit.scale != 1 else ""
        raise UsageError(f"the time {text.strip()} is not between 0 and the horizon, {horizon}{hint}")
    return time


def _scale(unit_text: str | None, system: System) -> Fraction | None:
    """None if the text is no unit of this system's time."""
    if unit_text is None:
        return Fraction(1)
    try:
        unit = parse_unit(unit_text)
    except UnitError:
        return None
    return unit.scale if unit.dimension == TIME and system.time_unit.text else None
