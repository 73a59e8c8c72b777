"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

import circuitlang
from circuitlang._cli.check import check
from circuitlang._cli.examples import examples
from circuitlang._cli.failures import reporting_failures
from circuitlang._cli.options import with_option_groups
from circuitlang._cli.reach import reach
from circuitlang._cli.show import show
from circuitlang._cli.simulate import simulate
from circuitlang._cli.verify import verify

_COMMANDS: dict[str, Callable[..., None]] = {
    "check": check,
    "show": show,
    "simulate": simulate,
    "reach": reach,
    "verify": verify,
    "examples": examples,
}


def build_application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Help set by Rich takes twice as long to appear.
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_circuitlang)
    for name, command in _COMMANDS.items():
        application.command(name)(reporting_failures(with_option_groups(command)))
    return application


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"circuitlang {circuitlang.__version__}")
        raise typer.Exit


def _circuitlang(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Prove what a neural circuit, or any ODE model, does for every parameter value.

    Exit status: 0 done or all proved, 1 something refuted, 2 bad input, 3 something unknown.
    """
