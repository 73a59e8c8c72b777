"""What the commands that sample have in common."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from circuitlang._api.results.tabular import TabularResult

Csv = Annotated[Path | None, Option("--csv", metavar="FILE", help="Also write the rows as CSV.")]
StepTolerance = Annotated[
    float | None,
    Option(
        "--tolerance", metavar="FRACTION", help="The relative error of one time step. The default is 1e-4."
    ),
]


def saving_csv(
    path: Path | None, analyse: Callable[..., TabularResult], file: str, *tables: Path | None
) -> Callable[..., TabularResult]:
    """`analyse` on the model in `file`. The rows may replace neither that nor the `tables` that it reads."""

    def analyse_and_save(**options: Any) -> TabularResult:
        from circuitlang._api.model import as_model
        from circuitlang._files import require_writable

        model = as_model(file)
        if path is not None:
            require_writable(path, [*model._paths, *filter(None, tables)])
        result = analyse(model, **options)
        if path is not None:
            result.to_csv(path)
        return result

    return analyse_and_save
