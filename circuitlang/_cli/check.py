"""`circuitlang check`."""

import circuitlang
from circuitlang._cli.options import File, Json, Selection
from circuitlang._cli.output import print_result


def check(file: File, selection: Selection, json: Json = False) -> None:
    """Report every error in a file, or list what it defines."""
    print_result(circuitlang.check(file, **selection), json=json)
