"""`circuitlang verify`."""

from functools import partial
from typing import Annotated

from typer import Option

import circuitlang
from circuitlang._cli.options import Execution, File, Output, Properties, Selection
from circuitlang._cli.output import run_analysis

Solver = Annotated[
    str,
    Option(
        "--solver", metavar="builtin|dreach", help="dreach asks an installed dReach for a second opinion."
    ),
]


def verify(
    file: File,
    *,
    property: Properties = None,
    solver: Solver = "builtin",
    selection: Selection,
    output: Output,
    execution: Execution,
) -> None:
    """Prove or refute properties over all ranges."""
    run_analysis(
        "verifying",
        output,
        partial(circuitlang.verify, file, property=property, solver=solver, **selection, **execution),
    )
