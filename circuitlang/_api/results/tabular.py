"""Results that are rows, and so can be written as CSV."""

import csv
import io
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

from circuitlang._api.results.base import PlottableResult
from circuitlang._files import PathLike, write_whole


class TabularResult(PlottableResult):
    @abstractmethod
    def _records(self) -> Iterable[Mapping[str, Any]]:
        """Flat rows, by column."""

    def to_csv(self, path: PathLike | None = None) -> str:
        """What `--csv` writes, also saved if a path is given. A missing number is an empty cell."""
        records = [{k: v for k, v in record.items() if v == v} for record in self._records()]
        columns = dict.fromkeys(column for record in self._records() for column in record)
        text = io.StringIO()
        writer = csv.DictWriter(text, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
        if path is not None:
            write_whole(path, text.getvalue())
        return text.getvalue()
