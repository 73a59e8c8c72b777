"""The .drh export, run by an independent reader."""

import csv
import math
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from exports.drh_reader import KEYWORDS, Automaton, evaluator
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_model

import circuitlang
from circuitlang._export.numerals import numeral
from circuitlang._export.text import Namespace, comment

RAMP = "model ramp\nstate x = 0\nstimulus u: 1 from 1 to 3\nx' = u\nhorizon 4\n"
"""x is 0 until 1, rises to 2 at 3, and stays."""


def exported(text, **options):
    return circuitlang.export(circuitlang.loads(text), to="drh", **options)


@pytest.mark.parametrize(("ablated", "response"), [("none", "REV"), ("none", "NR"), ("ALM+AVM", "F_ACC")])
def test_the_tap_circuit_matches_the_reference_and_the_verdict(ablated, response):
    options = {"property": response, "ablate": None if ablated == "none" else ablated.split("+")}
    run = Automaton(circuitlang.export("tap_withdrawal", to="drh", **options).text).run()
    lines = (Path(__file__).parents[1] / "data/tap_withdrawal_nominal.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    reference = {f"{row['neuron']}_V": float(row["V_40ms_mV"]) for row in rows if row["ablated"] == ablated}
    assert {name: run.values[name] for name in reference} == pytest.approx(reference, abs=1e-4)
    assert run.reached == bool(circuitlang.verify("tap_withdrawal", **options))


@pytest.mark.parametrize("seed", range(9))
def test_random_models_follow_their_solutions_inside_the_ranges(seed):
    model, scenario = random_model(seed)
    automaton = Automaton(exported(model.text, scenario=scenario, approximate="exprel" in model.text).text)
    scales = {"N0.g_gap": 1e-9, "tap.amplitude": 1e-12}
    for point in model.points(np.random.default_rng(seed), inside=0)[::3]:
        run = automaton.run(**{name.replace(".", "_"): v / scales.get(name, 1) for name, v in point.items()})
        expected = model.solution(point)(model.edges[-1]) * (1000 if scenario else 1)
        assert [run.values[name.replace(".", "_")] for name in model.states] == pytest.approx(
            expected, abs=1e-6
        )
        assert run.reached


@pytest.mark.parametrize("to", ["drh", "sreach"])
@pytest.mark.parametrize(
    ("claim", "holds", "is_violation"),
    [
        ("x at 2 > 0.9", True, False),
        ("x at 2 > 1.1", False, False),
        ("x at 4 - x at 0 > 1.9 and x < 0.1", True, False),
        ("(x - x at 2) at 2 >= 0 and (x + x at 1.5) at 2 > 1.4", True, False),
        ("u at 1 > 0.5 and u at 3 < 0.5", True, False),
        ("integral [2, 4] (x) in [3.49, 3.51]", True, False),
        ("integral(x*u) > 2.01", False, False),
        ("always x < 2.1", True, True),
        ("always x < 1.9", False, True),
        ("always [0, 2] x < 1.1", True, True),
        ("always [1, 2.9] u > 0.5", True, True),
        ("always [1, 3] u > 0.5", False, True),
        ("always [0, 1] u < 0.5", False, True),
        ("always [0, 1] always [1, 2] x < 1.9", False, True),
        ("always [0, 1] x < 0.1 and always [3, 4] x > 1.9", True, True),
        ("always [0, 1] x > 0.1 and always [3, 4] x > 1.9", False, True),
        ("x at 2 > 0.5 implies always [2, 4] x >= x at 2 - 0.01", True, True),
        ("eventually (x > 0.5 and x < 0.6 and t < 1.7)", True, False),
        ("eventually [2, 4] x < 0.9", False, False),
        ("not eventually x > 3", True, True),
    ],
)
def test_the_goal_is_the_property_or_its_violation(to, claim, holds, is_violation):
    result = circuitlang.export(circuitlang.loads(f"{RAMP}property p: {claim}"), to=to)
    automaton = Automaton(result.text)
    assert ("The goal is the violation" in result.text) == is_violation
    assert automaton.run().reached == (holds != is_violation)
    if to == "drh":
        assert f"dReach -l {min(automaton.goals) - 1} -k {max(automaton.goals) - 1} ramp.drh" in result.text
    else:
        assert list(automaton.goals) == [len(automaton.modes)]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("property p: always [0, 1] eventually [0, 2] x > 1", "single moment"),
        ("property p: eventually x > 1 and eventually x < 1", "single moment"),
        ("property p: always x <= x at 3", "before that is known"),
        ("property p: integral [0, 4] (x - 1, grace = 1) > 0", "depends on the state"),
        ("input w in [0, 1]; state y = 0; y' = w", "--approximate"),
        ("param a ~ normal(1, 0.1); state y = 0; y' = a", "--approximate"),
        ("state y = 0; y' = exprel(x - 1)", "--approximate"),
    ],
)
def test_what_cannot_be_expressed_is_refused_at_its_line(line, complaint):
    with pytest.raises(circuitlang.ModelError, match=complaint) as refusal:
        exported(RAMP + line)
    assert refusal.value.diagnostics[0].line == 6
    assert line in str(refusal.value)
    if complaint == "--approximate":
        assert "// Approximate:" in exported(RAMP + line, approximate=True).text


