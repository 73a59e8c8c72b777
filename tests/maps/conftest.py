import pytest
from interface.conftest import cli, decay, pair

__all__ = ["cli", "decay", "pair"]


@pytest.fixture
def disc(tmp_path):
    """x ends at a^2 + b^2, so `inside` holds on a quarter of the unit disc."""
    path = tmp_path / "disc.circ"
    path.write_text(
        """model disc
        param a in [0, 1]
        param b in [0, 1]
        state x = 0
        x' = a^2 + b^2
        horizon 1
        property inside: x at 1 < 1
        property far: x at 1 > 1.5
        scenario thin { b in [0, 0.5] }
        """
    )
    return path
