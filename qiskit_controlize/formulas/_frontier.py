"""Walk through a product formula in any order that commuting allows."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable

import numpy as np
import rustworkx as rx

from .. import pauli_bits
from .._graphs import conflict_graph
from ._formula import Formula
from ._terms import Rotation


class Frontier:
    """Hands out a formula's rotations, each after those that it does not commute with.

    Where all terms act on one or two qubits, rotations on one pair stay together, so that they fuse
    into one block, and disjoint pairs come side by side. Longer terms keep their order, since
    neighbours in it tend to share CX gates.
    """

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._supports = [pauli_bits.support(term) for term in formula.terms]
        self._paired = all(len(sites) <= 2 for sites in self._supports)
        self._queues: list[deque[int]] = [deque() for _ in formula.terms]
        for position, term in enumerate(formula.ids):
            self._queues[term].append(position)
        self._next = np.array([queue[0] for queue in self._queues], dtype=np.int64)
        self._blockers = np.array([self._count_blockers(t) for t in range(len(self._queues))])
        self._open: dict[int, tuple[int, ...]] = {}
        self._rounds: dict[tuple[int, ...], int] = {}
        if self._paired:
            graph = conflict_graph(dict.fromkeys(self._supports), formula.qubits)
            colors = (
                rx.graph_bipartite_edge_color(graph)
                if rx.is_bipartite(graph)
                else rx.graph_greedy_edge_color(graph)
            )
            renamed: dict[int, int] = {}
            for index, pair in enumerate(graph.edge_list()):
                self._rounds[pair] = renamed.setdefault(colors[index], len(renamed))
        self.ready = set(np.flatnonzero(self._blockers == 0).tolist())

    def _count_blockers(self, term: int) -> int:
        return int((self._next[self._formula.clashes[term]] < self._next[term]).sum())

    def _key(self, term: int) -> tuple[int | tuple[int, ...], ...]:
        position, sites = int(self._next[term]), self._supports[term]
        if not self._paired:
            return (position, term)
        fuses = len(sites) == 1 or all(self._open.get(site) == sites for site in sites)
        level = self._formula.levels[position]
        return (not fuses, level, self._rounds.get(sites, 0), sites, position, term)

    def take(
        self, admit: Callable[[int], bool] = lambda pauli: True, commuting: bool = False
    ) -> list[Rotation]:
        """Take rotations for as long as some are ready whose Pauli ``admit`` accepts.

        With ``commuting``, take only those that are ready now, which commute with each other.
        """
        heap = sorted(map(self._key, self.ready))
        taken = []
        while heap:
            term = heapq.heappop(heap)[-1]
            assert isinstance(term, int)
            if not admit(self._formula.terms[term]):
                continue
            taken.append(self._formula.rotations[self._queues[term].popleft()])
            for freed in self._advance(term):
                if not commuting:
                    heapq.heappush(heap, self._key(freed))
        return taken

    def _advance(self, term: int) -> list[int]:
        """Pass a term's next rotation, and return the terms that this makes ready."""
        sites, queue, end = self._supports[term], self._queues[term], len(self._formula)
        if len(sites) == 2:
            self._open.update(dict.fromkeys(sites, sites))
        self._next[term] = queue[0] if queue else end
        others = self._formula.clashes[term]
        passed = others[self._next[others] < self._next[term]]
        self._blockers[passed] -= 1
        self._blockers[term] = len(passed)
        freed = passed[self._blockers[passed] == 0].tolist()
        if queue and not len(passed):
            freed.append(term)
        self.ready.remove(term)
        self.ready.update(freed)
        return freed