def test_a_refusal_quotes_the_included_file_or_the_setting_that_causes_it(tmp_path):
    (tmp_path / "noise.circ").write_text("# A disturbance.\ninput w in [0, 1]\n")
    (tmp_path / "main.circ").write_text('model m\nstate x = 0\ninclude "noise.circ"\nx\' = w\nhorizon 1\n')
    with pytest.raises(circuitlang.ModelError, match=r"noise.circ:2:.*\n *input w in"):
        circuitlang.export(tmp_path / "main.circ", to="drh")
    with pytest.raises(circuitlang.ModelError, match=r"<setting>.*\n *w ~ normal"):
        exported("model m\nparam w = 1\nstate x = 0\nx' = w\nhorizon 1", set="w ~ normal(0, 1)")


@pytest.mark.parametrize(("stop", "on"), [(4, False), (9, True)])
def test_a_pulse_that_outlasts_the_horizon_is_on_there(stop, on):
    text = RAMP.replace("to 3", f"to {stop}") + "property p: x at 4 + u at 4 > 3.5"
    assert (
        Automaton(exported(text).text).run().reached
        == on
        == bool(circuitlang.verify(circuitlang.loads(text)))
    )


def test_a_blow_up_gets_no_range():
    with pytest.raises(circuitlang.ModelError, match=r"needs bounds(?s:.*)horizon.*--approximate"):
        exported("model m\nstate x = 1\nx' = x^2\nhorizon 2")


def test_a_tube_gives_the_ranges_where_no_box_traps_the_flow():
    text = exported("model m\nstate x in [1, 1.1]; state y = 0\nx' = 5*y; y' = -5*x\nhorizon 1").text
    assert "from a reachtube" in text
    assert Automaton(text).run(x=1.1).values["y"] == pytest.approx(-1.1 * math.sin(5), abs=1e-7)


def test_awkward_numbers_survive_six_digits():
    text = """model m
        param a = 1.23456789012e-9; param n in [1, 2]
        state x = 0; state y = 1e-9; state z = 0
        x' = 1/3; y' = a; z' = 2^x * (1 + x)^n + sigmoid(1e4*(t - 0.2)) * 0
        horizon 1/3"""
    export = exported(text).text
    values = Automaton(export).run(n=1).values
    scale = float(re.search(r"// y in units of (\S+)", export)[1])
    assert values["x"] == pytest.approx(1 / 9, rel=1e-9)
    assert values["y"] * scale == pytest.approx(1e-9 + 1.23456789012e-9 / 3, rel=1e-9, abs=0)
    assert "^n" not in export
    assert "^(" not in export.replace("(2)^(", "")


def test_reserved_and_clashing_names_are_renamed():
    names = ["mode", "time", "time_1", "tau", "τ", "sigma1", "x_0_t", "RV001Z", "_a", "a", "flow_1", "let_"]
    lines = [f"state {name} = {index}; {name}' = -{name}" for index, name in enumerate(names)]
    claim = " + ".join(f"{index}*{name}" for index, name in enumerate(names))
    total = sum(index**2 for index in range(len(names))) / math.e
    text = "\n".join(["model m; horizon 1", *lines, f"property p: abs(({claim}) at 1 - {total}) < 1e-6"])
    assert Automaton(exported(text).text).run().reached


def test_a_file_name_cannot_leave_the_header(tmp_path):
    path = tmp_path / "a\ngoal: * é\r.drh"
    exported(RAMP, output=path)
    assert Automaton(path.read_text()).run().reached


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(1e-40, 1e40), st.sampled_from([1, -1]))
def test_a_numeral_keeps_eleven_digits(size, sign):
    assert evaluator(numeral(sign * Fraction(size)))({}) == pytest.approx(sign * size, rel=1e-11, abs=0)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    st.lists(st.text("aτÉ_ 1\u2028\x85\0中") | st.text("/*\\\nRV01Z_") | st.sampled_from(sorted(KEYWORDS)))
)
def test_any_text_makes_safe_names_and_comments(texts):
    names = list(map(Namespace().claim, texts))
    assert len(set(names) - KEYWORDS) == len(texts)
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) for name in names)
    assert not any(re.search(r"[^ -~]|/\*|\*/|\\$|RV\d+Z", comment(text)) for text in texts)


def test_the_command_writes_a_file_and_says_how_to_run_it(cli):
    done = cli("export tap_withdrawal --to drh --property REV --ablation no_PLM -o rev.drh --json")
    assert done.json["commands"] == ["dReach -l 2 -k 2 rev.drh --precision 0.001"]
    assert "PLM_V" not in Path("rev.drh").read_text()
    done = cli("export tap_withdrawal --to drh")
    assert done.out.startswith("// tap_withdrawal")
    assert "first of 10 properties" in done.err


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--to drx", "did you mean drh?"),
        ("--to drh --ablation all", "one ablation"),
        ("--to drh --property REV,NR", "one goal"),
        ("--to numpy --set AVA.polarity=unknown", "AVA.polarity is unknown"),
        ("--to drh --scenario normal", "--approximate"),
    ],
)
def test_bad_options_write_nothing(cli, options, complaint):
    done = cli(f"export tap_withdrawal {options} -o out")
    assert (done.status, list(Path().iterdir())) == (2, [])
    assert complaint in done.err


def test_the_model_is_not_overwritten(cli):
    Path("m.circ").write_text(RAMP)
    assert cli("export m.circ --to dot -o ./m.circ").status == 2
    assert Path("m.circ").read_text() == RAMP
