"""The circuits that come with the package."""

from dataclasses import dataclass
from pathlib import Path

from circuitlang._resources import resource_folder


@dataclass(frozen=True)
class Example:
    """A bundled circuit. `load` and every command accept its name in place of a path."""

    name: str
    path: Path

    @property
    def text(self) -> str:
        return self.path.read_text(encoding="utf-8")

    @property
    def description(self) -> str:
        """The file's first comment line."""
        comments = (line.lstrip("# ").rstrip() for line in self.text.splitlines() if line.startswith("#"))
        return next(comments, "")


def examples() -> dict[str, Example]:
    """The bundled circuits, by name."""
    return {
        path.stem: Example(path.stem, path) for path in sorted(resource_folder("circuits").glob("*.circ"))
    }
