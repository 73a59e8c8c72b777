"""A language and compiler for neural circuits: prove what a circuit does for every parameter value.

Each command of the command line is a function here, with the same name and options:

    model = circuitlang.load("my_circuit.circ")
    print(circuitlang.verify(model))
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from circuitlang._api.bundled import Example, examples
    from circuitlang._api.checking import check
    from circuitlang._api.estimating import estimate
    from circuitlang._api.exporting import export
    from circuitlang._api.importing import import_
    from circuitlang._api.mapping import map
    from circuitlang._api.model import Model, load, loads
    from circuitlang._api.reaching import reach
    from circuitlang._api.reporting import report
    from circuitlang._api.results.base import Result
    from circuitlang._api.results.equations import Derivation, Equations
    from circuitlang._api.results.estimation import Estimate, Estimation
    from circuitlang._api.results.export import Export
    from circuitlang._api.results.importing import Import
    from circuitlang._api.results.mapping import Box, ParameterMap, PropertyMap
    from circuitlang._api.results.reachability import Reachability, Tube
    from circuitlang._api.results.report import Report
    from circuitlang._api.results.screening import Candidate, Influence, ParameterRanking, Response, Screening
    from circuitlang._api.results.simulation import Simulation, Trajectory
    from circuitlang._api.results.summary import Summary
    from circuitlang._api.results.verification import Outcome, Verification
    from circuitlang._api.screening import screen
    from circuitlang._api.showing import show
    from circuitlang._api.simulating import simulate
    from circuitlang._api.symbolic import from_sympy
    from circuitlang._api.verifying import verify
    from circuitlang._errors import AnalysisError, CircuitError, Diagnostic, ModelError, UsageError

__version__ = "0.1.0"

__all__ = [
    "AnalysisError",
    "Box",
    "Candidate",
    "CircuitError",
    "Derivation",
    "Diagnostic",
    "Equations",
    "Estimate",
    "Estimation",
    "Example",
    "Export",
    "Import",
    "Influence",
    "Model",
    "ModelError",
    "Outcome",
    "ParameterMap",
    "ParameterRanking",
    "PropertyMap",
    "Reachability",
    "Report",
    "Response",
    "Result",
    "Screening",
    "Simulation",
    "Summary",
    "Trajectory",
    "Tube",
    "UsageError",
    "Verification",
    "check",
    "estimate",
    "examples",
    "export",
    "from_sympy",
    "import_",
    "load",
    "loads",
    "map",
    "reach",
    "report",
    "screen",
    "show",
    "simulate",
    "verify",
]

# Names are imported on first use, so that `--help` and `check` do not wait for NumPy and SymPy.
_NAMES_BY_MODULE = {
    "_api.bundled": ("Example", "examples"),
    "_api.checking": ("check",),
    "_api.estimating": ("estimate",),
    "_api.exporting": ("export",),
    "_api.importing": ("import_",),
    "_api.mapping": ("map",),
    "_api.model": ("Model", "load", "loads"),
    "_api.reaching": ("reach",),
    "_api.reporting": ("report",),
    "_api.results.base": ("Result",),
    "_api.results.equations": ("Derivation", "Equations"),
    "_api.results.estimation": ("Estimate", "Estimation"),
    "_api.results.export": ("Export",),
    "_api.results.importing": ("Import",),
    "_api.results.mapping": ("Box", "ParameterMap", "PropertyMap"),
    "_api.results.reachability": ("Reachability", "Tube"),
    "_api.results.report": ("Report",),
    "_api.results.screening": ("Candidate", "Influence", "ParameterRanking", "Response", "Screening"),
    "_api.results.simulation": ("Simulation", "Trajectory"),
    "_api.results.summary": ("Summary",),
    "_api.results.verification": ("Outcome", "Verification"),
    "_api.screening": ("screen",),
    "_api.showing": ("show",),
    "_api.simulating": ("simulate",),
    "_api.symbolic": ("from_sympy",),
    "_api.verifying": ("verify",),
    "_errors": ("AnalysisError", "CircuitError", "Diagnostic", "ModelError", "UsageError"),
}

if not TYPE_CHECKING:  # A type checker that saw `__getattr__` would accept any misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
