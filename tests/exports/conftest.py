from interface.conftest import cli

__all__ = ["cli"]
