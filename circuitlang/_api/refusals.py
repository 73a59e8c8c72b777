"""Reports what an export cannot express at its place in the source, which may be an included file."""

import contextlib
from collections.abc import Iterator

from circuitlang._api.variants import Variant
from circuitlang._errors import Diagnostic, ModelError
from circuitlang._export.refusals import Inexpressible
from circuitlang._semantics.settings import configure
from circuitlang._syntax.faults import Fault
from circuitlang._syntax.source import Span

_CODE = "inexpressible"


@contextlib.contextmanager
def refusals_as_errors(variant: Variant) -> Iterator[None]:
    try:
        yield
    except Inexpressible as refusal:
        if span := _declaration(refusal.subject, variant):
            diagnostic = Fault(span, _CODE, refusal.message, refusal.remedy).diagnostic()
        else:
            diagnostic = Diagnostic("error", _CODE, refusal.message, refusal.remedy, variant.model.file)
        raise ModelError([diagnostic]) from None


def _declaration(subject: str, variant: Variant) -> Span | None:
    checked = variant.model._checked
    structure = checked.structure
    if subject.endswith("'"):
        state = subject.removesuffix("'")
        rate = structure.equations.get(state) or structure.neurons.get(state.partition(".")[0])
        return rate.span if rate else None
    if subject in structure.properties:
        return structure.properties[subject].span
    quantity = configure(checked, variant.scenario, variant.settings).bindings.quantities.get(subject)
    return quantity.binding.span if quantity else None
