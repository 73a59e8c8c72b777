"""Verdicts on a system's properties."""

from collections.abc import Iterator, Sequence

from circuitlang._analysis.preparation import prepare, require_bounded
from circuitlang._ir.system import System
from circuitlang._runtime.control import Control
from circuitlang._runtime.verification import Decision, decide


def verify_system(
    system: System, names: Sequence[str], backend: str, control: Control, euclidean: bool = False
) -> Iterator[Decision]:
    require_bounded(system)
    problem = prepare(system, backend, properties=names, euclidean=euclidean)
    for name in names:
        yield decide(problem, name, control)
