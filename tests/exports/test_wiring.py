"""Wiring diagrams, as Graphviz text and as pictures."""

import re
from pathlib import Path

from matplotlib.patches import Circle, Polygon, Rectangle

import circuitlang
from circuitlang._export.wiring import Node, Wiring, render_dot


def test_dot_has_every_neuron_and_connection():
    model = circuitlang.load("tap_withdrawal")
    text = circuitlang.export(model, to="dot", ablate="DVA", set="AVA.polarity=unknown").text
    edges = re.findall(r'"(\w+)" -> "(\w+)" \[label="(\d+)"(, style=dashed)?', text)
    written = re.findall(r"(?m)^(\w+) (\w+) -. (\w+): (\d+)", model.source)
    assert [("gap" if dashed else "synapse", *edge) for *edge, dashed in edges] == written
    nodes = dict(re.findall(r'(?m)^  "(\w+)" \[(.*)\];', text))
    assert [name for name, style in nodes.items() if "shape=box" in style] == ["AVM", "ALM", "PLM", "PVD"]
    assert [name for name, style in nodes.items() if "ablated" in style] == ["DVA"]
    assert [name for name, style in nodes.items() if "#777777" in style] == ["AVD", "PVC"]
    assert [name for name, style in nodes.items() if "#ffffff" in style] == ["AVA"]


def test_a_model_shows_which_state_drives_which():
    model = circuitlang.loads("model m\nstate x = 1; state y = 0\nx' = -x; y' = x - y\nhorizon 1")
    assert re.findall(r'"(\w+)" -> "(\w+)"', circuitlang.export(model, to="dot").text) == [("x", "y")]
    assert [text.get_text() for text in circuitlang.show(model).plot().axes[0].texts] == ["x", "y"]


def test_a_title_cannot_leave_its_string():
    assert '  label="a\\"; b \\\\";\n' in render_dot('a";\nb \\', Wiring((Node("x"),), ()))


def test_the_picture_follows_the_conventions():
    figure = circuitlang.show("tap_withdrawal", ablation="control,no_PLM").plot()
    intact, ablated = figure.axes
    shapes = [type(patch) for patch in intact.patches]
    assert [shapes.count(shape) for shape in (Rectangle, Circle, Polygon)] == [4, 5, 27]
    assert [sum(text.get_text().isdigit() for text in axes.texts) for axes in figure.axes] == [34, 29]
    assert sum(dashes is not None for _, dashes in intact.collections[0].get_linestyle()) == 7
    assert [text.get_text() for text in ablated.texts if text.get_color() == "#cc3311"] == ["PLM"]


def test_show_draws_to_a_file(cli):
    assert cli("show push_pull --plot wiring.svg").status == 0
    assert "<svg" in Path("wiring.svg").read_text()
    assert cli("show push_pull --plot wiring.txt").status == 2
