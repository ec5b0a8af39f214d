"""Where a gate's qubits sit, and how its control reaches the system."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from .. import pauli_bits
from ..pauli_bits import PauliBits
from ._device import Device, Edge, edge
from ._forest import Forest

_PRICED_LAYERS = 8
# What a site loses while it waits for one two-qubit gate, as a share of that gate's error.
_WAITING = 0.15
# A system that winds through the device is spread over sooner by passing other qubits, each of
# which costs twice the gates of a site. That is done where the tree gets this much lower.
_SHORTCUT, _WORTHWHILE = 2.0, 10


@dataclass(frozen=True, eq=False)
class FanOut:
    """The wiring of one gate.

    Attributes:
        controls: The control qubits.
        system: The system's qubits.
        forest: The trees of a layer, or None where the control reaches every qubit directly.
        device: The graph that the trees lie in.
        copies: The spare qubits that hold copies of the control.
        spread: The trees that carry the control to its copies.
        dynamic: Whether copies are spread and gathered by measurement.
    """

    controls: tuple[int, ...]
    system: tuple[int, ...]
    forest: Forest | None = None
    device: Device | None = None
    copies: tuple[int, ...] = ()
    spread: Forest | None = None
    dynamic: bool = False

    @classmethod
    def direct(cls, controls: int, qubits: int) -> FanOut:
        """Return the wiring of a gate's own definition."""
        return cls(tuple(range(controls)), tuple(range(controls, controls + qubits)))

    @classmethod
    @lru_cache(maxsize=256)
    def tree(
        cls, device: Device, controls: tuple[int, ...], system: tuple[int, ...], tries: int = 24
    ) -> FanOut:
        """Fold each layer along a tree into the control's neighbours."""
        if not controls:
            return cls(controls, system, device=device)
        forest = Forest.best(device, controls[:1], system, _blocked(controls), tries)
        return cls(controls, system, forest, device)

    def with_copies(self, spare: Collection[int], tries: int = 8) -> FanOut | None:
        """Put a copy of the control on the spare qubits beside the system, if there are any."""
        assert self.device is not None
        sound = self.device.sound_edges
        copies = [
            qubit
            for qubit in self.device.neighbours(self.system)
            if qubit in spare and any(edge(qubit, site) in sound for site in self.system)
        ]
        if not self.controls or not (wired := self._holding(copies)).copies:
            return None
        reached = (*self.system, *wired.copies)
        grow = partial(
            Forest.best, self.device, self.controls[:1], reached, _blocked(self.controls)
        )
        along, across = grow(tries), grow(1, _SHORTCUT)
        return replace(
            wired, spread=across if along.height - across.height >= _WORTHWHILE else along
        )

    def _holding(self, copies: Collection[int]) -> FanOut:
        assert self.device is not None
        holders = [*self.controls[:1], *copies]
        forest = Forest.grow(self.device, holders, self.system, _blocked(self.controls))
        forest = forest.balanced(self.device)
        used = set(forest.parents.values())
        return replace(self, forest=forest, copies=tuple(q for q in copies if q in used))

    def pruned(self, layers: Counter[PauliBits], wait: float, lean: bool = False) -> FanOut:
        """Drop the copies that cost more in dephasing and spreading than they save.

        With ``lean``, a copy that saves gates or time stays, however much it dephases.
        """
        assert self.device is not None
        best, least = self, self.error(layers, wait)
        for copy in sorted(self.copies, key=self.device.rates.__getitem__, reverse=True):
            trial = best._holding([other for other in best.copies if other != copy])
            if not trial.copies or (error := trial.error(layers, wait)) >= least:
                continue
            if not lean or trial.size(layers) <= best.size(layers):
                best, least = trial, error
        return best

    def size(self, layers: Counter[PauliBits]) -> float:
        """Count the two-qubit gates of these layers, and the sites' waits for them.

        Unlike ``error``, this takes all qubits and edges to be alike.
        """
        if self.forest is None or self.device is None or not layers:
            return 0.0
        gates = sum(count * len(pairs) for pairs, count in self._typical_gates(layers))
        rounds = self.price(layers)[1] / self.device.gate_time
        return gates + _WAITING * rounds * len(self.system)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The (qubit, parent) pairs of the layers' trees, and of what only the spreading passes."""
        parents = dict(self.forest.parents) if self.forest else {}
        if self.spread is not None:
            for qubit, parent in self.spread.gates([*self.system, *self.copies]):
                if qubit not in self.copies:
                    parents.setdefault(qubit, parent)
        return tuple(parents.items())

    @property
    def spreading_edges(self) -> tuple[Edge, ...]:
        """The (qubit, parent) pairs on the ways from the control to its copies."""
        return () if self.spread is None else tuple(dict(self.spread.gates(self.copies)).items())

    @property
    def name(self) -> str:
        """The option that asks for this wiring."""
        if self.copies:
            return "dynamic" if self.dynamic else "copies"
        return "direct" if self.forest is None else "tree"

    def targets(self, layer: PauliBits) -> list[int]:
        """Return the qubits on which a layer acts."""
        return [self.system[site] for site in pauli_bits.support(layer)]

    def cost(self, layer: PauliBits) -> float:
        """Count the two-qubit gates of a layer."""
        return (
            pauli_bits.weight(layer)
            if self.forest is None
            else self.forest.count(self.targets(layer))
        )

    @property
    def near(self) -> int:
        """A Pauli mask of the sites that a holder reaches with one gate."""
        roots = -1 if self.forest is None else self.forest.roots
        return sum(3 << 2 * site for site, qubit in enumerate(self.system) if roots >> qubit & 1)

    def _typical_gates(self, layers: Counter[PauliBits]) -> list[tuple[list[Edge], float]]:
        """List the gates of the commonest layers, each with the layers that it stands for."""
        assert self.forest is not None
        common = layers.most_common(_PRICED_LAYERS)
        scale = layers.total() / sum(count for _, count in common)
        priced = [(self.forest.gates(self.targets(layer)), n * scale) for layer, n in common]
        if self.spread is not None:
            # The first and the last layer ride on the spreading and the gathering.
            priced = [(gates, count * (1 - 2 / max(layers.total(), 2))) for gates, count in priced]
            priced.append((self.spread.gates([*self.targets(next(iter(layers))), *self.copies]), 2))
        return priced

    def price(self, layers: Counter[PauliBits]) -> tuple[float, float]:
        """Estimate the summed gate cost and the seconds of these layers, spreading included."""
        if self.forest is None or self.device is None or not layers:
            return 0.0, 0.0
        cost = seconds = 0.0
        for gates, count in self._typical_gates(layers):
            layer_cost, depth = self.device.price(gates)
            cost += count * layer_cost
            seconds += count * depth * self.device.gate_time
        return cost, seconds

    def seconds(self, controlled: Counter[PauliBits], layers: int) -> float:
        """Estimate how long all layers take, given those of them that are controlled."""
        assert self.device is not None
        # The one-qubit gates around a layer last about as long as a two-qubit gate.
        measuring = 2 * self.device.measure_time * self.dynamic
        return self.price(controlled)[1] + layers * self.device.gate_time + measuring

    def error(self, layers: Counter[PauliBits], wait: float) -> float:
        """Estimate -log of the fidelity, with ``wait`` seconds spent between the layers."""
        assert self.device is not None
        cost, seconds = self.price(layers)
        live = (*self.controls, *self.system, *self.copies)
        return cost + (seconds + wait) * sum(self.device.rates[qubit] for qubit in live)


def _blocked(controls: tuple[int, ...]) -> tuple[int, ...]:
    """Several controls meet a tree in one multi-controlled gate, so no tree may pass them."""
    return controls if len(controls) > 1 else ()
