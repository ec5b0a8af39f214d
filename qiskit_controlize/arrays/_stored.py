"""Write out the arrays of a NumPy or JSON file as text, a row a line."""

from __future__ import annotations

import io
import json
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import Any

from numpy.lib import format as npy

from .._errors import ControlizeError
from .._limits import check_limit

# A line of prose, which keeps two tables apart.
BETWEEN_TABLES = "\nnext table\n"

_JSON_OBJECT = re.compile(r'\s*(\[\s*)?\{\s*"')
_FLAT = "it holds a flat list, which does not say where rows end. Save it as rows of columns."
_DAMAGED = (ValueError, EOFError, OSError, RuntimeError, SyntaxError, TypeError, TokenError)


def numpy_text(data: bytes) -> str | None:
    """Return the tables of a .npy or .npz file, or None for any other file."""
    try:
        if data.startswith(npy.MAGIC_PREFIX):
            arrays = [_load(io.BytesIO(data))]
        elif data.startswith(b"PK\x03\x04") and b".npy" in data:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                if not names:
                    return None
                arrays = [_load(archive.open(name)) for name in names]
        else:
            return None
    except ControlizeError:
        raise
    except (*_DAMAGED, zipfile.BadZipFile, zlib.error) as error:
        raise ControlizeError(f"it is cut short or damaged ({error}). Save it again.") from None
    return _text([_tables(array.tolist()) for array in arrays])


def _load(stream: Any) -> Any:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if kind.hasobject:
        raise ControlizeError(
            "it holds pickled objects, which could run code if loaded. Save array.astype(int)."
        )
    size = math.prod(max(length, 1) for length in shape) * max(kind.itemsize // 8, 1)
    check_limit("array_entries", size, "its array", "Save a smaller one")
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    return array.astype(str) if kind.kind == "S" else array


def json_text(text: str) -> str | None:
    """Return the tables of JSON or JSON Lines, or None if the text is neither."""
    if not text.lstrip().startswith(("[", "{")):
        return None
    try:
        return _text([_tables(_parse(text))])
    except ControlizeError:
        raise
    except (ValueError, RecursionError) as error:
        if _JSON_OBJECT.match(text):
            raise ControlizeError(f"its JSON is cut short or damaged ({error}). Mend it.") from None
        return None


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or not _JSON_OBJECT.match(text):
            raise
    return [json.loads(line) for line in text.splitlines() if line.strip()]


def _text(groups: list[Iterator[list[Any]]]) -> str:
    tables = [table for group in groups for table in group]
    if not tables:
        raise ControlizeError(_FLAT)
    return BETWEEN_TABLES.join("\n".join(map(_row, table)) for table in tables)


def _nested(value: Any) -> bool:
    return isinstance(value, list | tuple | dict)


def _members(value: Any) -> list[Any]:
    return list(value.values() if isinstance(value, dict) else value) if _nested(value) else []


def _tables(value: Any) -> Iterator[list[Any]]:
    """Yield each collection of rows, wherever it lies among other fields."""
    members = _members(value)
    if isinstance(value, dict):
        members = list(filter(_nested, members))  # the other fields describe the array
    if any(_nested(cell) for member in members for cell in _members(member)):
        # Lists of names lie beside a table, as in pandas' "split" form.
        found = [table for member in members for table in _tables(member)]
        yield from [table for table in found if _nested(table[0])] or found
    elif len(members) == 1:
        yield from _tables(members[0])
    elif members and all(isinstance(member, dict) for member in members):
        keys = dict.fromkeys(key for member in members for key in member)
        yield [[member.get(key) for key in keys] for member in members]
    elif any(map(_nested, members)) or (members and all(isinstance(m, str) for m in members)):
        yield members


def _row(row: Any) -> str:
    if not _nested(row):
        return " ".join(str(row).split())
    cells = ("" if cell is None else int(cell) if isinstance(cell, bool) else cell for cell in row)
    return ",".join(" ".join(str(cell).split()) or '""' for cell in cells)
