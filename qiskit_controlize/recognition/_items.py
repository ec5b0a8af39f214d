"""A circuit as a flat list, in which each operation knows what it controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qiskit.circuit import AnnotatedOperation, CircuitInstruction, ControlledGate, Gate, Operation

from .._circuits import is_library_gate
from ..gates import RecipeGate, spec_of
from ..reading import Controlled, Reader, controls_of
from ..synthesis import Preferences


@dataclass(eq=False, slots=True)
class Item:
    """An instruction of the circuit.

    Attributes:
        controlled: What it controls, if it is no standard gate and that is known.
        tried: Whether it has had its chance to start a run of neighbours.
        wall: Whether it is known to end any run of neighbours.
    """

    instruction: CircuitInstruction
    qubits: tuple[int, ...]
    name: str
    standard: bool
    controlled: Controlled | None = None
    tried: bool = False
    wall: bool = False

    @property
    def is_gate(self) -> bool:
        """Whether it acts on its qubits and on nothing else."""
        return self.standard or isinstance(self.instruction.operation, Gate | AnnotatedOperation)

    @property
    def is_basic(self) -> bool:
        """Whether it is a standard gate, or one of those under open or further controls."""
        operation = None if self.standard else self.instruction.operation
        return operation is None or (
            isinstance(operation, ControlledGate) and is_library_gate(operation)
        )

    @classmethod
    def of(cls, operation: Operation, qubits: Sequence[int]) -> Item:
        """Return the item of a new operation, which is to stay as it is."""
        instruction = CircuitInstruction(operation)
        return cls(
            instruction,
            tuple(qubits),
            operation.name,
            instruction.is_standard_gate(),
            tried=True,
            wall=True,
        )


def own_gate_under(gate: Gate, qubits: Sequence[int]) -> Controlled | None:
    """Return what one of our gates controls, if it may join its neighbours."""
    if not isinstance(gate, RecipeGate) or (spec := spec_of(gate)).recipe.multiples != (0, 1):
        return None
    if not spec.controls or (operation := spec.recipe.operation(spec.time)) is None:
        return None
    steps = Reader(Preferences()).operation(operation, qubits[spec.controls :])
    return Controlled(controls_of(qubits, spec.controls, spec.ctrl_state), steps, sure=True)
