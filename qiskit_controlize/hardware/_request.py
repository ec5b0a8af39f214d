"""What placement needs to know of a gate."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass

from ._device import Edge, edge


@dataclass(frozen=True)
class Load:
    """The rough size of an expansion, by which it is placed.

    Attributes:
        edges: The two-qubit gates on each pair of system qubits, outside the layers.
        layers: The number of controlled layers.
        long_terms: Whether the pairs stand for terms on more qubits, which other pairs could serve.
    """

    edges: Counter[Edge]
    layers: int
    long_terms: bool = False

    @property
    def rounds(self) -> int:
        """The most two-qubit gates that any one qubit takes part in."""
        totals: Counter[int] = Counter()
        for pair, count in self.edges.items():
            totals.update(dict.fromkeys(pair, count))
        return max(totals.values(), default=0)


@dataclass(frozen=True)
class Request:
    """One gate's qubits in the circuit, and its size."""

    controls: tuple[int, ...]
    system: tuple[int, ...]
    load: Load

    @property
    def links(self) -> list[Edge]:
        """Pairs that keep all the gate's qubits connected."""
        return [edge(*pair) for pair in itertools.pairwise((*self.controls, *self.system))]

    @property
    def edges(self) -> Counter[Edge]:
        """The two-qubit gates on each pair of the circuit's qubits."""
        pairs = self.load.edges.items()
        return Counter({edge(self.system[a], self.system[b]): n for (a, b), n in pairs})
