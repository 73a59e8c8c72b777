"""Where the grammars, templates and bundled circuits are."""

from pathlib import Path
from typing import Literal


def resource_folder(name: Literal["grammars", "circuits", "codegen_templates"]) -> Path:
    """A wheel carries the folders inside the package; a checkout keeps them beside it."""
    package = Path(__file__).parent
    packaged = package / "_data" / name
    return packaged if packaged.is_dir() else package.parent / name
