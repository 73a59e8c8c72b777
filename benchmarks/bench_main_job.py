"""The main job: prove reversal over the whole box of the three sensors' gap conductances."""

import statistics
import subprocess
import sys
import tempfile
import timeit

from measuring import Figure, report, run_command
from unit import seconds_per_solve

COMMAND = "verify circuits/tap_withdrawal.circ --scenario sensors --property reversal --backend native"
WARM_RUNS = 5


def main() -> int:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = runs = [run_command(COMMAND.split(), cache) for _ in range(1 + WARM_RUNS)]
        small = [run_command(["verify", "logistic"], cache).seconds for _ in range(1 + WARM_RUNS)]
    help_command = [sys.executable, "-m", "circuitlang", "--help"]
    help_seconds = timeit.repeat(lambda: subprocess.check_output(help_command), number=1, repeat=WARM_RUNS)
    rows = [run.output["results"][0] for run in runs]
    if any(row["verdict"] != "proved" for row in rows):
        sys.exit(f"reversal was not proved: {rows}")
    unit = seconds_per_solve()
    warm_seconds = statistics.median(run.seconds for run in warm)
    figures = [
        Figure("one LSODA solve (ms)", unit * 1e3),
        Figure("cells", max(row["cells"] for row in rows), at_most=5000),
        Figure("whole command, warm cache (s)", warm_seconds),
        Figure("whole command, warm cache (LSODA solves)", warm_seconds / unit, at_most=700),
        Figure("added by a cold build (s)", cold.seconds - warm_seconds, at_most=10),
        Figure("peak memory (MB)", max(run.peak_megabytes for run in runs), at_most=500),
        Figure("start-up: --help (s)", statistics.median(help_seconds), at_most=0.2),
        Figure("start-up: warm verify of `logistic` (s)", statistics.median(small[1:]), at_most=1),
    ]
    return report(f"circuitlang {COMMAND}", figures)


if __name__ == "__main__":
    sys.exit(main())
