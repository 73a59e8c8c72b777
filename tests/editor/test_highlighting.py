"""Both highlighters against the grammar that the parser uses."""

import json
import re

import pytest
from pygments.token import Keyword, Name, Number, Operator, Text

from circuitlang._editor import words
from circuitlang._editor.pygments_lexer import CircLexer
from circuitlang._resources import resource_folder
from circuitlang._syntax.parser import _grammar

TEXTMATE = json.loads((resource_folder("grammars") / "circ.tmLanguage.json").read_text(encoding="utf-8"))
KEYWORDS = {each.pattern.value for each in _grammar().terminals if each.pattern.value.isalpha()}
SCOPES = {
    "keyword": ("storage.type", "keyword.control", "keyword.operator.word"),
    "unit": ("keyword.other.unit",),
    "number": ("constant.numeric",),
    "built in": ("support.function", "constant.language"),
}
TOKENS = {
    "keyword": (Keyword, Keyword.Declaration, Operator.Word),
    "unit": (Keyword.Type,),
    "number": (Number,),
    "built in": (Name.Builtin, Name.Constant),
}


def by_textmate(text, group):
    """As an editor applies the rules: the earliest match wins, and of those the first rule."""
    rules = [(re.compile(rule["match"]), rule) for rule in TEXTMATE["patterns"]]
    found = []
    for line in text.splitlines():
        position = 0
        while matches := [
            (match, rule) for pattern, rule in rules if (match := pattern.search(line, position))
        ]:
            match, rule = min(matches, key=lambda pair: pair[0].start())
            for number, capture in rule.get("captures", {"0": rule}).items():
                if match[int(number)] and capture["name"].startswith(SCOPES[group]):
                    found.append(match[int(number)])
            position = match.end()
    return found


def by_pygments(text, group):
    return [word for token, word in CircLexer().get_tokens(text) if token in TOKENS[group]]


def test_the_editor_knows_exactly_the_keywords_of_the_grammar():
    assert {*words.STATEMENTS, *words.CLAUSES, *words.OPERATORS} == KEYWORDS
    rules = [rule for rule in TEXTMATE["patterns"] if any(s in json.dumps(rule) for s in SCOPES["keyword"])]
    assert {word for rule in rules for word in re.findall(r"[a-z]{2,}", rule["match"])} == KEYWORDS


@pytest.mark.parametrize("marked", [by_textmate, by_pygments])
def test_words_are_marked_where_they_have_their_meaning(marked):
    assert marked("\n".join(sorted(KEYWORDS)), "keyword") == sorted(KEYWORDS)
    built_in = [*words.CALLS, *words.CONSTANTS]
    assert marked(" ".join(f"{word}(x)" for word in built_in), "built in") == built_in
    assert marked("gap' = input + a.at; state gap = 1 # let\ninput in [0, 1]", "keyword") == ["state", "in"]
    line = "stimulus s2: 1.5e3 pA/pF into A from 2 to 3ms every 4 ms^-1 * x"
    assert marked(line, "unit") == ["pA/pF", "ms", "ms^-1"]
    assert marked(line, "number") == ["1.5e3", "2", "3", "4"]


@pytest.mark.parametrize(
    "path", sorted(resource_folder("circuits").rglob("*.circ")), ids=lambda path: path.stem
)
def test_highlighters_agree_on_a_bundled_file(path):
    text = path.read_text(encoding="utf-8")[:6_000]
    assert Text not in [token for token, _ in CircLexer().get_tokens(text)]
    for group in SCOPES:
        assert by_textmate(text, group) == by_pygments(text, group)
