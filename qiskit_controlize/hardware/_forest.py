"""Trees along which the parity of a Pauli layer is folded towards a holder of the control."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
import rustworkx as rx

from ._device import Device, Edge, edge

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
        detour: float = _DETOUR,
    ) -> Forest:
        """Join each terminal to the nearest holder, avoiding the blocked qubits.

        Terminals that no path reaches hang from the first holder by their most central qubit.
        An edge into a qubit that is no terminal counts ``detour`` times its length.
        """
        wanted, source = set(terminals), device.size
        if lengths is None:
            lengths = {pair: 1 + cost / device.typical / 4 for pair, cost in device.costs.items()}
        graph: rx.PyDiGraph = rx.PyDiGraph()
        graph.add_nodes_from(range(source + 1))
        graph.add_edges_from([(source, holder, 0.0) for holder in holders])
        graph.add_edges_from(
            [
                (a, b, length * (1 if b in wanted else detour))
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
        detour: float = _DETOUR,
    ) -> Forest:
        """Grow several forests, and keep the one whose full layer has the least estimated error."""
        rng = np.random.default_rng(0)
        relative = np.array(list(device.costs.values())) / device.typical
        idling = device.gate_time * sum(device.rates[qubit] for qubit in terminals)

        def attempt(index: int) -> Forest:
            lengths = 1 + relative * (0.25, 4, 0, 0)[index % 4] + rng.random(len(relative)) / 100
            by_edge = dict(zip(device.costs, lengths.tolist(), strict=True))
            return cls.grow(device, holders, terminals, blocked, by_edge, detour)

        def error(forest: Forest) -> float:
            cost, depth = device.price(forest.gates(terminals))
            return cost + depth * idling

        return min(map(attempt, range(tries)), key=error)

    def balanced(self, device: Device) -> Forest:
        """Hang the qubits of each deep level from different trees, where that keeps their level.

        The branches of a tree take turns at its root, so two long ones make a layer deeper.
        """
        parents = dict(self.parents)
        levels = {qubit: path.bit_count() for qubit, path in self._paths.items()}

        def root(qubit: int) -> int:
            return qubit if levels[qubit] == 1 else root(parents[qubit])

        for level in range(3, max(levels.values(), default=0) + 1):
            ways = {
                (qubit, root(above)): above
                for qubit in parents
                if levels[qubit] == level
                for above in sorted(device.graph.neighbors(qubit))
                if levels.get(above) == level - 1 and edge(qubit, above) in device.sound_edges
            }
            choices: rx.PyGraph = rx.PyGraph()
            # Among the largest matchings, the one that changes the fewest parents.
            choices.extend_from_weighted_edge_list(
                [(*way, 1 + (parents[way[0]] == above)) for way, above in ways.items()]
            )
            for pair in rx.max_weight_matching(choices, max_cardinality=True, weight_fn=int):
                way = pair if pair in ways else pair[::-1]
                parents[way[0]] = ways[way]
        return Forest(parents)

    @property
    def height(self) -> int:
        """The most edges between a qubit and its holder."""
        return max((path.bit_count() for path in self._paths.values()), default=0)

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
