"""Cutting a file into statements and blocks, ahead of the grammar."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from circuitlang._syntax.faults import Fault, Report
from circuitlang._syntax.source import Source, Span

KEYWORDS = (
    *("circuit", "model", "param", "state", "input", "let", "property", "horizon", "polarity", "include"),
    *("neuron", "gap", "synapse", "stimulus", "ablation", "defaults", "scenario", "equilibrium"),
)
_PUNCTUATION = re.compile(r'[()\[\]{};]|\n\s*|"[^"\n]*"')
_PATH_OR_COMMENT = re.compile(r'("[^"\n]*")|#.*')
_VISIBLE = re.compile(r"\S")
_NEW_STATEMENT = re.compile(rf"(?:{'|'.join(KEYWORDS)}) +(?!(?:and|or|implies|at|in)\b)[\w{{]|\w+' *=")


@dataclass
class Piece:
    """The place of one statement, and those of the statements in its braces if it has any."""

    span: Span
    body: list[Span] | None = None


def blank_comments(source: Source) -> str:
    """The text with spaces in place of comments, so that offsets stay as they are."""
    return _PATH_OR_COMMENT.sub(lambda found: found[1] or " " * len(found[0]), source.text)


def split(source: Source, code: str, report: Report) -> list[Piece]:
    pieces: list[Piece] = []
    body: list[Span] | None = None
    opening = Span(source, 0, 0)
    for span, ending in _statements(source, code):
        mark = code[ending.start : ending.stop]
        if mark == "{" and body is not None:
            report.error(_unclosed(opening))
            body = None
        if span.start < span.stop:
            if body is None:
                pieces.append(Piece(span))
            else:
                body.append(span)
        if mark == "{":
            body, opening = [], ending
            if pieces and pieces[-1].body is None:
                pieces[-1].body = body
            else:
                remedy = "put `defaults`, `scenario NAME` or `neuron kind NAME` before it"
                report.error(Fault(ending, "syntax", "this `{` belongs to no statement", remedy))
        elif mark == "}":
            if body is None:
                report.error(Fault(ending, "syntax", "this `}` closes nothing", "remove it"))
            body = None
    if body is not None:
        report.error(_unclosed(opening))
    return pieces


def _unclosed(brace: Span) -> Fault:
    return Fault(brace, "syntax", "this `{` is never closed", "end the block with `}`")


def _statements(source: Source, code: str) -> Iterator[tuple[Span, Span]]:
    """Each statement, which may be empty, with the punctuation that ends it."""
    start = depth = 0
    for mark in _PUNCTUATION.finditer(code):
        character = code[mark.start()]
        if character in "([":
            depth += 1
        elif character in ")]":
            depth = max(depth - 1, 0)
        elif character != '"':
            stop = mark.start()
            while stop > start and code[stop - 1].isspace():
                stop -= 1
            continued = depth > 0 or (stop > start and code[stop - 1] == ",")
            # An unclosed bracket must not swallow the rest of the file, and the errors in it.
            if character == "\n" and continued and not _NEW_STATEMENT.match(code, mark.end()):
                continue
            yield _trimmed(source, code, start, stop), Span(source, mark.start(), mark.start() + 1)
            start, depth = mark.end(), 0
    stop = max(start, len(code.rstrip()))
    yield _trimmed(source, code, start, stop), Span(source, stop, stop)


def _trimmed(source: Source, code: str, start: int, stop: int) -> Span:
    first = _VISIBLE.search(code, start, stop)
    return Span(source, first.start() if first else stop, stop)
