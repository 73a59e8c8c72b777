"""`map` against closed forms: what it returns, prints and draws."""

import math
import re
import time
from fractions import Fraction

import numpy as np
import pytest
from matplotlib.colors import to_hex

import circuitlang
from circuitlang._api import mapping

RC = """model rc
param p in [0.01, 1]
param g = 2 nS / p
param bump = (p - 0.5)^2
state x = 0
x' = g / 1 nS + 0 * bump
horizon 1
property high: x at 1 > 7
"""


def printed_intervals(text):
    rows = re.findall(r"(?m)^(\[.*\]) +(holds|fails|unknown)", text)
    return [([*map(Fraction, re.findall(r"[\d.e+-]+", spans))], verdict) for spans, verdict in rows]


def test_json_tiles_the_ranges_and_brackets_the_area(cli, disc, backend):
    done = cli(f"map disc.circ --unknown 0.01 --json --backend {backend}")
    assert done.status == 0
    inside, far = done.json["results"]
    assert (inside["property"], far["property"], far["ablation"]) == ("inside", "far", "control")
    assert inside["holds"] <= math.pi / 4 <= inside["holds"] + inside["unknown"] <= inside["holds"] + 0.01
    volumes = dict.fromkeys(("holds", "fails", "unknown"), 0.0)
    for box in inside["boxes"]:
        low, high = np.array(list(box["bounds"].values())).T
        volumes[box["verdict"]] += (high - low).prod()
        assert box["verdict"] != "holds" or high @ high < 1
        assert box["verdict"] != "fails" or low @ low >= 1
    assert volumes == pytest.approx({verdict: inside[verdict] for verdict in volumes})
    assert sum(volumes.values()) == pytest.approx(1)


def test_intervals_are_merged_and_rounded_inward_in_both_quantities():
    found = circuitlang.map(circuitlang.loads(RC))
    (holds, _), (_, middle), (fails, last) = printed_intervals(str(found))
    assert (middle, last) == ("unknown", "fails")
    assert (holds[0], holds[3], fails[1], fails[2]) == (Fraction("0.01"), 200, 1, 2)
    assert 0 < Fraction(2, 7) - holds[1] < 1e-5 and 0 < fails[0] - Fraction(2, 7) < 1e-5
    assert fails[3] < 7 < holds[2]
    first = found.to_dict()["results"][0]["boxes"][0]
    # `bump` takes some of its values on both sides of the edge, so it cannot name the intervals.
    assert first["derived"] == {"g": [pytest.approx(7e-9, rel=1e-4), 2e-7]}


def test_a_narrow_range_is_printed_with_enough_digits():
    found = circuitlang.map(circuitlang.loads(RC), set="p in [0.2857142, 0.2857143]", unknown=0.01)
    (holds, _), _, (fails, _) = printed_intervals(str(found))
    assert holds[0] < holds[1] < Fraction(2, 7) < fails[0] < fails[1]


def test_each_case_of_the_polarities_has_a_row(cli, pair):
    command = "map pair.circ --ablation all --set 'B.g_syn in [1 nS, 2 nS]' --property follows"
    done = cli(f"{command} --json").json
    assert [(row["case"], row["holds"]) for row in done["results"]] == [
        ({"A.polarity": "excitatory"}, 1),
        ({"A.polarity": "inhibitory"}, 0),
    ]
    assert "no_B" in done["notes"][0]
    assert "A.polarity=inhibitory" in cli(command).out


def test_an_ablation_may_remove_the_only_range(cli, pair):
    options = (
        "--set 'B.g_syn in [1 nS, 2 nS]' --set A.polarity=excitatory --checkpoint work.map --plot map.png"
    )
    done = cli(f"map pair.circ --ablation all --property responds {options} --json")
    assert done.json["results"][1]["boxes"] == [{"bounds": {}, "verdict": "holds"}]


