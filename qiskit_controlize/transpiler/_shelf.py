"""What waits outside Qiskit's stages, so that no router moves it and no pass rounds it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from qiskit.circuit import Barrier, CircuitInstruction, Operation, QuantumCircuit

from .._errors import ControlizeError
from ..planner import Decision, GateDecision
from ._context import Context

# Our entry in the property set.
KEY = "controlize"

Item = TypeVar("Item")


@dataclass
class Shelf(Generic[Item]):
    """Things whose place in the circuit is kept by a labelled barrier."""

    prefix: str
    items: dict[str, Item] = field(default_factory=dict)
    count: int = 0

    def put(self, item: Item, width: int) -> Barrier:
        """Keep an item, and return its placeholder."""
        label = f"{self.prefix}{self.count}"
        self.items[label], self.count = item, self.count + 1
        return Barrier(width, label=label)

    def get(self, operation: Operation | CircuitInstruction) -> Item | None:
        """Return what a placeholder stands for, or None for anything else."""
        return self.items.get(operation.label) if operation.name == "barrier" else None

    def take(self, operation: Operation | CircuitInstruction) -> Item | None:
        """Do the same, and take the item off the shelf."""
        return self.items.pop(operation.label, None) if operation.name == "barrier" else None


def stages_were_changed() -> ControlizeError:
    """Return the error for a pinned gate that has not come through."""
    return ControlizeError(
        "A pinned gate was lost or moved, because a stage of the pass manager was replaced or a "
        "pass removed barriers. Add your passes in pre_init or post_optimization, choose stages by "
        "their *_method arguments, or give Qiskit's own pass manager init_method='controlize'."
    )


@dataclass
class Waiting:
    """What our passes share about one circuit.

    Attributes:
        gates: The pinned gates, until the layout is applied.
        blocks: Their circuits, until Qiskit has optimized the rest.
        opaque: The slices in those that have no circuit, until the blocks are translated.
    """

    context: Context
    decision: Decision
    gates: Shelf[GateDecision] = field(default_factory=lambda: Shelf("controlize.gate."))
    blocks: Shelf[QuantumCircuit] = field(default_factory=lambda: Shelf("controlize.block."))
    opaque: Shelf[QuantumCircuit] = field(default_factory=lambda: Shelf("controlize.slice."))
