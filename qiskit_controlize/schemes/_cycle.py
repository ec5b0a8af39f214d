"""From a promise to one cycle of frames that averages every promised term to zero."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .. import pauli_bits
from .._errors import ControlizeError
from .._graphs import color, conflict_graph, minimum_cover, within
from ..arrays import OrthogonalArray, array_rows, orthogonal_array, weak_columns
from ..pauli_bits import Codes, Cost
from . import _row_order
from ._groups import GroupSearch
from ._promise import Promise

_LARGEST_GROUP = 16


@dataclass(frozen=True, eq=False)
class Cycle:
    """The frames of one cycle, in the order in which they run.

    Attributes:
        promise: What the cycle cancels.
        rows: Codes, rows by sites.
        coloring: The color of each site, or None for a group that comes from no array.
        exact: Whether one pass cancels the evolution with no error at all.
        given: Whether the rows are the user's own, and so keep their order.
    """

    promise: Promise
    rows: Codes
    coloring: tuple[int, ...] | None
    exact: bool = False
    given: bool = False

    @property
    def sites(self) -> int:
        """The number of sites."""
        return self.rows.shape[1]

    @cached_property
    def generators(self) -> list[int] | None:
        """The generators that list the rows in counting order, if there are any."""
        return _row_order.counting_generators(self.rows) if self.promise.dimension == 2 else None

    def reordered(self, cost: Cost) -> Cycle:
        """Return the same scheme in the order that is cheapest at this cost of a layer."""
        if self.given or self.promise.dimension != 2:
            return self
        generators = self.generators
        if generators is None:
            assert self.coloring is not None
            generators = _row_order.counting_generators(_array_rows(self.promise, self.coloring))
        moves = _row_order.cheapest_moves(pauli_bits.span(generators or []), cost)
        return replace(self, rows=_row_order.gray_rows(moves, self.sites))


@lru_cache(maxsize=64)
def build_cycle(promise: Promise, sites: int, array: OrthogonalArray | None) -> Cycle:
    """Return the shortest and lightest cycle known for a promise, or the user's array."""
    graph = conflict_graph(promise.sets, sites)
    coloring = color(graph) if promise.kind in ("graph", "terms") else tuple(range(sites))
    if array is not None:
        rows = _given_rows(array, promise, coloring)
        return Cycle(promise, rows, coloring, _terms_commute(promise, sites), given=True)
    if promise.kind == "terms":
        most = array_rows(max(coloring) + 1, 4, promise.locality(sites)).bit_length() - 1
        if (moves := _term_moves(promise, sites, most)) is not None:
            exact = len(moves) <= 1 or _terms_commute(promise, sites)
            return Cycle(promise, _row_order.gray_rows(moves, sites), None, exact)
    rows = _array_rows(promise, coloring)
    if promise.dimension != 2:
        return Cycle(promise, _row_order.nearest_first(rows), coloring)
    cycle = Cycle(promise, rows, coloring, _terms_commute(promise, sites))
    if promise.sets and max(coloring) == 1:
        cover = minimum_cover(graph, coloring)
        if len(cover) < sum(coloring):
            columns = [2 * side + (site in cover) for site, side in enumerate(coloring)]
            return replace(cycle, rows=_row_order.cover_columns()[:, columns])
    return cycle.reordered(pauli_bits.weight)


def _terms_commute(promise: Promise, sites: int) -> bool:
    terms = promise.paulis
    return promise.kind == "terms" and not pauli_bits.anticommutation(terms, terms, sites).nnz


def _array_rows(promise: Promise, coloring: tuple[int, ...]) -> Codes:
    colors, levels = max(coloring) + 1, promise.dimension**2
    strength = min(promise.locality(len(coloring)), colors)
    array = np.asarray(orthogonal_array(colors, levels, strength))
    if levels == 4 and colors > strength > 1 and array.size < 10_000:
        widest = colors
        while widest < 4 * colors and array_rows(widest + 1, levels, strength) == len(array):
            widest += 1
        wide = np.asarray(orthogonal_array(widest, levels, strength))
        array = wide[:, _row_order.choose_columns(wide, np.bincount(coloring))]
    return array[:, coloring].astype(np.min_scalar_type(levels - 1))


def _term_moves(promise: Promise, sites: int, most: int) -> list[int] | None:
    """Return the Gray moves of the smallest group found, and among those of the lightest."""
    search = GroupSearch(promise.paulis, sites)
    system = pauli_bits.LinearSystem()
    for term in promise.paulis:
        system.add(pauli_bits.dual(term), 0)
    symmetries = system.null_space(2 * sites)

    def lightest(generators: list[int]) -> list[int]:
        moves = _row_order.cheapest_moves(pauli_bits.span(generators), pauli_bits.weight)
        moves = [pauli_bits.cheapen(move, symmetries, pauli_bits.weight) for move in moves]
        return _row_order.cheapest_moves(pauli_bits.span(moves), pauli_bits.weight)

    for size in range(min(most, _LARGEST_GROUP) + 1):
        if found := [lightest(generators) for generators in search.solutions(size)]:
            return min(found, key=lambda m: (len(m), _row_order.cycle_cost(m, pauli_bits.weight)))
    return None


def _given_rows(array: OrthogonalArray, promise: Promise, coloring: tuple[int, ...]) -> Codes:
    colors, levels = max(coloring) + 1, promise.dimension**2
    strength = min(promise.locality(len(coloring)), colors)
    remedy = f"Leave array out, or pass orthogonal_array({colors}, {levels}, {strength})."
    if array.levels != levels:
        raise ControlizeError(
            f"array has {array.levels} levels, but sites of dimension {promise.dimension} "
            f"need {levels}. {remedy}"
        )
    if array.shape[1] < colors:
        raise ControlizeError(
            f"array is too narrow: it has {array.shape[1]} columns, and {promise!r} needs "
            f"{colors}, one a color. {remedy}"
        )
    if (failing := weak_columns(array, strength)) is not None:
        raise ControlizeError(
            f"array is too weak: it has strength {array.strength}, and {promise!r} needs "
            f"{strength}. Columns {list(failing)}, counting from 0 "
            f"({[column + 1 for column in failing]} counting from 1), are not balanced. {remedy}"
        )
    rows = np.asarray(array)[:, coloring].astype(np.min_scalar_type(levels - 1))
    # An array's symbols 0 to 3 are I, X, Y, Z, and the codes of those are 0, 1, 3, 2.
    return rows ^ rows >> 1 if levels == 4 else rows


@lru_cache(maxsize=16)
def wider_cycle(promise: Promise, sites: int, rows: int) -> Cycle | None:
    """Return a cycle of the same length that also tells apart sites at distance 2, if one exists.

    Its layers are heavier, but its third-order error needs fewer outer frames.
    """
    if promise.kind != "graph" or promise.dimension != 2:
        return None
    coloring = color(within(conflict_graph(promise.sets, sites), 2))
    colors = max(coloring) + 1
    if array_rows(colors, 4, min(promise.locality(sites), colors)) != rows:
        return None
    return Cycle(promise, _array_rows(promise, coloring), coloring).reordered(pauli_bits.weight)
