"""Read the entries of an array from a file, refusing whatever is damaged or ambiguous."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .._errors import ControlizeError, whole_number
from ._additive import Ints
from ._balance import looks_orthogonal, unbalanced_column
from ._cells import check_filled, check_no_emptied_line, without_labels
from ._lines import PAULIS, Line, split_lines
from ._strength import size_allows, unbalanced_columns
from ._tables import Table, find_tables, stray_row, to_numbers


def read_entries(
    path: str | os.PathLike[str],
    index: int | None,
    transposed: bool | None,
    levels: int | None,
    columns: Iterable[int] | None,
    rows: int | None,
) -> Ints:
    """Return balanced columns with symbols from 0. See ``OrthogonalArray.from_file``."""
    if not isinstance(path, str | os.PathLike):
        raise ControlizeError(f"path must be a string or a pathlib.Path, got {path!r:.60}.")
    if transposed is not None and not isinstance(transposed, bool | np.bool_):
        raise ControlizeError(f"transposed must be True, False or None, got {transposed!r}.")
    if columns is not None and not isinstance(columns, Iterable):
        raise ControlizeError(f"columns must list column numbers, as range(5), got {columns!r}.")
    index = None if index is None else whole_number("index", index, 0)
    levels = None if levels is None else whole_number("levels", levels, 2)
    rows = None if rows is None else whole_number("rows", rows, 2)
    chosen = None if columns is None else [whole_number("Each of columns", c, 0) for c in columns]
    failure = f"Cannot read an orthogonal array from {os.fspath(path)!r}"
    try:
        data = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise ControlizeError(f"{failure}: {reason}. Check the path.") from error
    try:
        lines, rewritten = split_lines(data)
        if rewritten:
            failure += ", taking each row as a line"
        table = _read_table(lines, index, transposed, margins=chosen is not None)
        entries = _select(table, levels, chosen)
        _verify_length(entries, rows)
    except ControlizeError as error:
        raise ControlizeError(f"{failure}: {error}") from None
    return entries


def _read_table(
    lines: list[Line], index: int | None, transposed: bool | None, margins: bool
) -> Ints:
    """Return the chosen table upright and from 0, with every column balanced."""
    tables = find_tables(lines) or find_tables(lines := without_labels(lines))
    if not tables:
        raise ControlizeError(
            f"it holds no table{_obstacle(lines)}. Write one row a line, using "
            "only whole numbers from 0 or from 1, or the letters I, X, Y, Z, and at most one "
            "column of labels, which must all differ."
        )
    table = tables[index if index is not None and index < len(tables) else 0]
    check_filled(lines, table.lines, margins=True)
    entries = to_numbers(table.lines)
    if transposed is None:
        transposed = _is_transposed(entries)
    if transposed:
        check_no_emptied_line(lines[tables[0].lines[0].number : tables[-1].lines[-1].number])
        entries = entries.T
    # A lost row always unbalances the columns, but a lost column leaves no trace in the others.
    in_doubt = transposed or unbalanced_column(entries) is not None
    if in_doubt and (stray := stray_row(lines, tables, table)):
        raise ControlizeError(
            f"{stray} looks like a damaged part of the table. Repair it, or start it with '# '."
        )
    if len(tables) > 1 if index is None else index >= len(tables):
        starts = ", ".join(str(other.lines[0].number) for other in tables[:10])
        raise ControlizeError(
            f"it holds {len(tables)} table(s), starting at line {starts}"
            f"{', ...' if len(tables) > 10 else ''}, and index is {index}. Pass an index from 0 to "
            f"{len(tables) - 1}, or remove the lines between parts of one array."
        )
    _verify(entries, table)
    # A separator at the edge is no emptied column if the rows have no room for one more.
    (rows, columns), levels = entries.shape, int(np.ptp(entries)) + 1
    if not (margins or transposed) and size_allows(rows, columns + 1, levels, 2):
        check_filled(lines, table.lines, margins=False)
    return entries - entries.min()


def _obstacle(lines: list[Line]) -> str:
    """Name the first cell that keeps a line made mostly of symbols from being a row."""
    for line in lines:
        others = [cell for cell in line.cells if not cell.isdigit() and cell not in PAULIS]
        if 0 < 2 * len(others) < len(line.cells):
            return f": {others[0][:20]!r} on {line} is not a symbol"
    return ""


def _is_transposed(entries: Ints) -> bool:
    if looks_orthogonal(entries.T):
        return True
    if unbalanced_column(entries.T) is None and not looks_orthogonal(entries):
        raise ControlizeError(
            "its lines are balanced but do not have strength 2, so they could be rows or columns. "
            "Pass transposed=False if they are rows, or transposed=True."
        )
    return False


def _verify(entries: Ints, table: Table) -> None:
    where = f"the table on lines {table.lines[0].number} to {table.lines[-1].number}"
    if table.stated_rows not in (None, len(entries)):
        raise ControlizeError(
            f"{where} has {len(entries)} rows, but its header states {table.stated_rows}. Get a "
            "complete copy of the file, or correct the header."
        )
    if (column := unbalanced_column(entries)) is not None:
        symbols, counts = np.unique(entries[:, column], return_counts=True)
        found = dict(zip(symbols[:10].tolist(), counts[:10].tolist(), strict=True))
        raise ControlizeError(
            f"{where} has strength 0: column {column} (from 0) must hold two or more consecutive "
            f"symbols from {entries.min()} equally often, but its counts are {found}. Look for "
            "missing rows and misprints."
        )
    if table.lines[0].kind == "letters":
        if entries.min() != 0 or entries.max(axis=0).min() != 3:
            raise ControlizeError(
                f"{where} has strength 0: a column lacks one of I, X, Y, Z. Look for missing rows."
            )
    elif entries.min() > 1:
        raise ControlizeError(f"{where} starts at {entries.min()}. Number its symbols from 0 or 1.")


def _select(entries: Ints, levels: int | None, columns: list[int] | None) -> Ints:
    """Keep the columns asked for, which must all have the same number of levels."""
    if columns is not None:
        width = entries.shape[1]
        if not columns or max(columns) >= width or len(set(columns)) < len(columns):
            raise ControlizeError(
                f"columns must be distinct numbers from 0 to {width - 1}, got {columns!r:.60}."
            )
        entries = entries[:, columns]
    found = entries.max(axis=0) + 1
    kinds, counts = np.unique(found, return_counts=True)
    summary = ", ".join(f"{n} column(s) of {s} levels" for s, n in zip(kinds, counts, strict=True))
    if len(kinds) > 1 if levels is None else levels not in kinds.tolist():
        raise ControlizeError(
            f"it has {summary}, and levels is {levels}. If no rows are missing, pass "
            f"levels={kinds[counts.argmax()]} to keep those columns, or list them in columns."
        )
    if levels is None or len(kinds) == 1:
        return entries
    kept = entries[:, found == levels]
    # The top half of an array can pass for a mixed one, but seldom for one of strength 2.
    if columns is None and kept.shape[1] > 1 and unbalanced_columns(kept, levels, 2) is not None:
        raise ControlizeError(
            f"it has {summary}, and those of {levels} levels have only strength 1, as in a file "
            "that was cut short. If it is complete, list the ones to keep in columns."
        )
    return kept


def _verify_length(entries: Ints, expected: int | None) -> None:
    """Refuse a table that may be only the top of an array, which can be balanced by itself."""
    rows, columns = entries.shape
    if expected not in (None, rows):
        raise ControlizeError(
            f"its array has {rows} rows, but rows is {expected}. Get a complete copy of the file."
        )
    if (
        expected is None
        and columns > 1
        and not size_allows(rows, columns, int(entries.max()) + 1, 2)
    ):
        raise ControlizeError(
            f"no array of {rows} rows and {columns} columns has strength 2, so the file may have "
            f"been cut short. If it is complete, pass rows={rows}."
        )
