"""`circuitlang lsp`."""

from typing import Annotated

import typer

import circuitlang
from circuitlang._extras import optional_library


def lsp(
    stdio: Annotated[
        bool, typer.Option("--stdio", hidden=True, help="Some editors always pass this.")
    ] = True,
) -> None:
    """Run the language server for an editor."""
    optional_library("pygls", "lsp", "the language server")
    from circuitlang._editor.server import serve

    serve(circuitlang.__version__)
