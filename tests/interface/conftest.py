import json
import shlex
from dataclasses import dataclass

import pytest
from typer.testing import CliRunner

from circuitlang._cli.application import build_application


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        words = shlex.split(line.removeprefix("circuitlang "))
        result = CliRunner().invoke(build_application(), words, catch_exceptions=False)
        return Finished(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def decay(tmp_path):
    """x = exp(-t / tau) mV, so that every answer is known in closed form."""
    path = tmp_path / "decay.circ"
    path.write_text(
        """model decay
        param tau in [1 ms, 2 ms]
        state x = 1 mV
        x' = -x / tau
        horizon 4 ms
        let twice = 2 * x
        let last = x at 4 ms
        property positive: always x > 0 mV
        property fast: last < 0.1 mV
        """
    )
    return path


@pytest.fixture
def blow_up(tmp_path):
    """x = 1 / (1 - t)."""
    path = tmp_path / "blow_up.circ"
    path.write_text("model blow_up\nstate x = 1\nx' = x^2\nhorizon 2\nproperty positive: x at 2 > 0\n")
    return path


@pytest.fixture
def pair(tmp_path):
    """A drives B, up or down according to a polarity that is unknown."""
    path = tmp_path / "pair.circ"
    path.write_text(
        """circuit pair
        defaults {
          C = 10 pF
          R = 1 GOhm
          V_leak = -35 mV
          g_syn = 1 nS
          V_range = 35 mV
          k = -4.3944
        }
        polarity excitatory = 0 mV
        polarity inhibitory = -70 mV
        neuron A: sensory, unknown
        neuron B: motor
        synapse A -> B: 1
        stimulus touch: 20 pA into A from 0 ms to 20 ms
        horizon 20 ms
        ablation no_B: B
        property responds: A.V at 20 ms > -30 mV
        property follows: B.V at 20 ms > -35 mV
        """
    )
    return path
