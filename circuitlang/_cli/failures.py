"""Turns whatever stops a command into a message and an exit status."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

import circuitlang

_BAD_INPUT = 2
_UNKNOWN = 3
_INTERNAL_FAULT = 70
# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def reporting_failures(command: Callable[..., None]) -> Callable[..., None]:
    """No failure may end in status 1, the default of Python and Typer, because that means `refuted`."""

    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                command(**options)
        except typer.Exit:
            raise
        except BrokenPipeError:
            _discard_output()
            raise typer.Exit(_PIPE_CLOSED) from None
        except (Exception, KeyboardInterrupt) as failure:
            if os.environ.get("CIRCUITLANG_DEBUG"):
                sys.excepthook(*sys.exc_info())
            if isinstance(failure, OSError):
                _discard_output()
            message, status = _explain(failure)
            print(message, file=sys.stderr)
            raise typer.Exit(status) from None

    return guarded


def _explain(failure: BaseException) -> tuple[str, int]:
    match failure:
        case KeyboardInterrupt():
            return "interrupted", _INTERRUPTED
        case circuitlang.ModelError():
            return str(failure), _BAD_INPUT
        case circuitlang.AnalysisError():
            return f"error: {failure}", _UNKNOWN
        case circuitlang.CircuitError() | OSError():
            return f"error: {failure}", _BAD_INPUT
        case MemoryError():
            return "error: out of memory; try fewer --jobs or narrower ranges", _UNKNOWN
    advice = "This is a fault in circuitlang. Set CIRCUITLANG_DEBUG=1 to see where it arose."
    return f"internal error: {type(failure).__name__}: {failure}\n{advice}", _INTERNAL_FAULT


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    # A diagnostic states its own place and severity.
    is_diagnostic = isinstance(message, Warning) and any(
        isinstance(a, circuitlang.Diagnostic) for a in message.args
    )
    print(message if is_diagnostic else f"warning: {message}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes standard output on exit, and would complain about the same failure again."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
