"""Inferring the facts about conditions, and about values read off a trajectory."""

from dataclasses import replace
from fractions import Fraction

from circuitlang._semantics.inference import (
    ArithmeticInference,
    combined,
    common_dimension,
    require_constant,
    require_dimension,
)
from circuitlang._semantics.model import HORIZON, Facts
from circuitlang._semantics.units import PURE
from circuitlang._syntax import tree
from circuitlang._syntax.faults import Fault


class Inference(ArithmeticInference):
    """The whole expression language."""

    def condition(self, node: tree.Expression) -> Facts:
        facts = self.infer(node)
        if not facts.is_condition:
            message = f"`{node.span.brief}` is a number, where a condition is needed"
            raise Fault(node.span, "not-a-condition", message, "compare it with something, as in `x > 0`")
        return facts

    def time(self, node: tree.Expression, subject: str = "a time") -> Fraction:
        """The value of an expression that must be an exact time, zero or later."""
        return self.exact_time(node, self.real(node), subject)

    def exact_time(self, node: tree.Binding, facts: Facts, subject: str) -> Fraction:
        require_constant(node, facts, subject)
        if not isinstance(facts.value, Fraction):
            message = f"{subject} must be an exact decimal or fraction, which `{node.span.brief}` is not"
            raise Fault(node.span, "inexact-time", message, "write it as a decimal")
        if facts.dimension not in (None, self.scope.time):
            message = f"`{node.span.brief}` is {facts.dimension}, but the horizon is {self.scope.time}"
            raise Fault(node.span, "unit-mismatch", message, "write every time with a unit, or none")
        if facts.value < 0:
            raise Fault(node.span, "negative-time", f"{subject} cannot be negative", "time starts at 0")
        return facts.value

    def window(self, window: tree.Interval) -> tuple[Fraction, Fraction]:
        start, stop = self.time(window.low), self.time(window.high)
        if start > stop:
            message = f"the window `{window.span.brief}` ends before it starts"
            raise Fault(window.span, "reversed-range", message, "put the earlier time first")
        return start, stop

    def _infer(self, node: tree.Expression) -> Facts:
        match node:
            case tree.Comparison():
                parts = [self.real(operand) for operand in node.operands]
                common_dimension(node.operands, parts)
                return replace(combined(parts, PURE), is_condition=True)
            case tree.Logic():
                return self._logic(node)
            case tree.Temporal():
                return self._temporal(node)
            case tree.Sample(operands=(operand, time)):
                facts = self.real(operand)
                self._within_horizon(time, self.time(time), f"the time `{time.span.brief}`")
                return replace(combined([facts], facts.dimension), varying="", measured=node.span.brief)
            case tree.Integral():
                return self._integral(node)
        return super()._infer(node)

    def _logic(self, node: tree.Logic) -> Facts:
        parts = [self.condition(operand) for operand in node.operands]
        open_ended = None
        for operand, facts in zip(node.operands, parts, strict=True):
            # Read as `(always a) and b`, `always a and b` would quietly test b at one instant only.
            if open_ended and facts.varying:
                word, joined = open_ended.operator, node.connective
                message = f"it is unclear whether `{word}` covers `{operand.span.brief}`"
                remedy = f"add brackets: `{word} (a {joined} b)` or `({word} a) {joined} b`"
                raise Fault(operand.span, "ambiguous-scope", message, remedy)
            open_ended = _trailing_temporal(operand) or open_ended
        return replace(combined(parts, PURE), is_condition=True)

    def _temporal(self, node: tree.Temporal) -> Facts:
        facts = combined([self.condition(node.operand)], PURE)
        lookahead = facts.lookahead
        if node.window:
            lookahead += self.window(node.window)[1]
            subject = f"the window `{node.window.span.brief}`"
            subject += ", with the windows inside it added on," if facts.lookahead else ""
            self._within_horizon(node.window, lookahead, subject)
        return replace(facts, is_condition=True, varying="", lookahead=lookahead, measured=node.span.brief)

    def _integral(self, node: tree.Integral) -> Facts:
        facts = self.real(node.operand)
        if node.window:
            subject = f"the window `{node.window.span.brief}`"
            self._within_horizon(node.window, self.window(node.window)[1], subject)
        if node.grace:
            self.time(node.grace, "the grace period")
        dimension = facts.dimension and facts.dimension * self.scope.time
        return replace(combined([facts], dimension), varying="", measured=node.span.brief)

    def _within_horizon(self, node: tree.Node, time: Fraction, subject: str) -> None:
        if time > self.scope.horizon:
            horizon = self.scope.bindings.quantities[HORIZON].binding.span.brief
            message = f"{subject} goes past the horizon of {horizon}"
            raise Fault(node.span, "past-horizon", message, "use an earlier time, or a longer horizon")

    def rate(self, equation: tree.Equation) -> Facts:
        state, facts = equation.name.text, self.real(equation.rate)
        if facts.measured:
            message = f"a rate cannot use `{facts.measured}`, which is read off a finished trajectory"
            raise Fault(equation.rate.span, "not-causal", message, "for a running integral, add a state")
        wanted = (self.scope.lookup(state).dimension or PURE) / self.scope.time
        try:
            require_dimension(equation.rate, facts.dimension, wanted, f"{state}'")
        except Fault as fault:
            fault.remedy = f"a rate has the unit of its state per unit of time; check {state} and the horizon"
            raise
        return facts


def _trailing_temporal(node: tree.Expression) -> tree.Temporal | None:
    """The temporal operator at the end of `node` that no bracket closes."""
    while isinstance(node, tree.Logic):
        node = node.operands[-1]
    return node if isinstance(node, tree.Temporal) else None
