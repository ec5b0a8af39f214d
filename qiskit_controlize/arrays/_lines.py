"""Decode a text file, and split its lines into cells."""

from __future__ import annotations

import codecs
import re
from typing import Literal, NamedTuple

from .._errors import ControlizeError
from ._brackets import unwrapped
from ._stored import json_text, numpy_text

PAULIS = "IXYZ"

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = re.compile(r"[\x00-\x08\x0e-\x1f]")
_INVISIBLE = re.compile("[\ufeff\u200b]")
_LATEX = re.compile(r"\\\\|\\hline")
CELL = re.compile(r"""[^\s,;&|"'\[\]]+""")
_RULE = re.compile(r"[-=_+:*]+")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_DIGITS = re.compile(r"[0-9]+")
_DECIMAL = re.compile(r"[0-9]{1,9}(\.[0-9]{0,30})?(E[-+]?[0-9]{1,2})?")
# The space sets a comment apart from a spreadsheet's #N/A.
_COMMENT = re.compile(r"(?:^|\s)#(?:\s|$)")


class Line(NamedTuple):
    """One line of a file.

    Attributes:
        number: Its position, from 1.
        raw: The line without its comment.
        cells: Its fields in upper case, with whole decimals such as 1.0 written as integers.
        kind: What all the cells are. A blank line may be a rule or a row of empty cells.
    """

    number: int
    raw: str
    cells: list[str]
    kind: Literal["numbers", "letters", "prose", "blank"]

    @property
    def text(self) -> str:
        """The line without its comment and outer whitespace."""
        return self.raw.strip()

    def __str__(self) -> str:
        return f"line {self.number} ({self.text[:60]!r})"


def split_lines(data: bytes) -> tuple[list[Line], bool]:
    """Return the lines of a file's content, and whether it was rewritten with a row a line."""
    rows = numpy_text(data)
    if rows is None:
        text = re.sub(r"\r\n?", "\n", _INVISIBLE.sub("", _decode(data)).rstrip("\x1a"))
        if _BINARY.search(text):
            raise ControlizeError("it is not plain text, or is damaged. Save it as CSV or text.")
        bare = "\n".join(_COMMENT.split(line, maxsplit=1)[0] for line in text.split("\n"))
        rows = json_text(text) or unwrapped(bare)
    lines = (bare if rows is None else rows).split("\n")
    return [parse_line(number, line) for number, line in enumerate(lines, 1)], rows is not None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 3 * data.count(0) > len(data):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if encoding is None:
        # Symbols are ASCII in every code page, so a wrong guess can only garble a title.
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise ControlizeError(
            f"it starts like {encoding} text but is cut short or damaged. Save it again as UTF-8."
        ) from None


def parse_line(number: int, text: str) -> Line:
    """Split a line that has no comment into cells."""
    body = _LATEX.sub(" ", text.strip())
    if ";" in body.rstrip(";") or "\t" in body:
        body = _DECIMAL_COMMA.sub(".", body)
    cells = [cell if cell.isdigit() else _whole(cell) for cell in CELL.findall(body.upper())]
    joined = "".join(cells)
    if not joined or _RULE.fullmatch(joined):
        return Line(number, text, [], "blank")
    if _DIGITS.fullmatch(joined):
        return Line(number, text, cells, "numbers")
    return Line(number, text, cells, "prose" if joined.strip(PAULIS) else "letters")


def _whole(cell: str) -> str:
    is_whole = _DECIMAL.fullmatch(cell) and float(cell).is_integer()
    return str(int(float(cell))) if is_whole else cell
