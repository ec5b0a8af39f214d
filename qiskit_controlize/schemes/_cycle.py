"""From a promise to one cycle of frames that averages every promised term to zero."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .._errors import ControlizeError
from ..arrays import OrthogonalArray, orthogonal_array
from ..arrays._build import array_rows
from . import _paulis, _row_order
from ._coloring import color, conflict_graph, minimum_cover, within
from ._groups import GroupSearch
from ._interactions import Interactions
from ._paulis import Codes, Cost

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

    promise: Interactions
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
        return _row_order.counting_generators(self.rows) if self.promise._dimension == 2 else None

    def reordered(self, cost: Cost) -> Cycle:
        """Return the same scheme in the order that is cheapest at this cost of a layer."""
        if self.given or self.promise._dimension != 2:
            return self
        generators = self.generators
        if generators is None:
            assert self.coloring is not None
            generators = _row_order.counting_generators(_array_rows(self.promise, self.coloring))
        moves = _row_order.cheapest_moves(_paulis.span(generators or []), cost)
        return replace(self, rows=_row_order.gray_rows(moves, self.sites))


@lru_cache(maxsize=64)
def build_cycle(promise: Interactions, sites: int, array: OrthogonalArray | None) -> Cycle:
    """Return the shortest and lightest cycle known for a promise, or the user's array."""
    graph = conflict_graph(promise._sets, sites)
    coloring = color(graph) if promise._kind in ("graph", "terms") else tuple(range(sites))
    if array is not None:
        rows = _given_rows(array, promise, coloring)
        return Cycle(promise, rows, coloring, _terms_commute(promise, sites), given=True)
    if promise._kind == "terms":
        most = array_rows(max(coloring) + 1, 4, promise._locality(sites)).bit_length() - 1
        if (moves := _term_moves(promise, sites, most)) is not None:
            exact = len(moves) <= 1 or _terms_commute(promise, sites)
            return Cycle(promise, _row_order.gray_rows(moves, sites), None, exact)
    rows = _array_rows(promise, coloring)
    if promise._dimension != 2:
        return Cycle(promise, _row_order.nearest_first(rows), coloring)
    cycle = Cycle(promise, rows, coloring, _terms_commute(promise, sites))
    if promise._sets and max(coloring) == 1:
        cover = minimum_cover(graph, coloring)
        if len(cover) < sum(coloring):
            columns = [2 * side + (site in cover) for site, side in enumerate(coloring)]
            return replace(cycle, rows=_row_order.cover_columns()[:, columns])
    return cycle.reordered(_paulis.weight)


def _terms_commute(promise: Interactions, sites: int) -> bool:
    terms = promise._paulis
    return promise._kind == "terms" and not _paulis.anticommutation(terms, terms, sites).nnz


def _array_rows(promise: Interactions, coloring: tuple[int, ...]) -> Codes:
    colors, levels = max(coloring) + 1, promise._dimension**2
    strength = min(promise._locality(len(coloring)), colors)
    array = np.asarray(orthogonal_array(colors, levels, strength))
    if levels == 4 and colors > strength > 1 and array.size < 10_000:
        widest = colors
        while widest < 4 * colors and array_rows(widest + 1, levels, strength) == len(array):
            widest += 1
        wide = np.asarray(orthogonal_array(widest, levels, strength))
        array = wide[:, _row_order.choose_columns(wide, np.bincount(coloring))]
    return array[:, coloring].astype(np.min_scalar_type(levels - 1))


def _term_moves(promise: Interactions, sites: int, most: int) -> list[int] | None:
    """Return the Gray moves of the smallest group found, and among those of the lightest."""
    search = GroupSearch(promise._paulis, sites)
    system = _paulis.LinearSystem()
    for term in promise._paulis:
        system.add(_paulis.dual(term), 0)
    symmetries = system.null_space(2 * sites)

    def lightest(generators: list[int]) -> list[int]:
        moves = _row_order.cheapest_moves(_paulis.span(generators), _paulis.weight)
        moves = [_paulis.cheapen(move, symmetries, _paulis.weight) for move in moves]
        return _row_order.cheapest_moves(_paulis.span(moves), _paulis.weight)

    for size in range(min(most, _LARGEST_GROUP) + 1):
        if found := [lightest(generators) for generators in search.solutions(size)]:
            return min(found, key=lambda m: (len(m), _row_order.cycle_cost(m, _paulis.weight)))
    return None


def _given_rows(array: OrthogonalArray, promise: Interactions, coloring: tuple[int, ...]) -> Codes:
    colors, levels = max(coloring) + 1, promise._dimension**2
    strength = min(promise._locality(len(coloring)), colors)
    remedy = f"Leave array out, or pass orthogonal_array({colors}, {levels}, {strength})."
    if array.levels != levels:
        raise ControlizeError(
            f"array has {array.levels} levels, but sites of dimension {promise._dimension} "
            f"need {levels}. {remedy}"
        )
    if array.shape[1] < colors:
        raise ControlizeError(
            f"array is too narrow: it has {array.shape[1]} columns, and {promise!r} needs "
            f"{colors}, one a color. {remedy}"
        )
    if (failing := array._unbalanced_columns(strength)) is not None:
        raise ControlizeError(
            f"array is too weak: it has strength {array.strength}, and {promise!r} needs "
            f"{strength}. Columns {list(failing)}, counting from 0 "
            f"({[column + 1 for column in failing]} counting from 1), are not balanced. {remedy}"
        )
    rows = np.asarray(array)[:, coloring].astype(np.min_scalar_type(levels - 1))
    # An array's symbols 0 to 3 are I, X, Y, Z, and the codes of those are 0, 1, 3, 2.
    return rows ^ rows >> 1 if levels == 4 else rows


@lru_cache(maxsize=16)
def wider_cycle(promise: Interactions, sites: int, rows: int) -> Cycle | None:
    """Return a cycle of the same length that also tells apart sites at distance 2, if one exists.

    Its layers are heavier, but its third-order error needs fewer outer frames.
    """
    if promise._kind != "graph" or promise._dimension != 2:
        return None
    coloring = color(within(conflict_graph(promise._sets, sites), 2))
    colors = max(coloring) + 1
    if array_rows(colors, 4, min(promise._locality(sites), colors)) != rows:
        return None
    return Cycle(promise, _array_rows(promise, coloring), coloring).reordered(_paulis.weight)
