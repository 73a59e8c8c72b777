"""`circuitlang lsp`."""

from importlib.util import find_spec
from typing import Annotated

import typer

import circuitlang


def lsp(
    stdio: Annotated[
        bool, typer.Option("--stdio", hidden=True, help="Some editors always pass this.")
    ] = True,
) -> None:
    """Run the language server for an editor."""
    if find_spec("pygls") is None:
        raise circuitlang.UsageError("the language server needs pygls: pip install 'circuitlang[lsp]'")
    from circuitlang._editor.server import serve

    serve(circuitlang.__version__)
