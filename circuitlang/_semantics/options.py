"""Reading what follows the colon of a neuron or a connection, or stands in `defaults`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from circuitlang._errors import did_you_mean
from circuitlang._semantics import attributes
from circuitlang._semantics.model import STANDARD, UNKNOWN_POLARITY, Kind, Quantity, Slot, Structure
from circuitlang._syntax import tree
from circuitlang._syntax.faults import Fault, Report
from circuitlang._syntax.includes import library

_NOUNS = {"neuron": "a neuron", "synapse": "a synapse", "gap": "a gap junction"}


@dataclass
class Options:
    quantities: dict[str, Quantity] = field(default_factory=dict)
    role: str = ""
    polarity: str = ""
    kind: Kind | None = None
    """`None` for the standard one."""


class OptionReader:
    def __init__(self, structure: Structure, report: Report) -> None:
        self._structure, self._report = structure, report

    def read(self, options: Sequence[tree.Option], owner: str, default_kind: Kind | None) -> Options:
        """`owner` is `neuron`, `synapse` or `gap`."""
        result = Options(kind=default_kind)
        given: set[str] = set()
        # The bare words come first, since the kind among them decides which attributes there are.
        for option in sorted(options, key=lambda each: each.binding is not None):
            try:
                if option.binding is None:
                    subject = self._read_word(option.name, owner, result)
                else:
                    subject = self._read_attribute(option.name, option.binding, owner, result)
                if subject in given:
                    raise Fault(option.span, "duplicate", f"{subject} is given twice", "remove one of them")
                given.add(subject)
            except Fault as fault:
                self._report.error(fault)
                if fault.code == "unknown-kind":
                    # Without the kind, every attribute of it would be reported too.
                    return Options(kind=Kind(option.name.text, owner, option.span, is_faulty=True))
        return result

    def _read_word(self, name: tree.Name, owner: str, result: Options) -> str:
        word, kind = name.text, self._structure.kinds.get(name.text)
        if owner == "neuron" and word in attributes.ROLES:
            result.role = word
            return "the role"
        if owner != "gap" and (word == UNKNOWN_POLARITY or word in self._structure.polarities):
            result.polarity = word
            return "the polarity"
        if (owner != "gap" and word == STANDARD) or (kind and kind.owner == owner):
            result.kind = kind
            return "the kind"
        raise self._unknown_word(name, owner, _slots(owner, result.kind))

    def _read_attribute(self, name: tree.Name, binding: tree.Binding, owner: str, result: Options) -> str:
        word, kind = name.text, result.kind
        slots = _slots(owner, kind)
        if word == "polarity" and owner != "gap":
            result.polarity = attributes.polarity_in(binding, self._structure)
            return "the polarity"
        if word in slots:
            result.quantities[word] = Quantity(slots[word], binding)
        elif not (kind and kind.is_faulty):
            noun = f"{_NOUNS[owner]} of kind {kind.name}" if kind else _NOUNS[owner]
            raise attributes.unknown_attribute(name, noun, word, list(slots))
        return "the leak (R or g_leak)" if word in attributes.RECIPROCALS and not kind else word

    def _unknown_word(self, name: tree.Name, owner: str, slots: Mapping[str, Slot]) -> Fault:
        word, kinds = name.text, self._structure.kinds
        if word in slots:
            return Fault(name.span, "syntax", f"{word} has no value", f"write `{word} = VALUE`")
        if owner == "gap":
            message = "a gap junction has no " + ("kind" if word in kinds else "polarity or role")
            return Fault(name.span, "unknown-polarity", message, f"remove {word}")
        if word in kinds:
            message = f"{word} is a kind of {kinds[word].owner}, not of {owner}"
            return Fault(name.span, "unknown-kind", message, "remove it")
        if word in library():
            return Fault(name.span, "unknown-kind", f"no kind {word}", f"add `include {word}`")
        words = [*attributes.ROLES * (owner == "neuron"), *self._structure.polarities, UNKNOWN_POLARITY]
        remedy = did_you_mean(word, words)
        if not remedy and (close := did_you_mean(word, [STANDARD, *kinds, *library()])):
            return Fault(name.span, "unknown-kind", f"no kind {word}", close)
        remedy = remedy or f"if it is a polarity, add `polarity {word} = POTENTIAL`"
        what = "role or polarity" if owner == "neuron" else "polarity"
        return Fault(name.span, "unknown-polarity", f"no {what} {word}", remedy)


def _slots(owner: str, kind: Kind | None) -> Mapping[str, Slot]:
    if kind:
        return attributes.attributes_of_kind(kind)
    return attributes.NEURON_ATTRIBUTES if owner == "neuron" else attributes.CONNECTION_ATTRIBUTES
