"""Sums and products in SymPy's canonical form, for operands that are known not to combine.

SymPy's own constructors search for terms to merge and ask each operand about its sign, which was
most of the cost of lowering a large circuit.
"""

from collections.abc import Sequence
from functools import cmp_to_key

import sympy

_CANONICAL_ORDER = cmp_to_key(sympy.Basic.compare)


def scaled(factor: sympy.Rational, atom: sympy.Expr) -> sympy.Expr:
    """A number other than zero times a symbol or a function's value."""
    return atom if factor is sympy.S.One else _as_written(sympy.Mul, (factor, atom))


def distinct_sum(*terms: sympy.Expr) -> sympy.Expr:
    """No term is a number, a sum or a multiple of another."""
    return _as_written(sympy.Add, sorted(terms, key=_CANONICAL_ORDER))


def distinct_product(*factors: sympy.Expr) -> sympy.Expr:
    """Of all the factors within these, at most one is a number, and none is a power of another."""
    flat = [part for factor in factors for part in sympy.Mul.make_args(factor)]
    numbers = [part for part in flat if part.is_Number]
    others = sorted((part for part in flat if not part.is_Number), key=_CANONICAL_ORDER)
    return _as_written(sympy.Mul, numbers + others)


def _as_written(operation: type[sympy.Expr], operands: Sequence[sympy.Expr]) -> sympy.Expr:
    return operation._from_args(tuple(operands), is_commutative=True)
