"""Arrays of any strength, from linear codes: any t columns of a check matrix are independent."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from ._additive import Ints, PrimePower, Recipe, additive_recipe
from ._fields import Field, finite_field

# Cyclic codes that beat the BCH bound, by levels: (length, exponents, strength). Extending one
# adds a column and 1 to the strength. Those with one exponent are quadratic-residue codes.
_EXCEPTIONAL: dict[int, list[tuple[int, tuple[int, ...], int]]] = {
    2: [(17, (1,), 4), (23, (1,), 6)],
    3: [(11, (1,), 4)],
    4: [(11, (1,), 4), (17, (1, 3), 6)],
}

# Above this strength only the primitive BCH code is sized, which keeps a refusal quick.
_LARGEST_SEARCHED_STRENGTH = 32


def code_recipes(columns: int, base: PrimePower, strength: int) -> Iterator[Recipe]:
    """Yield codes with ``columns`` columns and at least the given strength."""
    q = base.order
    if strength < columns <= q + 1:
        yield linear_recipe(base, strength, lambda field: _reed_solomon(field, columns, strength))
    if columns <= 4 * strength and columns * q // (q + 1) > strength:
        yield linear_recipe(base, columns - 2, lambda field: _two_checks(field, columns))
    for length, exponents, reached in _EXCEPTIONAL.get(q, []):
        if columns <= length and strength <= reached:
            yield _cyclic_recipe(columns, base, length, exponents)
        if columns <= length + 1 and strength <= reached + 1:
            yield _cyclic_recipe(columns, base, length, (0, *exponents))
    if q == 4 and strength == 4:
        # Both rest on one fact: y and 1/y cannot both sum to zero over four or fewer elements
        # that are distinct up to factors from GF(4).
        odd = next(m for m in count(5, 2) if 2**m + 1 >= 3 * columns)
        yield _cyclic_recipe(columns, base, 2**odd + 1, (1,))
        degree = next(m for m in count(3) if 4**m - 1 >= 3 * columns)
        yield _cyclic_recipe(columns, base, 4**degree - 1, (1, -2))
    yield from _bch_recipes(columns, base, strength)


def linear_recipe(base: PrimePower, dimension: int, matrix: Callable[[Field], Ints]) -> Recipe:
    """Describe the span of a matrix of rank ``dimension`` over the field of the symbols."""

    def generator() -> Ints:
        field = finite_field(base)
        return field.generator(matrix(field), base)

    return additive_recipe(base.prime, base.degree * dimension, generator)


def _reed_solomon(field: Field, columns: int, strength: int) -> Ints:
    """Return Vandermonde columns at zero, at infinity and at the nonzero elements."""
    ends = np.eye(strength, dtype=np.int64)[:, [0, -1]]
    return np.hstack([ends, field.exp(np.outer(np.arange(strength), np.arange(columns - 2)))])


def _two_checks(field: Field, columns: int) -> Ints:
    """Return free columns and two checks, whose weights cycle through the projective line."""
    checks = _reed_solomon(field, field.order + 1, 2)[:, np.arange(2, columns) % (field.order + 1)]
    return np.hstack([np.eye(columns - 2, dtype=np.int64), checks.T])


def _bch_recipes(columns: int, base: PrimePower, strength: int) -> Iterator[Recipe]:
    """Yield codes with ``strength`` consecutive exponents.

    The first has at most q·(q·columns)**(strength - 1) rows. The others try nearby lengths, and
    runs of exponents that are likely to hold conjugates, which cost no further rows.
    """
    q = base.order
    degree = next(m for m in count(1) if q**m >= columns)
    yield _cyclic_recipe(columns, base, q**degree - 1, range(strength))
    if strength > _LARGEST_SEARCHED_STRENGTH:
        return
    multiples = [q**m + sign for m in range(degree - 1, degree + 2) for sign in (-1, 1)]
    lengths = {n // d for n in multiples for d in range(1, 18) if n % d == 0}
    for length in sorted(n for n in lengths if n >= columns - 1):
        for start in (0, 1, -(strength // 2), (length - strength + 1) // 2):
            if columns <= length or start == 0:
                yield _cyclic_recipe(columns, base, length, range(start, start + strength))


def _cyclic_recipe(columns: int, base: PrimePower, order: int, exponents: Sequence[int]) -> Recipe:
    """Describe the code whose column i holds β**(i·e) for each exponent e, with β of ``order``.

    Column number ``order``, if there is one, extends the code: it holds the powers of zero.
    Consecutive columns are independent up to the dimension, so dropping columns repeats no row.
    """

    def generator() -> Ints:
        degree = len(_conjugates([1], base.order, order))
        field = finite_field(PrimePower(base.prime, base.degree * degree))
        matrix = field.exp(np.outer(exponents, np.arange(columns)) * ((field.order - 1) // order))
        matrix[np.array(exponents) != 0, order:] = 0
        return field.generator(matrix, base)

    dimension = len(_conjugates(exponents, base.order, order))
    return additive_recipe(base.prime, base.degree * dimension, generator)


def _conjugates(exponents: Iterable[int], q: int, order: int) -> set[int]:
    """Close ``exponents`` under multiplication by q modulo ``order``."""
    closed: set[int] = set()
    for exponent in exponents:
        while (exponent := exponent % order) not in closed:
            closed.add(exponent)
            exponent *= q
    return closed
