"""Put each row of a table in nested brackets on a line of its own."""

from __future__ import annotations

import re

from .._errors import ControlizeError
from ._stored import BETWEEN_TABLES

_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:u?int|float|str_)\d*\(([^()]*)\)")
_NUMPY_KEYWORD = re.compile(r",\s*(?:shape=\([\d, ]*\)|dtype=[\w.'\"<>|]+)")
_NUMPY_CALL = re.compile(r"\b(?:np\.|numpy\.)?(?:array|matrix|tensor)(?=\()")
_START = re.compile(r"[\[({]\s*[\[({]")
_BRACKET = re.compile(r"[\[\](){}]")
_ROW = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
# Rows that run over several lines, with no bracket around them all.
_WRAPPED_ROWS = re.compile(r"\s*\[[^\[\]\n]*\n[^\[\]]*\][\s,]*\[")
_MATLAB = re.compile(r"([^\[\]]*)\[([\d\s,.]+;[\d\s,.;]+)\]([^\[\]]*)")


def unwrapped(text: str) -> str | None:
    """Rewrite lists as NumPy, Python, C or MATLAB print them. Return None if there are none."""
    if matlab := _MATLAB.fullmatch(text):
        rows = [row.strip() for row in re.split(r"[;\n]", matlab[2]) if row.strip()]
        return "\n".join([matlab[1], *rows, matlab[3]]).lstrip()
    text = _NUMPY_CALL.sub("", _NUMPY_KEYWORD.sub("", _NUMPY_SCALAR.sub(r"\1", text)))
    if _WRAPPED_ROWS.match(text):
        text = f"[{text}]"
    parts, done, position = [], 0, 0
    while start := _START.search(text, position):
        position, closed = _end(text, start.start())
        pieces = _ROW.split(text[start.start() : position])
        if len(pieces) < 5:  # no two rows, as in the title "[[5,1,3]] code"
            continue
        if not closed:
            raise ControlizeError("a bracket is never closed. Get a complete copy of the file.")
        parts += [text[done : start.start()].strip(), _lines(pieces[1::2], pieces[::2])]
        done = position
    if not parts:
        return None
    return BETWEEN_TABLES.join(part for part in [*parts, text[done:]] if part.strip())


def _end(text: str, start: int) -> tuple[int, bool]:
    """Return where the bracket at ``start`` ends, and whether it does."""
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] in "[({" else -1
        if not depth:
            return bracket.end(), True
    return len(text), False


def _lines(rows: list[str], gaps: list[str]) -> str:
    """Join rows, given also the text before, between and after them."""
    if any("..." in piece for piece in rows + gaps):
        raise ControlizeError(
            "it was printed with '...' in place of some entries. Write it with numpy.savetxt."
        )
    for gap in gaps:
        if stray := re.search(r"[^\s,;\[\](){}]+", gap):
            raise ControlizeError(f"{stray[0][:20]!r} lies between its rows. Remove or repair it.")
    # More brackets close after a table than after a row.
    depths = [len(_BRACKET.findall(gap)) for gap in gaps[1:-1]]
    least = min(depths)
    ends = ["\n" if depth == least else BETWEEN_TABLES for depth in depths] + [""]
    lines = (" ".join(row.split()).removesuffix(",") for row in rows)
    return "".join(line + end for line, end in zip(lines, ends, strict=True))
