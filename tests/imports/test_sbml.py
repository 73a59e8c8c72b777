"""SBML in both directions, against libroadrunner."""

import re

import libsbml
import numpy as np
import pytest
from imports.sbml_models import FEATURES, TIMES, event, make, network, ours, rate, reference

import circuitlang
from circuitlang._importers.sbml.writing import render_sbml
from circuitlang._ir.lowering import lower


@pytest.mark.parametrize("feature", FEATURES)
def test_an_import_runs_as_in_roadrunner(feature, imported):
    text = network(FEATURES[feature])
    expected = reference(text, ["[A]", "B", "x", "total"], TIMES)
    model = imported(text).model
    assert ours(model, ["A", "B", "x", "total"], TIMES) == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    "formula",
    [
        "floor(time / (k + 1.3)) - x",
        "piecewise(1, time - 3 * floor(time / 3) < 1.1, 0)",
        "ceiling(sin(time + 0.1) / 2)",
        "sqrt(floor(time / 1.3))",
        "1 / (floor(time / 1.3) + 1)",
    ],
)
def test_a_staircase_in_time_runs_as_in_roadrunner(formula, imported):
    text = network(rate(formula))
    assert ours(imported(text).model, ["x"], TIMES) == pytest.approx(reference(text, ["x"], TIMES), abs=1e-4)


def test_a_staircase_past_its_last_step_is_an_error(imported):
    model = imported(network(rate("floor(time * k)"))).model
    with pytest.raises(circuitlang.CircuitError, match="undefined"):
        circuitlang.simulate(model, set={"k": 50}, backend="numpy")


def test_a_marked_function_is_read_unless_its_body_is_a_placeholder(imported):
    def marked(kind):
        def change(model):
            made = make(model, "FunctionDefinition", "lambda(a, b, piecewise(a, a >= b, b))", Id="larger")
            made.setAnnotation(f'<{kind} xmlns="http://sbml.org/annotations/{kind}"/>')

        return network(change, rate("larger(x, 2)"))

    assert "max(" in imported(marked("function")).model.source
    with pytest.raises(circuitlang.UsageError, match="stands for a distribution"):
        imported(marked("distribution"))


def test_level_2_and_another_encoding_read_alike(imported):
    document = libsbml.readSBMLFromString(network())
    assert document.setLevelAndVersion(2, 4, False)
    result = imported(libsbml.writeSBMLToString(document), "utf-16", horizon=7)
    assert result.model.source == imported(network(), horizon="7").model.source
    assert result.notes == ("Renamed t to t_1.",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: make(m, "AlgebraicRule", "k - 1"), "the algebraic rule on line"),
        (lambda m: make(m, "Constraint", "x < 9"), "the constraint on line"),
        (lambda m: m.getReaction(0).unsetKineticLaw(), "the reaction pairing has no kinetic law"),
        (lambda m: m.getParameter("k").unsetValue(), "k has no initial value"),
        (lambda m: [event(m, "time > 1", k=value) for value in "12"], "event priorities are not supported"),
        (
            lambda m: [event(m, "A < 1", early=False, **each) for each in ({"k": "1"}, {"x": "k"})],
            "priorities",
        ),
        (lambda m: [event(m, f"time >= {n}", k=str(n)) for n in (0, -1)], "happen at time 0 and their order"),
        (lambda m: (event(m, "A > 1", k="3"), event(m, "k > 2", x="1")), "at time 0 sets off e1"),
        (
            lambda m: event(m, "A == 1", k="0"),
            r"in the event e0, the test `Eq\(A, 1\)` is met only in passing",
        ),
        (rate("delay(x, 1)"), "in the rule for x, the function `delay` is not supported"),
        (rate("rateOf(A)"), "`rateOf` is not supported"),
        (rate("floor(x)"), "`floor` is not supported"),
        (rate("ceiling(100 * time)"), "`ceiling` takes too many values"),
        (rate("piecewise(1, time < 2)"), "has no value when none of its conditions holds"),
        (rate("nowhere"), "nowhere is not declared"),
        (rate("9^(9^9)"), "too large"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(change, message, imported):
    with pytest.raises(circuitlang.UsageError, match=message):
        imported(network(change))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</model>", "", "not valid XML"),
        ("<sbml", "<!DOCTYPE sbml><sbml", "has a DOCTYPE"),
        ("<sbml", "<html", "not SBML"),
        ("<sin/>", "<sine/>", "not valid SBML"),
        (
            "</model>",
            '<ports xmlns="http://www.sbml.org/sbml/level3/version1/comp/version1"/></model>',
            "comp",
        ),
    ],
)
def test_a_bad_document_is_refused(old, new, message, imported):
    with pytest.raises(circuitlang.UsageError, match=message):
        imported(network().replace(old, new))


