"""`estimate` as a user meets it."""

import csv
import math
import tracemalloc
from pathlib import Path

import pytest

import circuitlang

RATES = """model rates
param rate ~ uniform(0, 2)
state x = 1
x' = -rate * x
horizon 1
property slow: x at 1 > 0.5
property fast: x at 1 <= 0.5
scenario ranged { rate in [0, 2] }
scenario fixed { rate = 1 }
"""
SLOW = math.log(2) / 2
RESPONSES = ["REV", "NR", "F_ACC", "F_DEC", "FWD", "B_ACC", "B_DEC"]


@pytest.fixture
def rates(tmp_path):
    path = tmp_path / "rates.circ"
    path.write_text(RATES)
    return path


@pytest.mark.parametrize("certify", [False, True])
def test_every_way_of_judging_counts_the_same_samples(rates, backend, certify):
    slow, fast = circuitlang.estimate(rates, samples=600, seed=5, backend=backend, certify=certify).results
    assert slow.successes == circuitlang.estimate(rates, samples=600, seed=5).results[0].successes
    assert (slow.samples, slow.successes + fast.successes) == (600, 600)
    assert slow.interval[0] < SLOW < slow.interval[1]


@pytest.mark.parametrize("options", [{}, {"at_least": 0.33}, {"certify": True, "width": 0.1}])
def test_a_seed_gives_one_answer_for_any_number_of_jobs(rates, options):
    first, *others = (
        circuitlang.estimate(rates, seed=7, jobs=jobs, **options).to_dict() for jobs in (1, 2, 5)
    )
    assert others == [first, first]


def test_a_fresh_seed_is_reported_and_repeats_the_run(rates):
    first = circuitlang.estimate(rates)
    assert circuitlang.estimate(rates, seed=first.seed).results == first.results


def test_memory_does_not_grow_with_the_samples(rates):
    peaks = []
    for samples in (10, 100_000, 400_000):
        tracemalloc.start()
        circuitlang.estimate(rates, samples=samples, jobs=1, seed=0, tolerance=0.01)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 290_000


@pytest.mark.parametrize("options", ["", "--certify", "--backend numpy"])
def test_lost_samples_are_counted_and_explained(cli, options):
    """The logarithm is undefined for a quarter of the samples, and positive for another."""
    Path("m.circ").write_text(
        "model m\nparam a ~ uniform(-0.5, 1.5)\nstate x = 0\nx' = log(a)\nhorizon 1\nproperty p: x at 1 > 0"
    )
    done = cli(f"estimate m.circ --samples 40 --seed 1 --json {options}")
    [row], [note] = done.json["results"], done.json["notes"]
    assert (done.status, row["samples"]) == (3, 40)
    assert 3 < row["undecided"] < 20
    assert row["interval"][0] < 0.25 < 0.5 < row["interval"][1]
    assert "log(a) on line 4" in note
    assert "`log(a)` is undefined" in cli(note.splitlines()[-1].strip()).err


@pytest.mark.parametrize("certify", [False, True])
def test_samples_that_blow_up_leave_the_others_alone(certify):
    """x = 1 / (1/a - t) lasts until t = 1 only if a < 1, and then ends above 1 if a > 1/2."""
    model = circuitlang.loads(
        "model m\nparam a ~ uniform(0, 1.2)\nstate x = a\nx' = x^2\nhorizon 1\n"
        "property ends_high: x at 1 > 1\nproperty middling: 0.5 < a < 1\nproperty doomed: a > 1"
    )
    result = circuitlang.estimate(model, samples=20, seed=0, certify=certify)
    high, middling, doomed = result.results
    assert high.successes == middling.successes > 0
    assert high.undecided == doomed.successes > 0
    assert "x blows up" in result.notes[0]


@pytest.mark.parametrize("method", ["bayes-factor", "sprt", "lai"])
def test_a_test_exits_with_its_decision(cli, rates, method):
    line = f"estimate {rates} --property slow --seed 2 --method {method} --at-least"
    accepted, rejected, cut = cli(f"{line} 0.25"), cli(f"{line} 0.45"), cli(f"{line} 0.35 --samples 2")
    assert (accepted.status, rejected.status, cut.status) == (0, 1, 3)
    assert "accepted" in accepted.out
    assert "rejected" in rejected.out
    assert "raise --samples" in cut.out


