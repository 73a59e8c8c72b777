"""Refusing a capacitance, conductance or duration that is shown to leave its allowed side of zero."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from circuitlang._semantics.model import Constant, Facts
from circuitlang._semantics.ordering import dependencies_first
from circuitlang._semantics.quantities import Extent
from circuitlang._semantics.scope import Scope
from circuitlang._semantics.temporal import Inference
from circuitlang._syntax import tree
from circuitlang._syntax.faults import AlreadyReported, Fault


class SignCheck:
    """A derived quantity is tried with every range at its low end, and then at its high end.

    Those values do occur, so a refusal is never wrong. Lowering leaves a guard for what this misses.
    """

    def __init__(
        self, scope: Scope, dependencies: Mapping[str, tuple[str, ...]], extents: Mapping[str, Extent]
    ) -> None:
        self._scope, self._dependencies, self._extents = scope, dependencies, extents
        self._corners: list[tuple[dict[str, Facts], set[str]]] = [({}, set()), ({}, set())]

    def check(self, name: str, facts: Facts) -> None:
        quantity = self._scope.bindings.quantities[name]
        if quantity.slot.sign is None:
            return
        is_strict, remedy = quantity.slot.sign == "positive", "check its value"
        if facts.value is not None:
            least, verb = facts.value, "is"
        elif extent := self._extents.get(name):
            least, verb, is_strict = extent.low, "can be", is_strict and extent.includes_low
            remedy = "cut the distribution off with `low = ...`" if least == -math.inf else "narrow the range"
        else:
            least, verb = min(self._at_corner(name, 0), self._at_corner(name, 1)), "can be"
            remedy = "narrow the ranges that it depends on"
        if least < 0 or (least == 0 and is_strict):
            rule = "must be positive" if quantity.slot.sign == "positive" else "must not be negative"
            message = f"{name} {rule}, but {verb} {'zero' if least == 0 else 'below zero'}"
            raise Fault(quantity.binding.span, "sign", message, remedy)

    def _at_corner(self, root: str, corner: int) -> Constant:
        facts, seen = self._corners[corner]
        inference = Inference(replace(self._scope, facts=facts))
        for name in dependencies_first(root, self._dependencies, seen):
            known = self._scope.facts.get(name)
            quantity, formula = self._scope.bindings.quantities.get(name), self._scope.structure.formula(name)
            definition = quantity.binding if quantity else formula
            if known and (extent := self._extents.get(name)):
                end = extent.high if corner else extent.low
                if math.isfinite(end) and (corner or extent.includes_low):
                    facts[name] = replace(known, value=end)
            elif known and known.value is not None:
                facts[name] = known
            elif isinstance(definition, tree.Expression):
                with suppress(Fault, AlreadyReported):
                    facts[name] = inference.infer(definition)
        value = facts[root].value if root in facts else None
        return math.inf if value is None else value
