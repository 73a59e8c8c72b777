"""Expressions in SymPy's canonical form, where its own constructors cost too much.

Those of sums and products search for terms to merge and ask each operand about its sign, which would be
most of the work of lowering a large circuit.
"""

from collections.abc import Mapping, Sequence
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


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """SymPy would write 189^(p/q) as one root of 3^(3p) 7^p, worked out in full. Primes stay apart here."""
    number, rest = base.as_coeff_Mul()
    if not (exponent.is_Rational and exponent.q > 2 and number.is_Rational and number != 0):
        return base**exponent
    factors = sympy.factorrat(abs(number), limit=2**15)
    roots = [sympy.Integer(factor) ** (count * exponent) for factor, count in factors.items()]
    return sympy.Mul(*roots, (rest if number > 0 else -rest) ** exponent)


def substituted(expression: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Like `xreplace`, but with `power`."""
    if not expression.args:
        return values.get(expression, expression)
    operands = tuple(substituted(operand, values) for operand in expression.args)
    if operands == expression.args:
        return expression
    return power(*operands) if expression.is_Pow else expression.func(*operands)


def _as_written(operation: type[sympy.Expr], operands: Sequence[sympy.Expr]) -> sympy.Expr:
    return operation._from_args(tuple(operands), is_commutative=True)