EVERYTHING = """model everything
param time in [1, 2]
param μ = time / 3
state x in [0, 0.2]
state y = 0.12345678901234567
input u in [0, 1]
stimulus kick: 50 from 1 to 1.01 every 2
stimulus early: 1 to 0.5
stimulus late: 1 from 6.3
stimulus until_the_end: 1 from 6 to 6.3
stimulus past_the_end: 1 from 6 to 7
let ends = late + 2 * until_the_end + 4 * past_the_end + (if t < 6.3 then 8 else 0)
let chosen = if x > 0.3 and t > 2 or time > 3 then y else -1
x' = (if t >= 4 and time > 1 then sqrt(t - 4) else 0) + kick + early - μ * x * sigmoid(y) + exprel(-x) * u
y' = max(sin(pi * t), y / 7) - abs(y)^1.5 + tanh(x) - log(2 + cos(x))
let both = x - y
let last = x at 6
horizon 6.3
property bounded: always x < 9
"""


@pytest.mark.parametrize(
    ("model", "names", "times"),
    [
        (circuitlang.loads(EVERYTHING), ["x", "y", "both", "ends", "chosen"], TIMES),
        (circuitlang.load("tap_withdrawal"), ["AVA.V", "PLM.V", "drive"], np.linspace(0, 0.06, 9)),
    ],
    ids=["model", "circuit"],
)
def test_an_export_is_valid_and_runs_in_roadrunner_and_comes_back(model, names, times, imported):
    text = render_sbml(lower(model._checked))
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    expected = pytest.approx(ours(model, names, times), rel=1e-4, abs=1e-7)
    identifiers = [name.replace(".", "_") for name in names]
    assert reference(text, identifiers, times) == expected
    assert ours(imported(text).model, identifiers, times) == expected


def test_an_export_names_what_it_drops_and_keeps_what_reads_an_initial_value(imported):
    model = circuitlang.loads(
        "model m\nstate x = 1\nparam pool = 2 * (x at 0)\nx' = pool\nevent high: when x > 2\nhorizon 1"
    )
    result = circuitlang.export(model, to="sbml")
    assert result.notes == ("SBML has no form for events that are only counted: high.",)
    assert ours(imported(result.text).model, ["x"], [1], set={"x": 5})[0] == pytest.approx(15)


def test_an_export_keeps_its_digits_and_says_what_it_drops(imported):
    text = render_sbml(lower(circuitlang.loads(EVERYTHING)._checked))
    source = imported(text).model.source
    assert "state y = 0.12345678901234567\n" in source
    assert "horizon 6.3\n" in source
    assert "u is any signal within [0, 1], and is fixed at 0.5." in text
    assert "SBML has no form for these measures and properties: last, bounded." in text


HYBRID = {
    "held": """state v = 0; state n = 0; v' = 2 - v; n' = 0
        event spike: when v > 1 { v = 0, n = n + 1 } hold v for 0.3""",
    "switched": """state x = 1; state v = 0; stimulus a: 1 to 2; stimulus b: 1 from 2 to 4
        x' = v; v' = if x > 0 then -1 else 2 - v
        event kick: when a + b < 0.5 or t > 5 { x = x + 1 }""",
    "tie at the start": """state x = 0; state n = 0; x' = cos(2 * t); n' = 0
        event up: when x > 0 { n = n + 1 }""",
    "rounds": """state x = 0; state y = 0; state v = 0; stimulus go: 1 from 1 to 2 every 2
        stimulus too: 1 from 1 to 1.5 every 2; x' = 0; y' = 0; v' = -v
        event first: when go > 0.5 { x = x + 1 }
        event second: when too > 0.5 { y = y + 1 }
        event apart: when x > y + 0.5 { v = 9 }
        event both: when x > 1.5 { v = v + y }""",
}


@pytest.mark.parametrize("name", HYBRID)
def test_resets_are_exported_as_events(name, imported):
    model = circuitlang.loads(f"model hybrid\nhorizon 6.3\n{HYBRID[name]}")
    result, names = circuitlang.export(model, to="sbml"), re.findall(r"state (\w+)", HYBRID[name])
    expected = pytest.approx(ours(model, names, TIMES), rel=1e-4, abs=1e-6)
    assert not result.notes
    assert reference(result.text, names, TIMES) == expected
    if name != "rounds":  # The priorities that keep its rounds apart are more than an import can follow.
        assert ours(imported(result.text).model, names, TIMES) == expected
