"""The few kinds of block that results are laid out in, each as plain text and as HTML."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Heading:
    content: str

    def text(self) -> str:
        return f"{self.content}\n{'=' * len(self.content)}"

    def html(self) -> str:
        return f"<h4>{escape(self.content)}</h4>"


@dataclass(frozen=True)
class Paragraph:
    content: str

    def text(self) -> str:
        return self.content

    def html(self) -> str:
        return f"<p>{escape(self.content)}</p>"


@dataclass(frozen=True)
class Listing:
    """Lines that keep their layout, such as equations and commands, under a caption."""

    caption: str
    lines: Sequence[str]

    def text(self) -> str:
        return "\n".join([self.caption, *(f"  {line}" for line in self.lines)])

    def html(self) -> str:
        body = escape("\n".join(self.lines))
        return f'{Paragraph(self.caption).html()}<pre style="white-space: pre-wrap">{body}</pre>'


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    """The columns that are aligned to the right."""

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        rule = ["-" * width for width in widths]
        return "\n".join(
            "  ".join(
                cell.rjust(widths[column]) if column in self.numeric else cell.ljust(widths[column])
                for column, cell in enumerate(row)
            ).rstrip()
            for row in (self.header, rule, *self.rows)
        )

    def html(self) -> str:
        body = "".join(self._html_row(row, "td") for row in self.rows)
        return f"<table><thead>{self._html_row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"

    def _html_row(self, row: Sequence[str], tag: str) -> str:
        sides = ("right" if column in self.numeric else "left" for column in range(len(row)))
        cells = (
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"


Block = Heading | Paragraph | Listing | Table


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(block.text() for block in blocks)


def as_html(blocks: Iterable[Block]) -> str:
    return f"<div>{''.join(block.html() for block in blocks)}</div>"
