from interface.conftest import cli, pair

__all__ = ["cli", "pair"]
