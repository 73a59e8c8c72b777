"""Names and comments that are safe in every dialect of `.drh`."""

import re
import textwrap
import unicodedata

# Those of dReach, SReach and ProbReach, of the C preprocessor, and of the SMT-LIB that dReach generates.
_RESERVED = re.compile(
    r"mode|invt|flow|jump|init|goal|ind|macr|time|timeprecision|true|false|and|or|not|xor|define"
    r"|(a|arc)?(sin|cos|tan|cot)h?2?|sqrt?|safesqrt|abs|log|ln|exp|min|max|pow|matan"
    r"|model|n?p?ha|psy|infty|inf|nan|sample|paths|synthesize|counter|linux|unix|i386|d|dt|[UNEB]|j[UNEB]|DD"
    r"|let|ite|as|par|assert|forall|forall_t|exists|distinct|integral|connect|holder|push|pop|exit|echo"
    r"|Real|Int|Bool|(time|mode|flow|dist|gamma)_.*|.*_\d+_[0t]"
)
_DRAW = re.compile(r"RV(?=\d+Z)")
"""SReach replaces the name of a random variable wherever it occurs, so nothing else may contain one."""
_WIDTH = 105


class Namespace:
    """Hands out ASCII identifiers, each once, that stay close to the names asked for."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._draws = 0

    def claim(self, wanted: str) -> str:
        stem = _DRAW.sub("RV_", re.sub(r"[\W_]+", "_", "".join(map(_spelt, wanted))).strip("_"))
        if not stem[:1].isalpha():
            stem = f"v_{stem}"
        if _RESERVED.fullmatch(stem):
            stem = f"v_{stem}_"
        name, repeats = stem, 1
        while name in self._taken:
            repeats += 1
            name = f"{stem}_v{repeats}"
        self._taken.add(name)
        return name

    def claim_draw(self) -> str:
        self._draws += 1
        return f"RV{self._draws:03}Z"


def _spelt(character: str) -> str:
    """`τ` as `tau`, `é` as `e`."""
    letter = unicodedata.normalize("NFKD", character)[0]
    if letter.isascii():
        return letter
    spelling = unicodedata.name(letter, "_").split()[-1].lower()
    return spelling.capitalize() if letter.isupper() else spelling


def one_line(text: str) -> str:
    """Without anything that could end a line, or hide part of one."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def comment(text: str) -> str:
    """One line for after `//`, which no lexer or preprocessor can take for more than that."""
    plain = one_line(text).replace("μ", "u").replace("µ", "u").encode("ascii", "xmlcharrefreplace").decode()
    return _DRAW.sub("RV_", re.sub(r"(?<=/)(?=\*)|(?<=\*)(?=/)", " ", plain)).rstrip("\\ ")


def paragraph(text: str) -> list[str]:
    lines = textwrap.wrap(one_line(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [comment(line) for line in lines]
