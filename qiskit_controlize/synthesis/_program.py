"""Programs, which alternate Pauli layers with circuits, and what a gate must offer to give them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.transpiler import Target

from ._device import Edge
from ._fanout import FanOut

Acts = Literal["off", "on", "always"]


@dataclass(eq=False)
class Program:
    """One stretch of a gate's expansion.

    Attributes:
        items: Pauli layers, as ints whose product is the identity up to phase, and pieces. A piece
            is a circuit on the system, or on the controls and then the system.
        acts: The branch in which the layers act. The controls count as on when all are 1.
        phase: A phase for that branch.
        global_phase: A phase for both branches.
        wait: The seconds that its delays last.
        price: What it was estimated to cost when it was chosen among others.
    """

    items: list[int | QuantumCircuit]
    acts: Acts
    phase: Any = 0.0
    global_phase: Any = 0.0
    wait: float = 0.0
    price: float = 0.0

    @property
    def layers(self) -> list[int]:
        """The layers that are not the identity."""
        return [item for item in self.items if isinstance(item, int) and item]


def keeping(time: Any, programs: list[Program]) -> list[Program]:
    """Make programs hold every parameter of the time, so that a user can still bind each."""
    if isinstance(time, ParameterExpression):
        programs = programs or [Program([], "always")]
        programs[0].global_phase += 0 * time
    return programs


def controlled_layers(programs: Sequence[Program]) -> Counter[int]:
    """Count each distinct layer that acts under the control."""
    return Counter(layer for p in programs if p.acts != "always" for layer in p.layers)


@dataclass(frozen=True)
class Setting:
    """What an expansion may take into account.

    Attributes:
        fanout: The wiring, which sets the cost of a layer.
        coupled: The pairs of system qubits that the device couples, if they are known.
        target: The device's timing.
        reorder: Whether rows may be reordered for the fan-out, which changes the error term.
        price: Judges a candidate circuit. By default its two-qubit gates are counted.
    """

    fanout: FanOut
    coupled: Sequence[Edge] | None = None
    target: Target | None = None
    reorder: bool = False
    price: Callable[[QuantumCircuit], float] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Load:
    """The rough size of an expansion, by which it is placed.

    Attributes:
        edges: The two-qubit gates on each pair of system qubits, outside the layers.
        layers: The number of controlled layers.
    """

    edges: Counter[Edge]
    layers: int

    @property
    def rounds(self) -> int:
        """The most two-qubit gates that any one qubit takes part in."""
        totals: Counter[int] = Counter()
        for pair, count in self.edges.items():
            totals.update(dict.fromkeys(pair, count))
        return max(totals.values(), default=0)


class Recipe(Protocol):
    """The meaning of a gate, apart from its time and its controls."""

    def programs(self, time: Any, setting: Setting) -> list[Program]:
        """Return the expansion."""

    def load(self, time: Any) -> Load:
        """Return the rough size of the expansion."""
