"""Order the rows of a scheme so that the layers between them are cheap."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from .. import pauli_bits
from ..pauli_bits import Codes, Cost

_PRICED = 256
_SEARCH_EFFORT = 2_000_000


def cheapest_moves(elements: Sequence[int], cost: Cost) -> list[int]:
    """Pick the generators for a Gray order of a group, cheapest first.

    A Gray order uses each generator twice as often as the next. No order does better: any path
    must leave a subgroup once for each of its other cosets, and this one does so no more often.
    """
    light = sorted(elements, key=pauli_bits.weight)
    priced = {*light[:_PRICED], *pauli_bits.independent(light)} - {0}
    return pauli_bits.independent(sorted(priced, key=lambda pauli: (cost(pauli), pauli)))


def cycle_cost(moves: Sequence[int], cost: Cost) -> float:
    """Price one Gray cycle, the layer that closes it included."""
    closing = cost(moves[-1]) if moves else 0
    return closing + sum(cost(move) * 2**k for k, move in enumerate(reversed(moves)))


def gray_rows(moves: Sequence[int], sites: int) -> Codes:
    """List the group so that neighbouring rows differ by one move."""
    rows = np.zeros((1, sites), dtype=np.uint8)
    for move in moves:
        rows = np.concatenate([rows, rows[::-1] ^ pauli_bits.unpack(move, sites)])
    return rows


def counting_generators(rows: Codes) -> list[int] | None:
    """Return the generators that list these rows in counting order, if there are any.

    A Gray order has them too: the products of its neighbouring moves.
    """
    size = len(rows).bit_length() - 1
    shifted = rows ^ rows[0]
    if len(rows) != 1 << size or any(
        (shifted[1 << k : 2 << k] != shifted[: 1 << k] ^ shifted[1 << k]).any() for k in range(size)
    ):
        return None
    return [pauli_bits.pack(shifted[1 << k]) for k in range(size)]


def choose_columns(array: Codes, class_sizes: Codes) -> list[int]:
    """Search for the column of each color that makes the Gray order lightest.

    The rows of ``array`` are a group in counting order.
    """
    moved = (array != 0).astype(np.int64)

    def price(columns: list[int]) -> int:
        weights = moved[:, columns] @ class_sizes
        spanned, picks = np.zeros(len(array), dtype=bool), []
        spanned[0] = True
        while not spanned.all():
            pick = np.where(spanned, weights.max() + 1, weights).argmin()
            picks.append(int(weights[pick]))
            spanned |= spanned[np.arange(len(array)) ^ pick]
        return picks[-1] + sum(pick << k for k, pick in enumerate(reversed(picks)))

    rng = np.random.default_rng(0)
    colors, columns = len(class_sizes), list(range(array.shape[1]))
    best = price(columns[:colors])
    for _ in range(min(60 * colors, _SEARCH_EFFORT // (len(array) * colors))):
        a, b = rng.integers(colors), rng.integers(len(columns))
        trial = columns.copy()
        trial[a], trial[b] = trial[b], trial[a]
        if (new := price(trial[:colors])) <= best:
            columns, best = trial, new
    return columns[:colors]


def nearest_first(rows: Codes) -> Codes:
    """Order rows that are no group of qubit Paulis: always go to the nearest one left."""
    if len(rows) * rows.size > 50 * _SEARCH_EFFORT:
        return rows
    order, left = [0], np.arange(1, len(rows))
    while len(left):
        nearest = (rows[left] != rows[order[-1]]).sum(axis=1).argmin()
        order.append(int(left[nearest]))
        left = np.delete(left, nearest)
    return rows[order]


@cache
def cover_columns() -> Codes:
    """Return 16 rows for a bipartite graph whose minimum cover has sites on both sides.

    Column ``2*side + covered`` serves a site. Covered sites move 12 times a cycle and the others
    4 times, and each pair of columns that an edge can join shows all 16 pairs of symbols.
    """
    blocks = list(itertools.permutations(range(4)))
    fast = [
        np.concatenate(run)
        for run in itertools.product(blocks[:1], blocks, blocks, blocks)
        if all(run[k - 1][-1] == run[k][0] for k in range(4))
    ]
    first, second = next(
        (a, np.roll(b, 2)) for a in fast for b in fast if len(set(4 * a + np.roll(b, 2))) == 16
    )
    slow = np.arange(16) // 4
    rows = np.stack([np.roll(slow, 2), first, slow, second], axis=1).astype(np.uint8)
    return rows ^ rows[0]
