"""Additive codes: arrays whose rows are all the sums of a few generators.

A symbol below ``p**s`` is a vector of ``s`` base-``p`` digits, lowest first, and symbols add digit
by digit (XOR for ``p = 2``). A *generator* is an integer array of shape (dimension, columns, s).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.integer[Any]]

_LARGEST_TRIAL_DIVISOR = 10**6


class PrimePower(NamedTuple):
    """The number ``prime**degree``."""

    prime: int
    degree: int

    @property
    def order(self) -> int:
        """The number itself."""
        return self.prime**self.degree


class Recipe(NamedTuple):
    """An array whose size is known before it is built.

    Attributes:
        rows: The number of rows, all distinct.
        build: Returns the entries.
        additive: Whether the rows form a group.
    """

    rows: int
    build: Callable[[], Ints]
    additive: bool = True


def additive_recipe(prime: int, dimension: int, generator: Callable[[], Ints]) -> Recipe:
    """Describe the span of a generator that has ``dimension`` independent rows."""
    return Recipe(prime**dimension, lambda: span(generator(), prime))


def prime_powers(number: int) -> list[PrimePower]:
    """Factor ``number``, smallest prime first.

    A cofactor with no divisor up to a million counts as a prime. An array of strength 2 over so
    many levels has too many rows to be built either way.
    """
    factors = []
    divisor = 2
    while divisor * divisor <= number and divisor <= _LARGEST_TRIAL_DIVISOR:
        degree = 0
        while number % divisor == 0:
            number //= divisor
            degree += 1
        if degree:
            factors.append(PrimePower(divisor, degree))
        divisor += 1
    return [*factors, PrimePower(number, 1)] if number > 1 else factors


def symbol_type(levels: int) -> np.dtype[Any]:
    """Return the smallest unsigned type that holds ``levels`` itself."""
    return np.min_scalar_type(levels)


def digits(values: Ints, base: int, count: int) -> Ints:
    """Split ``values`` into ``count`` digits along a new last axis, lowest first."""
    return values[..., None].astype(np.int64) // base ** np.arange(count) % base


def span(generator: Ints, prime: int) -> Ints:
    """List the symbols of every combination of the generator's rows, the last row fastest."""
    dimension, columns, degree = generator.shape
    entries = np.zeros((prime**dimension, columns), symbol_type(prime**degree))
    roomy = symbol_type(2 * prime)
    for place in reversed(range(degree)):
        sums = np.zeros((1, columns), roomy)
        for row in generator[::-1, :, place]:
            multiples = (np.outer(np.arange(prime), row) % prime).astype(roomy)
            sums = (multiples[:, None] + sums).reshape(-1, columns)
            sums %= prime
        entries *= prime
        entries += sums
    return entries


def independent_rows(generator: Ints, prime: int) -> Ints:
    """Return a generator of the same code in reduced echelon form, without its zero rows."""
    matrix = generator.reshape(len(generator), -1).astype(np.int64)
    rank = 0
    while (remaining := np.flatnonzero(matrix[rank:].any(axis=0))).size:
        column = remaining[0]
        source = rank + np.flatnonzero(matrix[rank:, column])[0]
        pivot = matrix[source] * pow(int(matrix[source, column]), -1, prime) % prime
        matrix[source] = matrix[rank]
        matrix = (matrix - np.outer(matrix[:, column], pivot)) % prime
        matrix[rank] = pivot
        rank += 1
    return matrix[:rank].reshape(rank, *generator.shape[1:])


def is_additive(entries: Ints, levels: int) -> bool:
    """Tell whether the rows are a coset of an additive code, each repeated equally often."""
    distinct, repeats = _sorted_rows(entries)
    if (repeats != repeats[0]).any():
        return False
    size = 1
    for base in reversed(prime_powers(levels)):
        part = _sorted_rows(distinct % base.order)[0] if levels != base.order else distinct
        if not _is_coset(part, base):
            return False
        size *= len(part)
        distinct = distinct // base.order
    return size == len(repeats)


def _sorted_rows(entries: Ints) -> tuple[Ints, Ints]:
    """Return the distinct rows in lexicographic order, and how often each occurs."""
    big_endian = np.ascontiguousarray(entries, entries.dtype.newbyteorder(">"))
    keys = big_endian.view(f"V{big_endian[0].nbytes}").ravel()
    _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
    return entries[first], repeats


def _is_coset(rows: Ints, base: PrimePower) -> bool:
    """Tell whether distinct, sorted ``rows`` are a coset of an additive code.

    A sorted coset counts through the code's echelon basis: its rows 1, p, p², ... differ from its
    row 0 by the basis vectors.
    """
    prime, degree = base
    positions = [prime**i for i in range(len(rows).bit_length()) if prime**i < len(rows)]
    if prime ** len(positions) != len(rows):
        return False
    origin = digits(rows[0], prime, degree)
    basis = (digits(rows[positions[::-1]], prime, degree) - origin) % prime
    roomy = symbol_type(2 * prime)
    for place in range(degree):
        expected = span(basis[:, :, place, None], prime) + origin[:, place].astype(roomy)
        if not np.array_equal(expected % prime, rows // prime**place % prime):
            return False
    return True
