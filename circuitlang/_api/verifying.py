"""`verify`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from circuitlang._analysis.verification import verify_system
from circuitlang._api.execution import Execution, Progress
from circuitlang._api.model import Model, ModelLike
from circuitlang._api.names import Names, Settings
from circuitlang._api.results.verification import Outcome, Verification
from circuitlang._api.variants import Variant, in_case, select_properties, select_variants, title_of
from circuitlang._errors import UsageError
from circuitlang._ir.system import System
from circuitlang._runtime.control import Control
from circuitlang._runtime.verification import Decision

_Solver = Callable[[System, Sequence[str], str, Control], Iterable[Decision]]


def verify(
    model: ModelLike,
    *,
    property: Names = None,
    scenario: str | None = None,
    ablation: Names = None,
    ablate: Names = None,
    set: Settings = None,
    solver: str = "builtin",
    backend: str | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Decides each property (all by default) for every value in the ranges and every unknown polarity.

    `proved` and `refuted` are theorems about the model. What is not settled by the timeout is `unknown`.
    With `solver="dreach"`, the verdicts are those of an installed dReach on the exported model.
    """
    if solver not in ("builtin", "dreach"):
        raise UsageError(f"no solver {solver}; choose builtin or dreach")
    variants = select_variants(model, scenario, ablation, ablate, set)
    names, notes = select_properties(variants, property)
    solve: _Solver = _dreach(variants[0].model) if solver == "dreach" else verify_system
    execution = Execution.start(backend, jobs, timeout, seed, progress)
    outcomes = [
        outcome
        for variant, share in execution.over(variants)
        for outcome in _decide(variant, names[variant.name], solve, share)
    ]
    return Verification(title_of(variants), tuple(outcomes), execution.backend, tuple(notes), solver)


def _dreach(model: Model) -> _Solver:
    from circuitlang._api.exporting import refusals_as_errors
    from circuitlang._export.dreach import decide_with_dreach, find_dreach

    program = find_dreach()

    def solve(system: System, names: Sequence[str], backend: str, control: Control) -> list[Decision]:
        with refusals_as_errors(model):
            return [decide_with_dreach(program, system, name, backend, control) for name in names]

    return solve


def _decide(
    variant: Variant, names: Sequence[str], solve: _Solver, execution: Execution
) -> Iterator[Outcome]:
    """A property is proved if it is in every polarity case, and refuted if it is in any."""
    outcomes = {name: Outcome(name, variant.name, "proved", cells=0) for name in names}
    for case, share in execution.over(variant.cases):
        open_names = [name for name in names if outcomes[name].verdict != "refuted"]
        if not open_names:
            break
        system = variant.system_of(case)
        units = {quantity.name: quantity.unit for quantity in system.uncertain}
        decisions = solve(system, open_names, share.backend, share.control)
        for name, decision in zip(open_names, decisions, strict=True):
            outcome = replace(outcomes[name], cells=outcomes[name].cells + decision.cells)
            if decision.verdict == "refuted":
                point: dict[str, float | str] = {**(decision.counterexample or {}), **case}
                replay = variant.command("simulate", point, "--property", name)
                outcome = Outcome(name, variant.name, "refuted", outcome.cells, point, replay, _units=units)
            elif decision.verdict != "proved" and outcome.verdict == "proved":
                outcome = replace(outcome, verdict="unknown", reason=in_case(case, decision.reason))
            outcomes[name] = outcome
    yield from outcomes.values()
