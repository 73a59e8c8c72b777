"""Declaring neurons and their connections."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from circuitlang._errors import did_you_mean
from circuitlang._semantics import attributes
from circuitlang._semantics.model import (
    UNKNOWN_POLARITY,
    Bindings,
    Connection,
    Neuron,
    Quantity,
    Slot,
    Structure,
)
from circuitlang._syntax import limits, tree
from circuitlang._syntax.faults import Fault, Report, listed


@dataclass
class Options:
    """What follows the colon of a neuron or a connection, or stands in `defaults`."""

    quantities: dict[str, Quantity] = field(default_factory=dict)
    role: str = ""
    polarity: str = ""


class Wiring:
    def __init__(self, structure: Structure, bindings: Bindings, report: Report) -> None:
        self._structure, self._bindings, self._report = structure, bindings, report
        self._defaults = Options()

    def set_defaults(self, options: Iterable[tree.Option]) -> None:
        self._defaults = self._read(options, "a neuron", attributes.NEURON_ATTRIBUTES)

    def add_neuron(self, name: tree.Name, statement: tree.Neurons) -> None:
        if len(self._structure.neurons) >= limits.NEURONS:
            message = f"there are more neurons than the limit of {limits.NEURONS:,}"
            self._report.error(Fault(name.span, "limit", message, "model a part of the circuit"))
            self._report.raise_errors()
        own = self._read(statement.options, "a neuron", attributes.NEURON_ATTRIBUTES)
        self._structure.neurons[name.text] = Neuron(name.text, own.role or self._defaults.role, name.span)
        at_rest = Quantity(attributes.NEURON_ATTRIBUTES["V"], tree.Name(name.span, f"{name.text}.V_eq"))
        for options in (Options({"V": at_rest}), self._defaults, own):
            self._apply(name.text, options)

    def add_connection(self, statement: tree.Connection) -> None:
        is_gap = statement.keyword == "gap"
        ends = (statement.sender, statement.receiver)
        missing = [end for end in ends if end.text not in self._structure.neurons]
        for end in missing:
            self._report.error(attributes.unknown_neuron(end, end.text, self._structure))
        owner = "a gap junction" if is_gap else "a synapse"
        options = self._read(statement.options, owner, attributes.CONNECTION_ATTRIBUTES)
        span = statement.sender.span.through(statement.receiver.span)
        sender, receiver = statement.sender.text, statement.receiver.text
        connection = Connection("gap" if is_gap else "synapse", sender, receiver, _count(statement), span)
        if missing:
            return
        if is_gap and sender == receiver:
            message = f"a gap junction from {sender} to itself carries no current"
            raise Fault(span, "self-junction", message, "remove it, or check the names")
        if earlier := find_connection(connection.name, self._structure):
            remedy = "keep one line: a junction joins both ways" if is_gap else "add the counts on one line"
            message = f"{statement.keyword} {span.brief} is already declared on line {earlier.span.line}"
            raise Fault(span, "duplicate", message, remedy)
        self._structure.connections[connection.name] = connection
        self._apply(connection.name, options)

    def _apply(self, owner: str, options: Options) -> None:
        for attribute, quantity in options.quantities.items():
            attributes.bind_attribute(self._bindings, owner, attribute, quantity)
        if options.polarity:
            self._bindings.polarities[f"{owner}.polarity"] = options.polarity

    def _read(self, options: Iterable[tree.Option], owner: str, slots: Mapping[str, Slot]) -> Options:
        result = Options()
        roles = attributes.ROLES if owner == "a neuron" else ()
        polarities = [*self._structure.polarities, UNKNOWN_POLARITY] if owner != "a gap junction" else []
        given: set[str] = set()
        for option in options:
            word, binding = option.name.text, option.binding
            with self._report.collecting():
                if binding is None and word in roles:
                    subject, result.role = "the role", word
                elif binding is None and word in polarities:
                    subject, result.polarity = "the polarity", word
                elif binding is None:
                    raise _unknown_word(option.name, owner, slots, [*roles, *polarities])
                elif word == "polarity" and polarities:
                    subject = "the polarity"
                    result.polarity = attributes.polarity_in(binding, self._structure)
                elif word in slots:
                    subject = "the leak (R or g_leak)" if word in attributes.RECIPROCALS else word
                    result.quantities[word] = Quantity(slots[word], binding)
                else:
                    raise attributes.unknown_attribute(option.name, owner, word, list(slots))
                if subject in given:
                    raise Fault(option.span, "duplicate", f"{subject} is given twice", "remove one of them")
                given.add(subject)
        return result


def find_connection(name: str, structure: Structure) -> Connection | None:
    """A synapse `A->B`, or a gap junction under either of `A--B` and `B--A`."""
    mirrored = "--".join(reversed(name.split("--")))
    return structure.connections.get(name) or structure.connections.get(mirrored)


def check_completeness(structure: Structure, bindings: Bindings, report: Report) -> None:
    """Each neuron has the attributes that its equation, and those of its targets, read."""
    needed = {f"{neuron}.{each}": "" for neuron in structure.neurons for each in ("C", "R", "V_leak")}
    for connection in structure.connections.values():
        names = [bindings.conductance_name(connection, connection.receiver)]
        if connection.kind == "gap":
            names.append(bindings.conductance_name(connection, connection.sender))
        else:
            sender = connection.sender
            names += [f"{sender}.k", f"{sender}.V_range", bindings.polarity_name(connection)]
        for name in names:
            needed.setdefault(name, connection.name)
    missing: dict[str, list[str]] = {}
    for name, user in needed.items():
        neuron, _, attribute = name.partition(".")
        if name not in bindings.quantities and name not in bindings.polarities:
            missing.setdefault(neuron, []).append(f"{attribute} (for {user})" if user else attribute)
        elif bindings.polarities.get(name) == UNKNOWN_POLARITY and len(structure.polarities) < 2:
            message = f"{name} is unknown, but the file declares fewer than two polarities to choose from"
            remedy = "declare each as `polarity NAME = POTENTIAL`"
            report.error(Fault(structure.connections[user].span, "unknown-polarity", message, remedy))
    for neuron, lacking in missing.items():
        message = f"{neuron} has no {listed(lacking, 'or')}"
        remedy = "give it on this line, or for all neurons in `defaults { ... }`"
        report.error(Fault(structure.neurons[neuron].span, "missing-attribute", message, remedy))


def _count(statement: tree.Connection) -> Fraction:
    count = statement.count
    if not isinstance(count, tree.Number) or count.unit or count.value > 10**9:
        message = f"a count is a plain number from 0 to 1e9, which `{count.span.brief}` is not"
        remedy = "give the strength of each contact as `, g = CONDUCTANCE`"
        if isinstance(count, tree.Sum) and count.negated == (True,):
            message = "a count cannot be negative"
            remedy = "the sign of a synapse comes from its polarity; a gap junction has none"
        raise Fault(count.span, "count", message, remedy)
    return count.value


def _unknown_word(name: tree.Name, owner: str, slots: Mapping[str, Slot], words: list[str]) -> Fault:
    if name.text in slots:
        return Fault(name.span, "syntax", f"{name.text} has no value", f"write `{name.text} = VALUE`")
    if not words:
        return Fault(name.span, "unknown-polarity", f"{owner} has no polarity or role", f"remove {name.text}")
    remedy = did_you_mean(name.text, words) or f"if it is a polarity, add `polarity {name.text} = POTENTIAL`"
    kinds = "role or polarity" if owner == "a neuron" else "polarity"
    return Fault(name.span, "unknown-polarity", f"no {kinds} {name.text}", remedy)
