"""Files as people save them, and as they mistype them."""

import codecs
import random
import re
import subprocess
import sys

import pytest

from circuitlang._errors import CircuitError, ModelError, UsageError
from circuitlang._ir.lowering import lower, polarity_cases
from circuitlang._resources import resource_folder
from circuitlang._semantics.checker import check
from circuitlang._syntax import parser
from circuitlang._syntax.faults import Report
from circuitlang._syntax.shortcut import plain_connection
from circuitlang._syntax.source import Source, Span, read_source

BUNDLED = sorted(resource_folder("circuits").glob("*.circ"))
CLEAN = """circuit c  # Müller's cell
neuron A: C = 1 uF, R = 1 kOhm, V_leak = -35 mV
horizon 1 ms
"""


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("uF", "\u00b5F").encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.rstrip().replace(" ", "\t").encode(),
        CLEAN.replace(" ", "\u00a0").replace("-", "\u2212").encode(),
        CLEAN.replace("uF", "\u00b5F").replace("Ohm", "\u2126").encode(),
        CLEAN.replace("uF", "\u03bcF").replace("Ohm", "\u03a9").encode(),
    ],
    ids=range(12),
)
def test_variant_reads_like_the_clean_file(content, tmp_path):
    (tmp_path / "c.circ").write_bytes(content)
    system, clean = lower(check(read_source(tmp_path / "c.circ"))), lower(check(Source(CLEAN)))
    assert system.states == clean.states
    assert [term.expression for term in system.definitions.values()] == [
        term.expression for term in clean.definitions.values()
    ]


def test_unreadable_files_are_named(tmp_path):
    with pytest.raises(UsageError, match=r"cannot read .*gone\.circ: No such file"):
        read_source(tmp_path / "gone.circ")
    (tmp_path / "picture.circ").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
    with pytest.raises(ModelError, match="not a text file"):
        read_source(tmp_path / "picture.circ")


def test_checking_imports_no_heavy_library():
    program = (
        "import sys; from circuitlang._semantics.checker import check;"
        "from circuitlang._syntax.source import read_source; check(read_source(sys.argv[1]));"
        "print(*{'sympy', 'scipy'} & sys.modules.keys())"
    )
    output = subprocess.run([sys.executable, "-c", program, BUNDLED[0]], capture_output=True, check=True)
    assert output.stdout.strip() == b""


@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.stem)
def test_bundled_circuit_is_described_and_clean(path):
    model = check(read_source(path))
    assert (model.name, model.warnings) == (path.stem, ())
    assert model.source.text.startswith("# ")


@pytest.mark.parametrize("name", ["language.md", "kinds.md"])
def test_every_example_in_the_language_reference_is_valid(name):
    page = (resource_folder("circuits").parent / "docs" / name).read_text(encoding="utf-8")
    examples = re.findall(r"```circ\n(.*?)```", page, re.DOTALL)
    assert examples
    for example in examples:
        model = check(Source(example))
        assert model.warnings == ()
        for scenario in (None, *model.scenarios):
            case = polarity_cases(model, scenario=scenario)[0]
            assert lower(model, scenario=scenario, settings=case).states


@pytest.mark.parametrize(
    "line",
    ["gap A--B:2", "synapse  A_1 -> gap : 007 , unknown", "synapse kinder->kind2: 0,in", "gap B -- B: 1"],
)
def test_shortcut_reads_a_connection_as_the_grammar_does(line, monkeypatch):
    source = Source(f"  {line}  # comment")
    [quick] = parser.parse(source, Report())
    assert plain_connection(Span(source, 2, 2 + len(line)), source.text)
    monkeypatch.setattr(parser, "plain_connection", lambda *_: None)
    assert repr(parser.parse(source, Report())) == repr([quick])


def test_damaged_parser_tables_are_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("CIRCUITLANG_CACHE", str(tmp_path))
    command = [sys.executable, "-c", "from circuitlang._syntax.parser import _grammar; _grammar()"]
    subprocess.run(command, check=True)
    [tables] = tmp_path.iterdir()
    tables.write_bytes(b"damaged")
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    assert max(path.stat().st_size for path in tmp_path.iterdir()) > 10_000


def test_nothing_in_a_file_is_executed(tmp_path):
    marker = tmp_path / "ran"
    for text in (f'let a = __import__("os").mkdir("{marker}")', f'include "$(mkdir {marker})"'):
        with pytest.raises(ModelError):
            check(Source(CLEAN + text))
    assert not marker.exists()


def mutated(text, chance):
    words = re.findall(r"\w+(?:\.\w+)?|\s+|.", re.sub("#.*", "", text))
    extras = [
        "0",
        "-",
        "1e300",
        "t",
        "pi",
        "unknown",
        "horizon",
        " in [0, 1]",
        "*",
        "^",
        "/0",
        "{",
        "'",
        " at 0",
    ]
    for _ in range(chance.randint(1, 2)):
        place = chance.choice([index for index, word in enumerate(words) if word.strip()])
        other = chance.choice(chance.choice([words, extras]))
        words[place] = chance.choice(["", other, other, words[place] + other])
    return "".join(words)


def test_mutated_files_give_a_system_or_a_message():
    chance = random.Random(1)
    texts = [path.read_text(encoding="utf-8") for path in BUNDLED if path.stat().st_size < 2_000]
    outcomes = set()
    for _ in range(400):
        try:
            model = check(Source(mutated(chance.choice(texts), chance)))
            lower(model, scenario=chance.choice([None, *model.scenarios]))
            outcomes.add("system")
        except CircuitError:
            outcomes.add("message")
    assert outcomes == {"system", "message"}
