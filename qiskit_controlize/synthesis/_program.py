"""Programs, which alternate Pauli layers with circuits."""

from __future__ import annotations

from collections import Counter, UserList
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from qiskit.circuit import ParameterExpression, QuantumCircuit

from ..hardware import Edge
from ..pauli_bits import PauliBits

# A number, or an expression in unbound parameters.
Time: TypeAlias = float | ParameterExpression
# The branch in which layers act: where the controls are off, on, or either.
Acts = Literal["off", "on", "always"]


@dataclass(frozen=True, slots=True)
class Layer:
    """A Pauli on the system, which acts in one branch of the controls."""

    pauli: PauliBits


class Deferred(UserList[Layer | QuantumCircuit]):
    """Items that are built on first use, so that a losing candidate costs only its pricing."""

    def __init__(self, build: Callable[[], list[Layer | QuantumCircuit]]) -> None:
        self._build = build

    @cached_property
    def data(self) -> list[Layer | QuantumCircuit]:  # type: ignore[override]
        """The items."""
        return self._build()

    def __getitem__(self, index: Any) -> Any:
        return self.data[index]

    def __iter__(self) -> Iterator[Layer | QuantumCircuit]:
        return iter(self.data)


@dataclass(eq=False)
class Program:
    """One stretch of a gate's expansion.

    Attributes:
        items: Layers, whose product is the identity up to phase, and pieces. A piece is a circuit
            on the system, or on the controls and then the system.
        acts: The branch in which the layers act. The controls count as on when all are 1.
        phase: A phase for that branch.
        global_phase: A phase for both branches.
        wait: The seconds that its delays last.
        construction: The way in which it was built, where there was a choice.
        price: What it was estimated to cost in that choice.
        shape: If it was built to need no routing, the pairs of the gate's qubits that it couples.
    """

    items: MutableSequence[Layer | QuantumCircuit]
    acts: Acts
    phase: float | ParameterExpression = 0.0
    global_phase: float | ParameterExpression = 0.0
    wait: float = 0.0
    construction: str = ""
    price: float = 0.0
    shape: Sequence[Edge] | None = None

    @property
    def layers(self) -> list[PauliBits]:
        """The Paulis of the layers that are not the identity."""
        return [item.pauli for item in self.items if isinstance(item, Layer) and item.pauli]


def controlled_layers(programs: Sequence[Program]) -> Counter[PauliBits]:
    """Count each distinct layer that acts under the control."""
    return Counter(layer for p in programs if p.acts != "always" for layer in p.layers)
