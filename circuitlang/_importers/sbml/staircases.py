"""`floor` and `ceiling` of the time, as in periodic dosing, written out step by step."""

import sympy
from sympy.core.relational import Relational

from circuitlang._importers.authoring.draft import TIME, Draft, within
from circuitlang._importers.authoring.expressions import Test, Unsupported, inert_power, only_where
from circuitlang._importers.authoring.switching import settle_conditions

_ROUNDINGS = sympy.floor, sympy.ceiling
_MOST_STEPS = 64
_SPARE, _LOOKS = 2, 97
"""The steps cover so many horizons, which leaves room for a shorter period; and the times that are tried."""


def write_out_staircases(draft: Draft) -> None:
    """Those in rules and rates whose argument reads no state. One that runs out of steps is an error."""
    limits: list[sympy.Basic] = []
    is_trigger = any(draft.written_out(event.condition).has(*_ROUNDINGS) for event in draft.events.values())

    def is_staircase(node: sympy.Basic) -> bool:
        return isinstance(node, _ROUNDINGS) and not draft.states_in(node) and not is_trigger

    def written_out(formula: sympy.Basic) -> sympy.Basic:
        inner = (node for node in sympy.postorder_traversal(formula) if is_staircase(node))
        if (node := next(inner, None)) is None:
            return formula
        steps = _steps(node, formula, draft)
        limits.append(sympy.And(_is_on(node, steps[0])[0], _is_on(node, steps[-1])[1]))
        return written_out(_by_cases(formula, node, steps))

    for role, table in (("definition", draft.lets), ("rate", draft.rates)):
        for symbol, formula in table.items():
            with within(f"the {role} of {symbol.name}"):
                table[symbol] = written_out(formula)
    if limits:
        check = sympy.Dummy("steps_as_imported", real=True)
        draft.states[check], draft.rates[check] = sympy.S.Zero, only_where(Test(sympy.And(*limits))) - 1
        draft.remarks[check] = (
            "an error once floor or ceiling is past its last step; import with a later --horizon"
        )
        settle_conditions(draft)


def _steps(node: sympy.Expr, formula: sympy.Basic, draft: Draft) -> range:
    """The values that it is seen to take, and one more at each end where `formula` is defined there."""

    def has_value_at(step: int) -> bool:
        there = formula.xreplace({node: sympy.Integer(step)}).replace(inert_power, sympy.Pow)
        return not there.has(sympy.I, sympy.zoo, sympy.nan)

    course = draft.fixed_value(draft.written_out(node.args[0])).replace(inert_power, sympy.Pow)
    values = [course.xreplace({TIME: _SPARE * draft.horizon * k / _LOOKS}).evalf() for k in range(_LOOKS + 1)]
    if not all(value.is_Number and value.is_finite for value in values):
        raise Unsupported(f"the argument of `{node.func}` is not always a number")
    first, last = int(node.func(min(values))), int(node.func(max(values)))
    first, last = first - has_value_at(first - 1), last + has_value_at(last + 1)
    if last - first >= _MOST_STEPS:
        raise Unsupported(f"`{node.func}` takes too many values to write out; give a shorter --horizon")
    return range(first, last + 1)


def _is_on(node: sympy.Expr, step: int) -> tuple[sympy.Basic, sympy.Basic]:
    """The conditions from below and from above."""
    argument = node.args[0]
    if isinstance(node, sympy.floor):
        return argument >= step, argument < step + 1
    return argument > step - 1, argument <= step


def _by_cases(formula: sympy.Basic, node: sympy.Expr, steps: range) -> sympy.Basic:
    """A comparison is split too, so that one such as t - T floor(t/T) < w switches at fixed times."""

    def split(relation: Relational) -> sympy.Basic:
        return sympy.Or(
            *(sympy.And(*_is_on(node, k), relation.xreplace({node: sympy.Integer(k)})) for k in steps)
        )

    cases = {each: split(each) for each in formula.atoms(Relational) if each.has(node)}
    pieces = [(k, _is_on(node, k)[1]) for k in steps[:-1]]
    return formula.xreplace(cases | {node: sympy.Piecewise(*pieces, (steps[-1], True))})
