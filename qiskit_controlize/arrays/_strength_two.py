"""Arrays of strength 2: partial spreads, and difference schemes for an odd number of levels."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from ._additive import Ints, PrimePower, Recipe, additive_recipe, digits, span, symbol_type
from ._fields import Field, companion_matrix, finite_field, primitive_matrix


def strength_two_recipes(columns: int, base: PrimePower) -> Iterator[Recipe]:
    """Yield the smallest array of each family that has ``columns`` columns."""
    prime, degree = base
    dimension = next(d for d in count(2 * degree) if _spread_size(d, base) >= columns)
    yield additive_recipe(prime, dimension, lambda: _spread(columns, dimension, base))
    if prime > 2:
        q = base.order
        power = next(n for n in count(2) if 2 * (q**n - 1) // (q - 1) - 1 >= columns)
        yield Recipe(2 * q**power, lambda: _doubled(columns, power, base), additive=False)


def _spread_layers(dimension: int, base: PrimePower) -> range:
    """List the exponents k for which a layer of the partial spread holds p**k subspaces."""
    return range(dimension - base.degree, base.degree - 1, -base.degree)


def _spread_size(dimension: int, base: PrimePower) -> int:
    return 1 + sum(base.prime**k for k in _spread_layers(dimension, base))


def _spread(columns: int, dimension: int, base: PrimePower) -> Ints:
    """Return a generator whose columns are s-dimensional subspaces that meet only in zero.

    A layer holds the subspaces {(c, c·a) : c a polynomial of degree below s}, one for each vector
    a of length k. The next layer lies inside {(0, ·)}. Where s divides the dimension the subspaces
    fill the space, which is the size of the Rao-Hamming array.
    """
    prime, degree = base
    generator = np.zeros((dimension, columns, degree), np.int64)
    unit = np.eye(degree, dtype=np.int64)[:, None]
    done = 0
    for k in _spread_layers(dimension, base):
        size = min(prime**k, columns - done)
        layer = generator[dimension - k - degree :, done : done + size]
        layer[:degree] = unit
        vectors = digits(np.arange(size), prime, k)
        layer[degree:, :, 0] = vectors.T
        for place in range(1, degree):
            vectors = vectors @ _times_x(k, base) % prime
            layer[degree:, :, place] = vectors.T
        done += size
    generator[-degree:, done:] = unit
    return generator


def _times_x(length: int, base: PrimePower) -> Ints:
    """Return multiplication by x modulo a polynomial with no factor of degree below s."""
    if base.order == 4:
        # x**length + x + 1 has no root in GF(2), which is enough here and needs no field.
        return companion_matrix((np.arange(length) < 2).astype(np.int64), 2)
    return primitive_matrix(base.prime, length)


def _doubled(columns: int, power: int, base: PrimePower) -> Ints:
    """Return the Addelman-Kempthorne array with 2·q**power rows, for odd q.

    Each column of a difference scheme is added to each column of a Rao-Hamming array. One more
    column tells the scheme's rows apart.
    """
    field, q = finite_field(base), base.order
    width = (q ** (power - 1) - 1) // (q - 1)
    inner = span(_spread(width, base.degree * (power - 1), base), base.prime)
    addition = field.add(field.elements[:, None], field.elements).astype(symbol_type(q))
    scheme = _difference_scheme(field)
    entries = np.empty((2 * q, len(inner), columns), addition.dtype)
    entries[:, :, 0] = np.tile(field.elements, 2)[:, None]
    for column in range(1, columns):
        of_inner, of_scheme = divmod(column - 1, 2 * q)
        entries[:, :, column] = addition[scheme[:, of_scheme, None], inner[:, of_inner]]
    return entries.reshape(-1, columns)


def _difference_scheme(field: Field) -> Ints:
    """Return a 2q × 2q matrix in which two columns differ by each element twice.

    Between a left and a right column the difference is a constant plus a square in the top half,
    and the same constant plus a non-square in the bottom half.
    """
    add, times = field.add, field.multiply
    x, y = field.elements[:, None], field.elements
    non_square, minus_one = field.exp(1), field.prime - 1
    shift = field.divide(times(times(y, y), add(non_square, minus_one)), 4 % field.prime)
    linear, quadratic = times(x, y), times(x, add(x, y))
    return np.block(
        [
            [linear, quadratic],
            [
                add(linear, field.divide(shift, non_square)),
                add(times(non_square, quadratic), shift),
            ],
        ]
    )
