"""Prints Tables I and II of Islam et al. (2016) as circuitlang finds them, beside the paper's values."""

import csv
import sys
import tempfile

from measuring import ROOT, Figure, Run, report, run_command

from circuitlang._api.results.document import Table

TITLES = {"uniform": "Table I, g_gap uniform", "normal": "Table II, g_gap normal"}
GROUPS = ["control", "no_PLM", "no_ALM_AVM", "no_ALM_DVA", "no_AVM_PVC", "no_AVM_PLM"]
RESPONSES = ["REV", "NR", "F_ACC", "F_DEC", "FWD", "B_ACC", "B_DEC"]
SAMPLES = 200_000
UNLISTED = {"reference": 0.0, "paper": 0.015}


def expected_values() -> dict[tuple[str, str, str], dict[str, float]]:
    lines = (ROOT / "tests" / "data" / "tap_withdrawal_populations.csv").read_text().splitlines()
    return {
        (row["scenario"], row["ablation"], row["property"]): {key: float(row[key]) for key in UNLISTED}
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    }


def estimate(scenario: str, options: str, cache: str) -> Run:
    selection = f"--scenario {scenario} --ablation {','.join(GROUPS)} --property {','.join(RESPONSES)}"
    return run_command(f"estimate tap_withdrawal {selection} --seed 0 {options}".split(), cache)


def main() -> int:
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (estimate("uniform", "--width 0.1", cache) for _ in range(2))
        runs = {scenario: estimate(scenario, f"--samples {SAMPLES}", cache) for scenario in TITLES}
    found = {
        (scenario, row["ablation"], row["property"]): row["probability"]
        for scenario, run in runs.items()
        for row in run.output["results"]
    }
    expected = dict.fromkeys(found, UNLISTED) | expected_values()
    for scenario, title in TITLES.items():
        cells = {group: [(scenario, group, name) for name in RESPONSES] for group in GROUPS}
        rows = [
            [group, *(f"{found[key]:.3f} ({expected[key]['paper']:.3f})" for key in keys)]
            for group, keys in cells.items()
        ]
        print(f"{title}: ours (the paper's)\n\n{Table(['group', *RESPONSES], rows).text()}\n")
    gaps = {source: max(abs(found[key] - expected[key][source]) for key in found) for source in UNLISTED}
    figures = [
        Figure("cells", len(found), at_least=84),
        Figure("largest distance from the reference", gaps["reference"], at_most=0.015),
        Figure("largest distance from the paper", gaps["paper"], at_most=0.05),
        Figure("one table to within 0.05, whole command, warm cache (s)", warm.seconds),
        Figure("added by a cold build (s)", cold.seconds - warm.seconds),
        Figure(f"one table with {SAMPLES:,} samples a group (s)", runs["uniform"].seconds),
        Figure("peak memory (MB)", runs["uniform"].peak_megabytes),
    ]
    return report("The response probabilities of the tap-withdrawal circuit", figures)


if __name__ == "__main__":
    sys.exit(main())
