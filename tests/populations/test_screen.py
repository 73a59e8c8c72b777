"""`screen` on circuits whose answers can be read off the wiring."""

import math
from pathlib import Path

import pytest

import circuitlang

# A and B each excite OUT, and either will do. IDLE is connected to nothing.
RELAY = """circuit relay
defaults { C = 10 pF, R = 1 GOhm, V_leak = -35 mV, g_syn = 1 nS, V_range = 35 mV, k = -4.3944 }
polarity excitatory = 0 mV
polarity inhibitory = -70 mV
neuron A, B: excitatory
neuron IDLE, OUT: motor
synapse A -> OUT: 1
synapse B -> OUT: 2
stimulus touch: 20 pA into A, B
horizon 20 ms
ablation no_A: A
property rises: OUT.V at 20 ms > OUT.V_eq + 0.5 mV
scenario open { A.polarity = unknown; B.polarity = unknown; equilibrium follows }
"""


@pytest.fixture
def relay(tmp_path):
    path = tmp_path / "relay.circ"
    path.write_text(RELAY)
    return path


def test_only_the_double_ablation_of_a_redundant_pair_matters(relay):
    result = circuitlang.screen(relay)
    first, *others = result.candidates
    assert (first.ablated, first.rank, first.score) == (("A", "B"), 1, 1)
    assert {(each.rank, each.score) for each in others} == {(2, 0)}
    assert len(others) == 6
    assert result.notes == ("Left out: 4 that remove a neuron which the properties need.",)


def test_a_screen_reports_what_estimate_does(relay):
    options = {"set": "touch.amplitude ~ uniform(0 pA, 5 pA)", "samples": 300, "seed": 4, "backend": "numpy"}
    found = circuitlang.screen(relay, neurons="B", jobs=2, **options).to_dict()["results"]
    assert [row["ablation"] for row in found] == ["B", "control"]
    for row in found:
        [expected] = circuitlang.estimate(relay, ablate=row["ablated"], **options).results
        assert 0 < row["successes"] == expected.successes < 300


@pytest.mark.parametrize(
    "table",
    [
        "\ufeffgroup, rises\n# a remark\ncontrol,yes\nno_A,100%\nB+IDLE,0\n",
        'property,ablation,probability\nrises,control,1\nrises,A,1\nrises,"B,IDLE",0\n',
    ],
)
def test_observations_single_out_the_polarities(cli, relay, table):
    Path("seen.csv").write_text(table, encoding="utf-8")
    done = cli(f"screen {relay} --scenario open --observed seen.csv --json --csv rows.csv --plot bars.png")
    rows = done.json["results"]
    assert (done.status, len(rows)) == (0, 12)
    assert rows[0]["polarities"] == {"A.polarity": "inhibitory", "B.polarity": "excitatory"}
    assert (rows[0]["score"], rows[3]["score"]) == (0, pytest.approx(math.sqrt(1 / 3)))
    assert Path("rows.csv").read_text().splitlines()[1].endswith("inhibitory,excitatory")


def test_polarities_rank_by_outcome_and_ablations_by_agreement(relay):
    result = circuitlang.screen(relay, scenario="open", top=3)
    assert [(each.polarities["B.polarity"], each.score) for each in result.candidates] == [
        ("excitatory", 1),
        ("excitatory", 1),
        ("inhibitory", 0),
    ]
    observed = {"control": {"rises": 1}, "no_A": {"rises": 0}}
    assert circuitlang.screen(relay, observed=observed, depth=1).candidates[0].ablated == ("B",)


def test_an_equilibrium_that_ignores_a_screened_polarity_is_pointed_out(relay):
    assert circuitlang.screen(relay, scenario="open").notes == ()
    [note] = circuitlang.screen(relay, set="A.polarity=unknown").notes
    assert note.startswith("V_eq does not follow A.polarity")


def test_total_effects_match_the_closed_form():
    """With p = P(a > 1/2) and q = P(b < 1/4), drawing a again flips the verdict with chance 2 p (1 - p) q."""
    model = circuitlang.loads(
        """model m
        param a ~ uniform(0, 1)
        param b in [0, 1]
        param c ~ normal(0, 1)
        state x = c
        x' = a
        horizon 1
        property both: x at 1 - c > 0.5 and b < 0.25"""
    )
    result = circuitlang.screen(model, over="parameters", samples=20_000, seed=0)
    assert [row.parameter for row in result.results] == ["b", "a", "c"]
    assert [row.effect for row in result.results] == pytest.approx([6 / 7, 4 / 7, 0], abs=0.03)
    assert [row.flips for row in result.results] == pytest.approx([3 / 16, 1 / 8, 0], abs=0.01)
    assert [row.direction for row in result.results[:2]] == [-1, 1]
    assert "Sampled uniformly, for want of a distribution: b." in str(result)
    assert len(result.plot().axes[0].patches) == 2


def test_a_timeout_is_unknown(cli, relay):
    done = cli(f"screen {relay} --timeout 1e-9")
    assert done.status == 3
    assert "The time ran out after 0 of 11 candidates" in done.out


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        ("--over ablation", "", "did you mean ablations?"),
        ("--over polarities", "", "no polarity is unknown"),
        ("--over parameters", "", "nothing is random"),
        ("--over ablations --scenario open", "", "unknown polarity has no probability"),
        ("--scenario open --depth 1", "", "no use for --depth"),
        ("--neurons OUTT", "", "did you mean OUT?"),
        ("--top 0", "", "at least 1"),
        ("--observed missing.csv", "", "cannot read missing.csv"),
        ("--observed seen.csv", "", "holds no observation"),
        ("--observed seen.csv --ablation all", "", "leave out --ablation"),
        ("--observed seen.csv", "group,rise\ncontrol,1", "seen.csv:2: no property rise; did you mean rises?"),
        ("--observed seen.csv", "group,rises\nno_B,1", "seen.csv:2: no ablation or neuron no_B"),
        ("--observed seen.csv", "group,rises\nA,80", "80 is not a share"),
        ("--observed seen.csv", "group,rises\nA,1\nA,0", "seen.csv:3: rises is given twice"),
        ("--observed seen.csv", "group,rises\nA,B,1", "more cells than columns"),
        ("--observed seen.csv", "group,rises\nOUT,1", "in the observed group OUT"),
    ],
)
def test_bad_input_is_explained(cli, relay, options, table, message):
    Path("seen.csv").write_text(table)
    done = cli(f"screen {relay} {options}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
