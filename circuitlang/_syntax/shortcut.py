"""Reading the plainest form of a connection without the general parser.

Nearly every line of a large circuit has this form, and a pattern reads it several times faster.
Whatever it does not match goes to the grammar, which gives the same tree for what it does.
"""

import re
from fractions import Fraction

from circuitlang._syntax import tree
from circuitlang._syntax.source import Span

_WORD = r"(?!kind\b)([A-Za-z_][A-Za-z0-9_]*)"
_CONNECTION = re.compile(
    rf"(gap(?= +\w+ *--)|synapse(?= +\w+ *->)) +{_WORD} *-. *{_WORD} *: *([0-9]{{1,9}})(?: *, *{_WORD})?"
)


def plain_connection(statement: Span, code: str) -> tree.Connection | None:
    """`gap A -- B: 2` or `synapse A -> B: 2`, with at most one word after the count."""
    match = _CONNECTION.fullmatch(code, statement.start, statement.stop)
    if match is None:
        return None
    source = statement.source

    def name(group: int) -> tree.Name:
        return tree.Name(Span(source, *match.span(group)), match[group])

    count = tree.Number(Span(source, *match.span(4)), Fraction(int(match[4])))
    options = (tree.Option(Span(source, *match.span(5)), name(5), None),) if match[5] else ()
    return tree.Connection(statement, match[1], name(2), name(3), count, options)
