"""`circuitlang verify`."""

from functools import partial

import circuitlang
from circuitlang._cli.options import Execution, File, Output, Properties, Selection
from circuitlang._cli.output import run_analysis


def verify(
    file: File, *, property: Properties = None, selection: Selection, output: Output, execution: Execution
) -> None:
    """Prove or refute properties over all ranges."""
    run_analysis(
        "verifying", output, partial(circuitlang.verify, file, property=property, **selection, **execution)
    )
