"""Programs as C functions. Their numbers go in a table, so that new values need no new build."""

from collections.abc import Mapping
from dataclasses import dataclass

from circuitlang._codegen.program import Arithmetic, Program, Statement
from circuitlang._codegen.templates import render
from circuitlang._runtime.problem import GROUPS

_STATEMENTS_PER_PART = 250
"""A compiler's time grows faster than the length of a function."""


@dataclass(frozen=True)
class _Function:
    name: str
    arithmetic: Arithmetic
    slots: int
    parts: list[list[str]]


def print_c(programs: Mapping[str, Program]) -> tuple[str, list[float]]:
    """The source, and the table of numbers that each of its functions takes."""
    printer = _Printer()
    functions = []
    for name, program in programs.items():
        for arithmetic in program.arithmetics:
            lines = [printer.line(statement, arithmetic) for statement in program.statements]
            parts = [lines[k : k + _STATEMENTS_PER_PART] for k in range(0, len(lines), _STATEMENTS_PER_PART)]
            functions.append(_Function(f"{name}_{arithmetic}", arithmetic, max(program.slots, 1), parts))
    return render("native/programs.c.j2", functions=functions, operands=printer.operands), printer.numbers


class _Printer:
    def __init__(self) -> None:
        self.numbers: list[float] = []
        self.operands: list[int] = []

    def line(self, statement: Statement, arithmetic: Arithmetic) -> str:
        kind, target, slots, detail = statement
        first = len(self.numbers)
        if kind == "constant":
            self.numbers += detail
        elif kind == "sum":
            self.numbers += [detail[0], *detail[1]]
        if arithmetic == "values":
            return self._on_values(statement, first)
        # The other arithmetics are calls into the runtime, which act on slots.
        prefix = f"{arithmetic}_{kind}(r, {target}"
        if kind == "sum":
            self.operands += slots
            return f"{prefix}, {len(slots)}, operands + {len(self.operands) - len(slots)}, k + {first});"
        if kind == "constant":
            return f"{prefix}, k + {first});"
        if kind == "product":
            return f"{prefix}, {slots[0]}, {slots[1]});"
        if kind == "input":
            return f"{prefix}, in, {GROUPS.index(detail[0])}, {detail[1]});"
        if kind == "output":
            return f"{arithmetic}_output(r, {slots[0]}, out, {detail});"
        return f"{arithmetic}_{detail}(r, {target}, {slots[0]});"

    def _on_values(self, statement: Statement, first: int) -> str:
        kind, target, slots, detail = statement
        if kind == "output":
            return f"out[{detail}] = r[{slots[0]}];"
        if kind == "input":
            value = f"in[{GROUPS.index(detail[0])}][{detail[1]}]"
        elif kind == "constant":
            value = f"splat(k[{first}] / 2 + k[{first + 1}] / 2)"
        elif kind == "product":
            value = f"r[{slots[0]}] * r[{slots[1]}]"
        elif kind == "apply":
            value = f"values_{detail}(r[{slots[0]}])"
        else:
            value = " + ".join(
                [f"k[{first}]", *(f"k[{first + n}] * r[{slot}]" for n, slot in enumerate(slots, 1))]
            )
        return f"r[{target}] = {value};"