def test_a_timeout_leaves_an_honest_interval(cli, rates):
    done = cli(f"estimate {rates} --width 1e-6 --timeout 0.2 --seed 0 --json")
    row = done.json["results"][0]
    assert (done.status, row["finished"]) == (3, False)
    assert row["interval"][0] < SLOW < row["interval"][1]
    assert cli(f"estimate {rates} --timeout 1e-9 --plot empty.png --csv empty.csv").status == 3


def test_a_guaranteed_interval_holds_the_closed_form(cli, rates):
    done = cli(f"estimate {rates} --guaranteed --property slow --width 0.001 --json")
    low, high = done.json["results"][0]["interval"]
    assert done.status == 0
    assert low <= SLOW <= high <= low + 0.001


def test_csv_and_chart_show_the_same_rows(cli, rates):
    done = cli(f"estimate {rates} --samples 500 --seed 3 --json --csv rows.csv --plot bars.svg")
    rows = list(csv.DictReader(Path("rows.csv").read_text().splitlines()))
    assert [[float(row["low"]), float(row["high"])] for row in rows] == [
        row["interval"] for row in done.json["results"]
    ]
    assert Path("bars.svg").stat().st_size
    slow, fast = circuitlang.estimate(rates, samples=500, seed=3).plot().axes[0].patches
    assert fast.get_x() == slow.get_width() == float(rows[0]["probability"])


def test_overlapping_properties_are_not_stacked():
    result = circuitlang.estimate(circuitlang.loads(RATES.replace("<= 0.5", "<= 1")), samples=500, seed=3)
    assert [bar.get_x() for bar in result.plot().axes[0].patches] == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scenario ranged", 'give it one, as in --set "rate ~ uniform(0, 2)"'),
        ("--scenario fixed", "nothing is random; choose a --scenario (ranged, fixed)"),
        ("--method bayse", "did you mean bayes?"),
        ("--method fixed", "needs a count"),
        ("--method sprt", "give one with --at-least"),
        ("--method chernoff --at-least 0.5", "no use for --at-least; it is for bayes-factor, sprt, lai"),
        ("--samples 0", "--samples must be a whole number, at least 1"),
        ("--confidence 99", "--confidence must be between 0 and 1"),
        ("--width nan", "--width must be between"),
        ("--prior 1", "two positive numbers"),
        ("--at-least 0.9 --indifference 0.1", "--indifference must be between 0 and 0.1"),
        ("--at-least 0.5 --evidence 1", "--evidence must be above 1"),
        ("--tolerance 0", "--tolerance must be between"),
        ("--guaranteed --certify", "no use for --certify"),
        ("--csv nowhere/rows.csv", "there is no folder"),
    ],
)
def test_bad_options_are_explained(cli, rates, options, message):
    done = cli(f"estimate {rates} {options}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_what_has_no_probability_is_refused(pair):
    with pytest.raises(circuitlang.UsageError, match="unknown polarity has no probability"):
        circuitlang.estimate(pair)
    noisy = circuitlang.loads(RATES.replace("x' = -rate * x", "input u in [0, 1]\nx' = u - rate * x"))
    with pytest.raises(circuitlang.UsageError, match="every signal in its range"):
        circuitlang.estimate(noisy)


@pytest.mark.parametrize("scenario", ["uniform", "normal"])
def test_the_tap_circuit_agrees_with_an_independent_implementation(scenario):
    lines = (Path(__file__).parents[1] / "data" / "tap_withdrawal_populations.csv").read_text().splitlines()
    expected = {
        (row["ablation"], row["property"]): float(row["reference"])
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
        if row["scenario"] == scenario
    }
    result = circuitlang.estimate(
        "tap_withdrawal",
        scenario=scenario,
        ablation="control,no_ALM_DVA",
        property=RESPONSES,
        samples=30_000,
        seed=0,
    )
    assert sum(row.successes for row in result.results) == 60_000
    for row in result.results:
        assert row.probability == pytest.approx(expected.get((row.ablation, row.property), 0), abs=0.015)
