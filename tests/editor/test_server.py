"""The language server as an editor meets it, over standard input and output."""

import itertools
import json
import queue
import subprocess
import sys
import threading

import pytest

from circuitlang._cli import lsp
from circuitlang._errors import UsageError

CIRCUIT = """circuit c
include morris_lecar
defaults { C = 10 pF, R = 1 GOhm, V_leak = -30 mV, g_gap = 1 nS }
neuron AVA: motor; neuron cell: morris_lecar, V_eq = -60 mV
gap AVA -- cell: 2
horizon 1 s
let lead = AVA.V - cell.V + cell.w * AVA.g_leak * 1 V/S
"""


class Editor:
    def __init__(self, process):
        self._process, self._numbers, self._inbox = process, itertools.count(1), queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        output, length = self._process.stdout, 0
        while header := output.readline():
            if header.startswith(b"Content-Length"):
                length = int(header.split()[1])
            elif not header.strip():
                self._inbox.put(json.loads(output.read(length)))

    def send(self, method, params, **more):
        body = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **more}).encode()
        self._process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self._process.stdin.flush()

    def _wait(self, is_wanted):
        while not is_wanted(message := self._inbox.get(timeout=60)):
            pass
        return message

    def request(self, method, params):
        number = next(self._numbers)
        self.send(method, params, id=number)
        return self._wait(lambda message: message.get("id") == number)["result"]

    def diagnostics(self):
        return self._wait(lambda message: message.get("params", {}).get("uri") == self.uri)["params"][
            "diagnostics"
        ]

    def open(self, path, text):
        self.uri = path.as_uri()
        document = {"uri": self.uri, "languageId": "circ", "version": 1, "text": text}
        self.send("textDocument/didOpen", {"textDocument": document})
        return self.diagnostics()

    def ask(self, what, line, character):
        place = {"textDocument": {"uri": self.uri}, "position": {"line": line, "character": character}}
        return self.request(f"textDocument/{what}", place)


@pytest.fixture(scope="module")
def editor():
    pytest.importorskip("pygls")
    command = [sys.executable, "-m", "circuitlang", "lsp", "--stdio"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            editor = Editor(process)
            editor.request("initialize", {"processId": None, "rootUri": None, "capabilities": {}})
            yield editor
            editor.request("shutdown", None)
            editor.send("exit", None)
            assert process.wait(timeout=60) == 0
        finally:
            process.kill()


def extent(diagnostic):
    start, end = diagnostic["range"]["start"], diagnostic["range"]["end"]
    return start["line"], start["character"], end["character"]


def test_diagnostics_follow_the_typing(editor, tmp_path):
    [error] = editor.open(tmp_path / "my c.circ", CIRCUIT.replace("gap AVA", "gap AVX"))
    assert (extent(error), error["message"]) == ((4, 4, 7), "no neuron AVX\ndid you mean AVA?")
    change = {"range": error["range"], "text": "AVA"}
    editor.send(
        "textDocument/didChange",
        {"textDocument": {"uri": editor.uri, "version": 2}, "contentChanges": [change]},
    )
    assert editor.diagnostics() == []


def test_fault_in_an_included_file_shows_at_the_include_until_it_is_mended(editor, tmp_path):
    part = tmp_path / "part.circ"
    part.write_text("\nparam a = b")
    assert editor.open(part, "param a = 1") == []
    [error] = editor.open(tmp_path / "c.circ", CIRCUIT + 'include "part.circ"')
    assert extent(error) == (7, 8, 19)
    assert error["message"].startswith(f"{part}:2: b is not declared")
    part.write_text("param a = 1")
    editor.send("textDocument/didSave", {"textDocument": {"uri": part.as_uri()}})
    assert editor.diagnostics() == []


@pytest.mark.parametrize(
    ("typed", "offered", "withheld"),
    [
        ("let x = cell.", {"w", "g_Ca", "I_K", "V"}, {"R", "AVA"}),
        ("let x = (AVA.V_", {"V_eq", "V_leak"}, {"w"}),
        ("property p: al", {"always", "lead", "AVA", "exprel"}, {"horizon"}),
        ("sti", {"stimulus"}, {"always"}),
        ("include ", {"kunert"}, {"AVA"}),
        ("neuron B: morris_lecar, ", {"g_Ca", "sensory"}, {"R"}),
        ("neuron kind mine { param tau = 1 s; V' = |}", {"tau", "I"}, {"AVA"}),
        ("# AVA.", set(), {"V"}),
    ],
)
def test_completion_in_an_unfinished_line(editor, tmp_path, typed, offered, withheld):
    editor.open(tmp_path / "c.circ", CIRCUIT + typed.replace("|", ""))
    labels = {item["label"] for item in editor.ask("completion", 7, len(typed.partition("|")[0]))}
    assert offered <= labels
    assert not withheld & labels


def test_hover_shows_the_equation_and_the_resting_potential(editor, tmp_path):
    editor.open(tmp_path / "c.circ", CIRCUIT)
    standard, declared, gate, leak = (
        editor.ask("hover", *place)["contents"]["value"] for place in ((4, 5), (6, 21), (6, 30), (6, 40))
    )
    assert "AVA.V' = AVA.g_gap*(-2*AVA.V + 2*cell.V)/AVA.C + " in standard
    assert standard.endswith("Resting potential: -50 mV")  # (-30 + 2 * -60) / 3
    assert "cell.w' = " in declared
    assert declared.endswith("Resting potential: -60 mV")
    assert "cell.w' = w_rate * (w_inf - w)" in gate
    assert "AVA.g_leak = 1 / AVA.R" in leak
    assert editor.ask("hover", 0, 2) is None
    assert editor.ask("hover", 99, 0) is None


def test_hover_in_a_faulty_file_says_why_there_is_no_equation(editor, tmp_path):
    editor.open(tmp_path / "c.circ", CIRCUIT + "let x =")
    assert "once the file has no errors" in editor.ask("hover", 4, 5)["contents"]["value"]


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygls", None)
    with pytest.raises(UsageError, match=r"circuitlang\[lsp\]"):
        lsp.lsp()
