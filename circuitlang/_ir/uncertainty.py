"""Ranges and distributions as `Uncertain` quantities."""

from contextlib import suppress
from fractions import Fraction
from typing import Literal, cast

import sympy

from circuitlang._ir.signs import bounds_of, possible_signs
from circuitlang._ir.system import Distribution, Uncertain
from circuitlang._ir.translation import Translator
from circuitlang._semantics.constants import inaccurate
from circuitlang._semantics.quantities import empty_range, named_arguments
from circuitlang._syntax import limits, tree

_Kind = Literal["uniform", "loguniform", "normal", "lognormal"]


def lower_uncertain(
    name: str, symbol: sympy.Symbol, role: Literal["parameter", "initial", "input"], translator: Translator
) -> Uncertain:
    binding = translator.configuration.bindings.quantities[name].binding
    assert not isinstance(binding, tree.Expression)
    given = {key: _resolved(node, translator) for key, node in named_arguments(binding).items()}
    # So far, irrational ends have only been compared as floats.
    if {"low", "high"} <= given.keys() and possible_signs(given["high"] - given["low"]) != {1}:
        raise empty_range(binding)
    low, high = given.get("low", -sympy.oo), given.get("high", sympy.oo)
    distribution = None
    if isinstance(binding, tree.Interval):
        nominal = (low + high) / 2
    else:
        kind = cast(_Kind, binding.call.function.text)
        if kind == "uniform":
            arguments, nominal = (low, high), (low + high) / 2
        elif kind == "loguniform":
            arguments, nominal = (low, high), (high - low) / sympy.log(high / low)
        elif kind == "normal":
            arguments, nominal = (given["mean"], given["sd"]), given["mean"]
        else:
            arguments = (sympy.log(given["median"]), given["sigma"])
            if "low" not in given or 1 not in possible_signs(low):
                low = sympy.S.Zero
            nominal = given["median"] * sympy.exp(given["sigma"] ** 2 / 2)
        # The limits can cut the mean itself off.
        if nominal.evalf(30) < low.evalf(30):
            nominal = low
        elif nominal.evalf(30) > high.evalf(30):
            nominal = high
        distribution = Distribution(kind, arguments)
    unit = translator.display_unit(translator.configuration.facts[name])
    return Uncertain(name, symbol, role, low, high, nominal, distribution, unit)


def _resolved(node: tree.Expression, translator: Translator) -> sympy.Expr:
    """A constant that `bounds_of` gives to more digits than a float holds."""
    constant, largest = translator.constant(node), 10**limits.DECIMAL_EXPONENT
    with suppress(ArithmeticError, ValueError):
        low, high = bounds_of(constant)
        if abs(low) <= largest and high - low <= abs(low) / 10**30 + Fraction(1, largest * 10**30):
            return constant
    raise inaccurate(node.span)
