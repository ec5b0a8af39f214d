"""Quick tests of balance for a table from a file, whose columns may differ in their levels."""

from __future__ import annotations

import numpy as np

from ._additive import Ints


def unbalanced_column(table: Ints) -> int | None:
    """Return the first column that does not hold two or more consecutive symbols equally often.

    Every column must start at the smallest symbol of the table.
    """
    symbols = table - table.min()
    levels = symbols.max(axis=0) + 1
    expected = np.arange(len(table))[:, None] * levels // len(table)
    wrong = (np.sort(symbols, axis=0) != expected).any(axis=0)
    wrong |= (levels < 2) | (len(table) % levels != 0)
    return int(wrong.argmax()) if wrong.any() else None


def looks_orthogonal(table: Ints) -> bool:
    """Tell whether every column is balanced, alone and against the first.

    Any array of strength 2 passes, and its transpose never has enough rows to.
    """
    rows, columns = table.shape
    if not 1 < columns < rows or unbalanced_column(table) is not None:
        return False
    symbols = table - table.min()
    return unbalanced_column(symbols[:, 1:] * (symbols[:, 0].max() + 1) + symbols[:, :1]) is None
