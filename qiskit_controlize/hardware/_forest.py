"""Trees along which the parity of a Pauli layer is folded towards a holder of the control."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
import rustworkx as rx

from ._device import Device, Edge

# A qubit outside the system costs four gates in every layer that passes it, so paths avoid those.
_DETOUR = 25.0


class Forest:
    """Trees that hang from holders: the qubits that hold the control's value.

    Args:
        parents: For each qubit of a tree, its neighbour towards a holder. Holders have none.
    """

    def __init__(self, parents: Mapping[int, int]) -> None:
        self.parents = dict(parents)

    @classmethod
    def grow(
        cls,
        device: Device,
        holders: Sequence[int],
        terminals: Collection[int],
        blocked: Collection[int] = (),
        lengths: Mapping[Edge, float] | None = None,
    ) -> Forest:
        """Join each terminal to the nearest holder, avoiding the blocked qubits.

        Terminals that no path reaches hang from the first holder by their most central qubit.
        """
        wanted, source = set(terminals), device.size
        if lengths is None:
            lengths = {pair: 1 + cost / device.typical / 4 for pair, cost in device.costs.items()}
        graph: rx.PyDiGraph = rx.PyDiGraph()
        graph.add_nodes_from(range(source + 1))
        graph.add_edges_from([(source, holder, 0.0) for holder in holders])
        graph.add_edges_from(
            [
                (a, b, length * (1 if b in wanted else _DETOUR))
                for pair, length in lengths.items()
                for a, b in (pair, pair[::-1])
                if a not in blocked and b not in blocked and b not in holders
            ]
        )
        while True:
            paths = rx.dijkstra_shortest_paths(graph, source, weight_fn=float)
            if not (lost := sorted(qubit for qubit in wanted if qubit not in paths)):
                break
            piece = sorted(wanted & (rx.descendants(graph, lost[0]) | {lost[0]}))
            centre = min(piece, key=lambda a: max(device.distances[a][b] for b in piece))
            graph.add_edge(holders[0], centre, 1.0)
        hops = (zip(path[2:], path[1:], strict=False) for path in (list(paths[t]) for t in wanted))
        return cls(dict(sorted(hop for path in hops for hop in path)))

    @classmethod
    def best(
        cls,
        device: Device,
        holders: Sequence[int],
        terminals: Collection[int],
        blocked: Collection[int] = (),
        tries: int = 24,
    ) -> Forest:
        """Grow several forests, and keep the one whose full layer has the least estimated error."""
        rng = np.random.default_rng(0)
        relative = np.array(list(device.costs.values())) / device.typical
        idling = device.gate_time * sum(device.rates[qubit] for qubit in terminals)

        def attempt(index: int) -> Forest:
            lengths = 1 + relative * (0.25, 4, 0, 0)[index % 4] + rng.random(len(relative)) / 100
            by_edge = dict(zip(device.costs, lengths.tolist(), strict=True))
            return cls.grow(device, holders, terminals, blocked, by_edge)

        def error(forest: Forest) -> float:
            cost, depth = device.price(forest.gates(terminals))
            return cost + depth * idling

        return min(map(attempt, range(tries)), key=error)

    @cached_property
    def _paths(self) -> dict[int, int]:
        """For each qubit, a bit mask of the qubits on its way to a holder, itself included."""
        masks = {}
        for start in self.parents:
            qubit, mask = start, 0
            while qubit in self.parents:
                qubit, mask = self.parents[qubit], mask | 1 << qubit
            masks[start] = mask
        return masks

    @cached_property
    def roots(self) -> int:
        """A bit mask of the qubits that are next to a holder."""
        return sum(1 << qubit for qubit, above in self.parents.items() if above not in self.parents)

    def count(self, targets: Collection[int]) -> int:
        """Count the two-qubit gates of a layer without listing them."""
        active = aimed = 0
        for qubit in targets:
            active |= self._paths[qubit]
            aimed |= 1 << qubit
        passed = active & ~aimed
        return sum(2 * m.bit_count() - (m & self.roots).bit_count() for m in (active, passed))

    def gates(self, targets: Collection[int]) -> list[Edge]:
        """List the (qubit, parent) pairs of the gates that apply a controlled Z to each target.

        A pair is a CZ if the parent is a holder, and otherwise a CX onto the parent. A qubit that
        is only passed through is added once before the fold, so that its own value cancels.
        """
        children = defaultdict(list)
        active: set[int] = set()
        for qubit in sorted(targets):
            while qubit in self.parents and qubit not in active:
                active.add(qubit)
                children[self.parents[qubit]].append(qubit)
                qubit = self.parents[qubit]
        downward = sorted(active, key=lambda qubit: (self._paths[qubit].bit_count(), qubit))
        ready, timed = {}, []
        for qubit in reversed(downward):
            ready[qubit] = 0
            for child in sorted(children[qubit], key=ready.__getitem__):
                ready[qubit] = max(ready[qubit], ready[child]) + 1
                timed.append((ready[qubit], child))
        aimed = set(targets)
        passed = [qubit for qubit in downward if qubit not in aimed]
        fold = [q for q in passed if not self.roots >> q & 1] + [q for _, q in sorted(timed)]
        taps = sorted((q for q in downward if self.roots >> q & 1), key=ready.__getitem__)
        order = [*(q for q in taps if q not in aimed), *fold, *taps, *reversed(fold)]
        return [(qubit, self.parents[qubit]) for qubit in order]
