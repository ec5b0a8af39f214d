"""Decode a text file, and split its lines into cells."""

from __future__ import annotations

import codecs
import re
from typing import Literal, NamedTuple

from .._errors import ControlizeError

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
_CELL = re.compile(r"""[^\s,;&|"'\[\]]+""")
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
        text: The line without its comment.
        cells: Its fields in upper case, with whole decimals such as 1.0 written as integers.
        kind: What all the cells are. A blank line may be a rule or a row of empty cells.
    """

    number: int
    text: str
    cells: list[str]
    kind: Literal["numbers", "letters", "prose", "blank"]

    def __str__(self) -> str:
        return f"line {self.number} ({self.text[:60]!r})"


def split_lines(data: bytes) -> list[Line]:
    """Return the lines of a file's content."""
    text = _INVISIBLE.sub("", _decode(data)).rstrip("\x1a")
    if _BINARY.search(text):
        raise ControlizeError("it is not plain text, or is damaged. Save it as CSV or text.")
    return [_line(number, line) for number, line in enumerate(re.split(r"\r\n?|\n", text), 1)]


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


def _line(number: int, text: str) -> Line:
    text = _COMMENT.split(text, maxsplit=1)[0].strip()
    body = _LATEX.sub(" ", text)
    if ";" in body.rstrip(";") or "\t" in body:
        body = _DECIMAL_COMMA.sub(".", body)
    cells = [cell if cell.isdigit() else _whole(cell) for cell in _CELL.findall(body.upper())]
    joined = "".join(cells)
    if not joined or _RULE.fullmatch(joined):
        return Line(number, text, [], "blank")
    if _DIGITS.fullmatch(joined):
        return Line(number, text, cells, "numbers")
    return Line(number, text, cells, "prose" if joined.strip(PAULIS) else "letters")


def _whole(cell: str) -> str:
    is_whole = _DECIMAL.fullmatch(cell) and float(cell).is_integer()
    return str(int(float(cell))) if is_whole else cell
