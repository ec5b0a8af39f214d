"""Choose the construction with the fewest rows, and build it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache, partial

import numpy as np

from .._errors import whole_number
from .._limits import check_limit
from ._additive import Ints, PrimePower, Recipe, additive_recipe, prime_powers, symbol_type
from ._array import OrthogonalArray
from ._caps import cap_recipe
from ._codes import code_recipes
from ._strength_two import strength_two_recipes

# Past these sizes even counting the rows is slow, so a refusal quotes a lower bound.
_LARGEST_SIZED_COUNT = 2**64
_LARGEST_SIZED_TUPLE_BITS = 4096


def orthogonal_array(columns: int, levels: int = 4, strength: int = 2) -> OrthogonalArray:
    """Build the orthogonal array with the fewest rows that this package can construct.

    Row 0 is all zeros and no row repeats. If ``levels`` is a power of 2, the rows form a group in
    counting order: row ``i`` XOR row ``j`` is row ``i ^ j``. The same arguments give the same array
    in every process.

    Args:
        columns: The number of columns.
        levels: The number of symbols: 4 for qubits, d² for sites of dimension d.
        strength: Any this many columns hold every tuple of symbols equally often. The result may
            be stronger. With no more columns than this, it is the full factorial.

    Returns:
        An array with exactly ``columns`` columns.

    Raises:
        ControlizeError: An argument is out of range, or the array would have more entries than
            ``limits.array_entries``.

    Example:
        >>> from qiskit_controlize.arrays import orthogonal_array
        >>> orthogonal_array(9).shape
        (32, 9)
        >>> array = orthogonal_array(6, strength=3)
        >>> array.shape, array.strength
        ((64, 6), 3)
    """
    columns, levels, strength = _checked(columns, levels, strength)
    request = f"{_shown(columns)} columns ({_shown(levels)} levels, strength {_shown(strength)})"
    remedy = "Ask for fewer columns or a lower strength"
    sized_strength = max(1, _LARGEST_SIZED_TUPLE_BITS // levels.bit_length())
    if max(columns, levels) > _LARGEST_SIZED_COUNT or strength > sized_strength:
        least = levels ** min(strength, sized_strength)
        subject = f"Just the first {_shown(least)} rows of an orthogonal array with {request}"
        check_limit("array_entries", least * columns, subject, remedy)
    rows = _recipe(columns, levels, strength).rows
    subject = f"An orthogonal array with {_shown(rows)} rows and {request}"
    check_limit("array_entries", rows * columns, subject, remedy)
    return _built(columns, levels, strength)


def array_rows(columns: int, levels: int = 4, strength: int = 2) -> int:
    """Count the rows that :func:`orthogonal_array` would give, without building anything.

    Example:
        >>> from qiskit_controlize.arrays._build import array_rows
        >>> array_rows(1000, 4, 2)
        4096
    """
    return _recipe(*_checked(columns, levels, strength)).rows


def _checked(columns: int, levels: int, strength: int) -> tuple[int, int, int]:
    """Validate the arguments, and cap the strength at the number of columns."""
    columns = whole_number("columns", columns)
    levels = whole_number("levels", levels, 2)
    return columns, levels, min(whole_number("strength", strength), columns)


def _shown(number: int) -> str:
    return f"{number:,}" if number < 10**24 else f"{Decimal(number):.2e}"


@lru_cache(maxsize=32)
def _built(columns: int, levels: int, strength: int) -> OrthogonalArray:
    recipe = _recipe(columns, levels, strength)
    return OrthogonalArray._constructed(recipe.build(), levels, strength, recipe.additive)


@lru_cache(maxsize=1024)
def _recipe(columns: int, levels: int, strength: int) -> Recipe:
    if strength == 1:
        return Recipe(levels, lambda: np.repeat(_factorial(1, levels), columns, axis=1))
    if strength == columns:
        return Recipe(levels**columns, partial(_factorial, columns, levels))
    parts = [
        (base, min(_candidates(columns, base, strength), key=lambda recipe: recipe.rows))
        for base in prime_powers(levels)
    ]
    return Recipe(
        math.prod(recipe.rows for _, recipe in parts),
        partial(_product, parts, columns, levels),
        all(recipe.additive for _, recipe in parts),
    )


def _candidates(columns: int, base: PrimePower, strength: int) -> Iterator[Recipe]:
    """Yield constructions for more columns than the strength. The earliest wins a tie."""
    if columns <= 2 * strength:
        dimension = base.degree * (columns - 1)
        yield additive_recipe(base.prime, dimension, lambda: _parity(columns, base))
    if strength == 2:
        yield from strength_two_recipes(columns, base)
        return
    if strength == 3:
        yield cap_recipe(columns, base)
    yield from code_recipes(columns, base, strength)


def _factorial(columns: int, levels: int) -> Ints:
    return np.indices((levels,) * columns, symbol_type(levels)).reshape(columns, -1).T


def _parity(columns: int, base: PrimePower) -> Ints:
    """Return the generator whose last column is the sum of the others."""
    free = np.eye(columns - 1, dtype=np.int64)
    matrix = np.hstack([free, free.sum(axis=1, keepdims=True)])
    highest_first = np.eye(base.degree, dtype=np.int64)[::-1]
    return np.kron(matrix, highest_first).reshape(-1, columns, base.degree)


def _product(parts: list[tuple[PrimePower, Recipe]], columns: int, levels: int) -> Ints:
    """Pair every row of each part with every row of the others, as digits of one symbol."""
    entries = np.zeros((1, columns), symbol_type(levels))
    for base, recipe in parts:
        entries = (entries[:, None] * base.order + recipe.build()).reshape(-1, columns)
    return entries
