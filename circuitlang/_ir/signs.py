"""The signs of irrational constants, by interval arithmetic.

SymPy's own tests can raise, or search without end for a minimal polynomial, where two values are close.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import sympy
from mpmath.ctx_iv import MPIntervalContext

_BITS = 2200
"""Enough to tell 1e300 from its sum with 1e-300."""
_LARGEST = 10**400


def possible_signs(constant: sympy.Expr) -> set[int]:
    """Those of -1, 0 and 1 that cannot be ruled out."""
    try:
        low = high = constant
        if not constant.is_Rational:
            bounds = _enclose(constant)
            low, high = bounds.a, bounds.b
    except (ArithmeticError, ValueError):
        return {-1, 0, 1}
    return {
        sign for sign, is_possible in ((-1, low < 0), (0, low <= 0 <= high), (1, high > 0)) if is_possible
    }


def _enclose(constant: sympy.Expr) -> Any:
    intervals = _intervals()
    if constant.is_Rational:
        return intervals.mpf(constant.p) / constant.q
    operands = [_enclose(operand) for operand in constant.args]
    operation = _operations().get(type(constant).__name__)
    bounds = operation(*operands) if operation else None
    if not isinstance(bounds, intervals.mpf) or not abs(bounds).b < _LARGEST:
        raise ValueError
    return bounds


@cache
def _intervals() -> Any:
    context = MPIntervalContext()
    context.prec = _BITS
    return context


@cache
def _operations() -> dict[str, Callable[..., Any]]:
    """By the name of SymPy's class."""
    iv = _intervals()
    return {
        **{name: getattr(iv, name) for name in ("exp", "log", "sin", "cos", "tan")},
        "Pi": lambda: +iv.pi,
        "Exp1": lambda: +iv.e,
        "Add": lambda *terms: sum(terms),
        "Mul": lambda *factors: math.prod(factors),
        "Pow": lambda base, exponent: base**exponent if abs(exponent).b < 10**6 else None,
        "tanh": lambda x: 1 - 2 / (1 + iv.exp(2 * x)),
        "sigmoid": lambda x: 1 / (1 + iv.exp(-x)),
        "exprel": lambda x: iv.mpf(1) if x.a == x.b == 0 else (iv.exp(x) - 1) / x,
        "absolute": abs,
        "ramp": lambda x: iv.mpf([max(x.a, 0), max(x.b, 0)]),
    }
