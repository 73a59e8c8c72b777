"""Tables, HTML, LaTeX, plots and output files."""

import math
import os
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import circuitlang
from circuitlang._api.results.numbers import format_bounds, format_quantity
from circuitlang._files import write_whole
from circuitlang._ir.display import DisplayUnit

MILLIVOLT = DisplayUnit("mV", Fraction(1, 1000))


@settings(derandomize=True)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_printed_bounds_contain_the_value_closely(value):
    low, high = (Fraction(text) * MILLIVOLT.scale for text in format_bounds(value, value, MILLIVOLT))
    assert low <= Fraction(value) <= high
    assert high - low <= abs(Fraction(value)) / 10**5


@pytest.mark.parametrize(
    ("volts", "text"),
    [(-0.035, "-35 mV"), (0, "0 mV"), (1.2, "1200 mV"), (1e-12, "1e-9 mV"), (math.inf, "inf mV")],
)
def test_numbers_are_printed_in_the_files_unit(volts, text):
    assert format_quantity(volts, MILLIVOLT) == text


def test_a_derived_quantity_gets_a_prefix_where_the_file_has_no_unit_for_it():
    assert "cell.g_leak = 1 nS" in str(circuitlang.show("one_neuron"))
    assert "cell.g_leak (nS)" in str(circuitlang.map("one_neuron", property="bounded"))


def test_a_simulation_reads_as_a_table(decay):
    text = str(circuitlang.simulate(decay, at=[0, "1.5 ms"], variable="x"))
    assert text.splitlines()[-3:] == [
        "variable  at 0 ms  at 1.5 ms  unit",
        "--------  -------  ---------  ----",
        "x               1   0.367879  mV",
    ]


def test_latex_has_subscripts_and_units():
    latex = circuitlang.show("one_neuron", part="jacobian,equilibrium").to_latex()
    assert r"\frac{\partial \dot{V}_{\mathrm{cell}}}{\partial V_{\mathrm{cell}}} &=" in latex
    assert r"V_{\mathrm{cell}} &= -60\,\mathrm{mV}" in latex
    assert latex.count(r"\begin{align*}") == latex.count(r"\end{align*}") == 3


def test_html_escapes_what_the_user_wrote(decay):
    model = circuitlang.loads(decay.read_text(), name="<script>")
    html = circuitlang.verify(model)._repr_html_()
    assert "<table>" in html
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_plots_use_the_files_units(decay):
    states, lets = circuitlang.simulate(decay).plot().axes
    assert (states.get_ylabel(), lets.get_xlabel()) == ("x (mV)", "time (ms)")
    assert states.lines[0].get_xdata()[-1] == pytest.approx(4)
    assert states.lines[0].get_ydata()[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("command", "file", "signature"),
    [("simulate", "a.png", b"\x89PNG"), ("reach", "a.SVG", b"<?xml"), ("verify", "a.pdf", b"%PDF")],
)
def test_each_analysis_plots_all_its_ablations(cli, pair, command, file, signature):
    assert cli(f"{command} pair.circ --ablation all --plot {file}").err == ""
    assert pair.with_name(file).read_bytes().startswith(signature)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    target = tmp_path / "result.txt"
    target.write_text("old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(circuitlang.UsageError, match="No space left"):
        write_whole(target, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_writing_keeps_a_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_whole(link, "new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)
