"""The language's functions that SymPy lacks, or differentiates into forms that overflow.

`exp log sqrt sin cos tan tanh` are SymPy's own. `min` and `max` are written with `ramp`.
"""

from functools import cache

import sympy

_X = sympy.Dummy("x", real=True)


class _Unary(sympy.Function):  # type: ignore[misc]
    nargs = 1
    is_real = True


class sigmoid(_Unary):
    """1 / (1 + exp(-x))."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sigmoid_slope(self.args[0])


class sigmoid_slope(_Unary):
    """The derivative of `sigmoid`."""


class exprel(_Unary):
    """(exp(x) - 1) / x, and 1 at x = 0."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return exprel_slope(self.args[0])


class exprel_slope(_Unary):
    """The derivative of `exprel`."""


class absolute(_Unary):
    """|x|, without the complex branches of SymPy's `Abs`."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 2 * step(self.args[0]) - 1


class ramp(_Unary):
    """max(x, 0)."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return step(self.args[0])


class step(_Unary):
    """The slope of `ramp`: 0 below zero, 1 above, and anything between at zero."""


def maximum(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    # The operand outside the ramp appears twice, which costs an interval bound least if it is simple.
    inside, outside = sorted((a, b), key=lambda operand: -len(operand.free_symbols))
    return outside + ramp(inside - outside)


def minimum(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    return -maximum(-a, -b)


def stabilised(expression: sympy.Expr) -> sympy.Expr:
    """A power (a + b exp(u))^-n as one of `sigmoid`, which cannot overflow; anything else as it is."""
    if expression.is_Pow and expression.exp.is_Integer and expression.exp < 0 and expression.base.is_Add:
        a, varying = expression.base.as_coeff_Add()
        b, growth = varying.as_coeff_Mul()
        if isinstance(growth, sympy.exp) and a * b > 0:
            return (sigmoid(-growth.args[0] - sympy.log(b / a)) / a) ** -expression.exp
    return expression


def in_standard_functions(expression: sympy.Expr) -> sympy.Expr:
    """The same expression in SymPy's own functions, for comparing and for numerical references."""
    return expression.replace(
        lambda node: isinstance(node, _Unary),
        lambda node: _meanings()[node.func].xreplace({_X: node.args[0]}),
    )


@cache
def _meanings() -> dict[type, sympy.Expr]:
    x = _X
    logistic, relative = 1 / (1 + sympy.exp(-x)), (sympy.exp(x) - 1) / x
    return {
        sigmoid: logistic,
        sigmoid_slope: logistic.diff(x),
        exprel: sympy.Piecewise((1, sympy.Eq(x, 0)), (relative, True)),
        exprel_slope: sympy.Piecewise((sympy.S.Half, sympy.Eq(x, 0)), (relative.diff(x), True)),
        absolute: sympy.Abs(x),
        ramp: sympy.Max(x, 0),
        step: sympy.Heaviside(x),
    }
