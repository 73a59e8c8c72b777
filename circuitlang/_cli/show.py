"""`circuitlang show`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import circuitlang
from circuitlang._cli.options import File, Json, Selection
from circuitlang._cli.output import print_result, print_text

Parts = Annotated[
    list[str] | None,
    Option("--part", metavar="NAME", help="Only this: ode, jacobian, parameters or equilibrium. Repeatable."),
]
By = Annotated[
    list[str] | None,
    Option(
        "--by",
        metavar="NAME",
        help="Differentiate by this parameter. Repeatable. The default is the uncertain ones, or else all.",
    ),
]
Latex = Annotated[bool, Option("--latex", help="Print LaTeX, for a document that uses amsmath.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Also draw the wiring, as a .png, .svg or .pdf.")
]


def show(
    file: File,
    selection: Selection,
    part: Parts = None,
    by: By = None,
    latex: Latex = False,
    json: Json = False,
    plot: Plot = None,
) -> None:
    """Print the ODE, Jacobians, parameters and equilibrium."""
    if latex and json:
        raise circuitlang.UsageError("choose one of --latex and --json")
    equations = circuitlang.show(file, part=part, by=by, **selection)
    if plot:
        equations.plot(plot)
    if latex:
        print_text(equations.to_latex())
    else:
        print_result(equations, json=json)
