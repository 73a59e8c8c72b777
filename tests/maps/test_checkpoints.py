import io
import json
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import circuitlang

DATA = Path(__file__).parent / "data"


def stored_cells(path):
    with np.load(path) as archive:
        return int(archive["0/cells"]) if "0/cells" in archive else 0


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT], ids=lambda number: number.name)
def test_a_process_that_was_ended_is_resumed(disc, tmp_path, ending):
    path = tmp_path / "work.map"
    command = [sys.executable, "-m", "circuitlang", "map", disc, "--unknown", "1e-9", "--checkpoint", path]

    def heed_interrupts():  # A shell's background jobs ignore them.
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=heed_interrupts) as process:
        while process.poll() is None and not (path.exists() and stored_cells(path) > 4):
            time.sleep(0.01)
        process.send_signal(ending)
        printed = process.communicate()[0]
    assert process.returncode == (3 if ending == signal.SIGINT else -ending)
    assert ("Unfinished (interrupted)" in printed) == (ending == signal.SIGINT)

    cells = stored_cells(path)
    kept = circuitlang.map(disc, checkpoint=path, unknown=1e-9, timeout=1e-9).results[0]
    assert kept.cells == cells and kept.holds > 0.5
    resumed = circuitlang.map(disc, checkpoint=path, unknown=kept.unknown / 1.5).results[0]
    assert resumed.cells == stored_cells(path) > cells
    assert resumed.holds <= np.pi / 4 <= resumed.holds + resumed.unknown < resumed.holds + kept.unknown


@pytest.fixture
def version_1(tmp_path):
    """Written by the first release, with `map decay.circ --unknown 0.001`. Never write it anew."""
    for name in ("decay.circ", "version_1.map"):
        shutil.copy(DATA / name, tmp_path)
    return tmp_path / "version_1.map"


def test_version_1_still_opens(cli, version_1):
    with open("decay.circ", "a") as model:
        model.write("\n# Comments may change.\n")
    command = "map decay.circ --checkpoint version_1.map --json"
    kept = cli(f"{command} --timeout 1e-9").json["results"][0]
    assert kept["cells"] == stored_cells(DATA / "version_1.map") > 0
    assert 1e-6 < kept["unknown"] <= 0.001
    done = cli(f"{command} --property fast --property positive")
    holds, edge, _ = done.json["results"][0]["boxes"]
    assert (done.status, holds["verdict"]) == (0, "holds")
    assert edge["bounds"]["tau"] == pytest.approx([0.004 / np.log(10)] * 2, rel=1e-5)


def test_other_ablations_stay_in_the_file(tmp_path):
    options = {
        "property": "reversal",
        "unknown": 0.01,
        "set": "AVM.g_gap in [1 nS, 10 nS]",
        "checkpoint": tmp_path / "work.map",
    }
    first = circuitlang.map("tap_withdrawal", ablation="no_ALM_DVA", **options).results[0]
    circuitlang.map("tap_withdrawal", ablation="no_PLM", **options)
    again = circuitlang.map("tap_withdrawal", ablate="DVA,ALM", timeout=1e-9, **options)
    assert again.complete and again.results[0].boxes == first.boxes


def assert_refused(cli, path, message, options=""):
    before = path.read_bytes()
    done = cli(f"map decay.circ --checkpoint {path.name} {options}")
    assert (done.status, done.out, path.read_bytes()) == (2, "", before)
    assert message in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scenario narrow", "another scenario (none)"),
        ("--set 'x=2 mV'", "other settings (none)"),
        ("--property fast", "other properties (fast, positive)"),
    ],
)
def test_another_question_is_refused(cli, version_1, options, message):
    assert_refused(cli, version_1, message, options)


@pytest.mark.parametrize("name", ["decay.circ", "part.circ"])
def test_another_model_is_refused(cli, tmp_path, name):
    (tmp_path / "part.circ").write_text("param a in [0, 1]")
    (tmp_path / "decay.circ").write_text(
        """model m; include "part.circ"; state x = 1; x' = -a * x; horizon 1; property p: always x > 0"""
    )
    assert cli("map decay.circ --checkpoint work.map").status == 0
    (tmp_path / name).write_text((tmp_path / name).read_text().replace("1", "2"))
    assert_refused(cli, tmp_path / "work.map", "another model")


def flip_a_bit(data):
    middle = data.index(b"\n", data.index(b"NUMPY", data.index(b"settled_boxes.npy"))) + 20
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda _: b"notes", lambda data: data[:-100], flip_a_bit])
def test_a_damaged_file_is_refused(cli, version_1, damage):
    version_1.write_bytes(damage(version_1.read_bytes()))
    assert_refused(cli, version_1, "is damaged")


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("header.json", lambda header: header | {"version": 2}, "format version 2"),
        ("header.json", lambda header: header | {"format": "other"}, "not a checkpoint"),
        (
            "header.json",
            lambda header: header | {"parts": [header["parts"][0] | {"axes": ["k"]}]},
            "other axes",
        ),
        ("0/settled_boxes.npy", lambda boxes: boxes[1:], "do not fit"),
        ("0/high.npy", lambda high: high * 9, "do not fit"),
        ("0/pending.npy", lambda pending: pending[:, :1], "do not fit"),
        ("0/level.npy", lambda level: level.astype(object), "is damaged"),
    ],
)
def test_an_inconsistent_file_is_refused(cli, version_1, member, change, message):
    with zipfile.ZipFile(DATA / version_1.name) as sound, zipfile.ZipFile(version_1, "w") as altered:
        for name in sound.namelist():
            data = sound.read(name)
            with altered.open(name, "w") as file:
                if name != member:
                    file.write(data)
                elif name.endswith(".json"):
                    file.write(json.dumps(change(json.loads(data))).encode())
                else:
                    np.save(file, change(np.load(io.BytesIO(data))))
    assert_refused(cli, version_1, message)
