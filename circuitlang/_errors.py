"""The errors that circuitlang raises, and the diagnostics that they carry."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


class CircuitError(Exception):
    """The root of every error that circuitlang raises on purpose."""


class UsageError(CircuitError):
    """An option is wrong: an unknown scenario, a setting in the wrong unit, a missing file."""


class AnalysisError(CircuitError):
    """A valid model could not be analysed, for example because its solution blows up."""


@dataclass(frozen=True)
class Diagnostic:
    """One fault in a model, with its place and what to do about it."""

    severity: Literal["error", "warning"]
    code: str
    """A stable name for the kind of fault, such as `unknown-neuron`."""
    message: str
    remedy: str = ""
    file: str = ""
    line: int = 0
    """Counted from 1, like `column`; 0 where the fault has no one place."""
    column: int = 0
    excerpt: str = ""
    """The offending line, and under it a line of carets."""

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{self.column}" if self.line else self.file
        lines = [f"{place}: {self.severity}: {self.message}".removeprefix(": ")]
        lines += [f"    {line}" for line in self.excerpt.splitlines()]
        if self.remedy:
            lines.append(f"  {self.remedy}")
        return "\n".join(lines)


class ModelError(CircuitError):
    """A model is not valid. `diagnostics` holds every error that was found."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def did_you_mean(name: str, candidates: Iterable[str]) -> str:
    """`did you mean AVA?` for the candidate closest to `name`, or "" if none is close."""
    folded = name.casefold()[:100]
    matcher = difflib.SequenceMatcher(b=folded)
    best, best_score = "", 0.59
    for candidate in sorted(candidates):
        matcher.set_seq1(candidate.casefold())
        if candidate != name and matcher.quick_ratio() > best_score and matcher.ratio() > best_score:
            best, best_score = candidate, matcher.ratio()
    return f"did you mean {best}?" if best else ""
