"""`circuitlang report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import circuitlang
from circuitlang._cli.options import Execution, File, Json, Properties, Selection
from circuitlang._cli.output import print_result
from circuitlang._cli.progress import progress_bar

Page = Annotated[Path, Option("--output", "-o", metavar="FILE", help="The HTML page to write.")]


def report(
    file: File,
    *,
    output: Page,
    property: Properties = None,
    selection: Selection,
    json: Json = False,
    execution: Execution,
) -> None:
    """Put every analysis on one self-contained HTML page.

    Each analysis has 20 seconds, or its share of --timeout.
    """
    with progress_bar("reporting") as progress:
        result = circuitlang.report(
            file, output=output, property=property, progress=progress, **selection, **execution
        )
    print_result(result, json=json)
