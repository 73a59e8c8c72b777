"""The libraries that only an extra installs."""

from importlib import import_module
from types import ModuleType

from circuitlang._errors import UsageError


def optional_library(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise UsageError(f"{purpose} needs an extra: pip install 'circuitlang[{extra}]'") from None
