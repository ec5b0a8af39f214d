"""Arrays of strength 3 from caps: sets of projective points with no three on a line.

A cap of dimension k is a matrix of k rows over GF(q), a column a point. It gives q**k rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations, count
from typing import NamedTuple

import numpy as np

from ._additive import Ints, PrimePower, Recipe, digits
from ._codes import linear_recipe
from ._fields import Field


class _Cap(NamedTuple):
    """The number of points of a cap, and a function that lists them."""

    size: int
    points: Callable[[Field], Ints]


def cap_recipe(columns: int, base: PrimePower) -> Recipe:
    """Describe the array from the cap of least dimension that has ``columns`` points."""
    dimension = next(k for k in count(3) if _largest_cap(k, base.order).size >= columns)
    cap = _largest_cap(dimension, base.order)
    return linear_recipe(base, dimension, lambda field: cap.points(field)[:, :columns])


@cache
def _largest_cap(dimension: int, q: int) -> _Cap:
    """Return the largest of the special caps and of the products of smaller ones."""
    if dimension == 1:
        return _Cap(1, lambda _: np.ones((1, 1), np.int64))
    special = {4: _Cap(q * q + 1, _ovoid)}
    if q == 4:
        special |= {5: _Cap(41, _cap_41), 6: _Cap(126, _glynn_cap)}
    affine = {
        1: _Cap(2, lambda _: np.array([[0, 1]])),
        2: _Cap(q + 1 if q % 2 else q + 2, _ellipse),
        3: _Cap(q * q, _paraboloid),
    }
    caps = [special[dimension]] if dimension in special else []
    caps += [
        _product(_largest_cap(dimension - k, q), cap) for k, cap in affine.items() if k < dimension
    ]
    return max(caps, key=lambda cap: cap.size)


def _product(projective: _Cap, affine: _Cap) -> _Cap:
    """Append each point of an affine cap to each point of a projective one."""

    def points(field: Field) -> Ints:
        top = np.repeat(projective.points(field), affine.size, axis=1)
        return np.vstack([top, np.tile(affine.points(field), projective.size)])

    return _Cap(projective.size * affine.size, points)


def _norm(field: Field, x: Ints, y: Ints) -> Ints:
    """Evaluate x² + xy + cy², with the first c for which it vanishes only at the origin."""
    reducible = field.multiply(field.elements, field.add(field.elements, 1))
    minus_c = np.setdiff1d(field.elements, reducible)[0]
    c = field.multiply(minus_c, field.prime - 1)
    return field.add(field.multiply(x, field.add(x, y)), field.multiply(c, field.multiply(y, y)))


def _paraboloid(field: Field) -> Ints:
    x, y = np.divmod(np.arange(field.order**2), field.order)
    return np.array([x, y, _norm(field, x, y)])


def _ellipse(field: Field) -> Ints:
    """Return the points of norm 1. For even q their centre joins them in a hyperoval."""
    points = _paraboloid(field)
    return points[:2, np.isin(points[2], [1] if field.order % 2 else [0, 1])]


def _ovoid(field: Field) -> Ints:
    """Return the elliptic quadric: the paraboloid and its one point at infinity."""
    finite = np.insert(_paraboloid(field), 0, 1, axis=0)
    return np.insert(finite, 0, [0, 0, 0, 1], axis=1)


def _glynn_cap(field: Field) -> Ints:
    """Return the 126 conics over GF(4) that are a pair of conjugate lines, by their coefficients.

    They are the norms of two independent linear forms in three variables.
    """
    a, b = np.split(digits(np.arange(4**6), 4, 6).T, 2)
    mixed = np.array(
        [
            field.multiply(a[i], b[j]) ^ field.multiply(a[j], b[i])
            for i, j in combinations(range(3), 2)
        ]
    )
    conics = np.vstack([_norm(field, a, b), mixed])[:, mixed.any(axis=0)]
    return np.unique(_normalized(field, conics), axis=1)


def _normalized(field: Field, points: Ints) -> Ints:
    """Scale each nonzero column so that its first nonzero entry is 1."""
    leading = np.take_along_axis(points, (points != 0).argmax(axis=0)[None], axis=0)
    return field.divide(points, leading)


def _cap_41(field: Field) -> Ints:
    """Search for a 41-cap over GF(4) that rotating and reversing the five coordinates preserve.

    The symmetry leaves so few orbits that a depth-first search ends in a fraction of a second.
    """
    # A vector is coded by its base-4 digits, so that vectors add by XOR.
    vectors, places = digits(np.arange(4**5), 4, 5).T, 4 ** np.arange(5)
    multiples = np.array([places @ field.multiply(vectors, scalar) for scalar in (1, 2, 3)])
    point = multiples.min(axis=0)
    images = np.array(
        [point[places @ np.roll(vectors[::way], by, axis=0)] for way in (1, -1) for by in range(5)]
    )
    orbits = [np.unique(images[:, first]) for first in np.unique(images.min(axis=0))[1:]]

    def is_cap(points: Ints) -> bool:
        first, second = np.triu_indices(len(points), 1)
        return not np.isin(point[points[first] ^ multiples[:, points[second]]], points).any()

    def completions(cap: Ints, candidates: list[Ints]) -> Iterator[Ints]:
        if len(cap) == 41:
            yield cap
        fitting = [orbit for orbit in candidates if is_cap(np.append(cap, orbit))]
        for i, orbit in enumerate(fitting):
            if len(cap) + sum(map(len, fitting[i:])) >= 41:
                yield from completions(np.append(cap, orbit), fitting[i + 1 :])

    orbits.sort(key=len, reverse=True)
    return vectors[:, next(completions(np.array([], np.int64), orbits))]
