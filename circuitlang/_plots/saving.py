"""Writing figures to files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from circuitlang._errors import UsageError
from circuitlang._files import PathLike, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture_format(path: PathLike) -> str:
    extension = Path(path).suffix.lower().removeprefix(".")
    if extension not in ("png", "svg", "pdf"):
        raise UsageError(f"cannot tell the picture format of {path}; end its name in .png, .svg or .pdf")
    return extension


def render_figure(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    write_whole(path, render_figure(figure, picture_format(path)))