def test_a_verdict_covers_every_signal_of_an_input():
    text = "model m; param a in [0, 2]; input u in [0, 0.01]; state x = 0; x' = a + u; horizon 1"
    found = circuitlang.map(circuitlang.loads(f"{text}; property p: x at 1 > 1"), unknown=0.05)
    fails, _, holds = found.results[0].boxes
    assert list(holds.bounds) == ["a"]
    assert fails.bounds["a"][1] <= 0.99 and holds.bounds["a"][0] >= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--unknown 0", "between 0 and 1"),
        ("--unknown 5", "between 0 and 1"),
        ("--unknown nan", "between 0 and 1"),
        ("--set tau=0.001", "no range to map"),
        ("--set 'tau ~ lognormal(1 ms, 0.1)'", "without limits"),
        ("--checkpoint nowhere/work.map", "no folder"),
        ("--checkpoint .", "not a file"),
    ],
)
def test_bad_options_are_refused(cli, decay, options, message):
    done = cli(f"map decay.circ {options}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_a_timeout_leaves_the_rest_unknown(cli, disc):
    done = cli("map disc.circ --timeout 1e-9 --json")
    assert (done.status, done.json["complete"]) == (3, False)
    [box] = done.json["results"][0]["boxes"]
    assert box == {"bounds": {"a": [0, 1], "b": [0, 1]}, "verdict": "unknown"}


def test_the_time_is_shared_and_what_is_left_goes_to_the_unfinished(pair, monkeypatch):
    """On a clock that moves only when the first case uses up its turn."""
    clock, turns, real = [0.0], [], mapping.map_system

    def map_system(system, names, unknown, backend, control, *rest):
        turns.append(control.deadline)
        clock[0] += 31 * (len(turns) == 1)
        return real(system, names, unknown, backend, control, *rest)

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(mapping, "map_system", map_system)
    found = circuitlang.map(pair, property="follows", set="B.g_syn in [1 nS, 2 nS]", timeout=60)
    assert turns == [30, 60, 60]
    assert found.complete


def test_an_interruption_keeps_what_is_proved():
    def interrupt(_, cells):
        if cells > 4:
            raise KeyboardInterrupt

    options = {"ablation": "no_ALM_DVA,no_PLM", "property": "reversal", "set": "AVM.g_gap in [1 nS, 10 nS]"}
    found = circuitlang.map("tap_withdrawal", **options, unknown=1e-12, progress=interrupt)
    first, later = found.results
    assert (found.interrupted, found.exit_status) == (True, 3)
    assert first.holds + first.fails > 0.1
    assert (later.unknown, later.cells, later.reason) == (1, 0, "interrupted")


def colour_at(figure, axes, point):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = axes.transData.transform(point).astype(int)
    colour = to_hex(np.asarray(canvas.buffer_rgba())[-y, x] / 255)
    legend = figure.legends[0]
    meanings = zip(legend.get_patches(), legend.get_texts(), strict=True)
    return {to_hex(patch.get_facecolor()): text.get_text() for patch, text in meanings}[colour]


def test_bars_are_logarithmic_over_decades():
    figure = circuitlang.map(circuitlang.loads(RC)).plot()
    [axes] = figure.axes
    assert axes.get_xscale() == "log"
    assert [colour_at(figure, axes, (p, 0)) for p in (0.27, 0.3)] == ["holds", "fails"]


def test_planes_have_their_axes_the_right_way_round(disc):
    figure = circuitlang.map(disc, scenario="thin", property="inside", unknown=0.002).plot()
    [axes] = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale()) == ("a", "b", "linear")
    assert [colour_at(figure, axes, point) for point in ((0.95, 0.05), (0.95, 0.45))] == ["holds", "fails"]


def test_a_slice_passes_through_a_rare_verdict():
    ranges = "".join(f"param {name} in [0, 1]; " for name in "abcd")
    text = f"model m; {ranges} state x = 0; x' = a + b + c + d; horizon 1; property p: x at 1 < 3.6"
    figure = circuitlang.map(circuitlang.loads(text), unknown=0.003).plot()
    assert len(figure.axes) == 3
    assert [colour_at(figure, axes, (0.98, 0.98)) for axes in figure.axes[::2]] == ["holds", "fails"]
