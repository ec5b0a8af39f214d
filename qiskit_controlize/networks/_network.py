"""A finished network, and the circuit that it gives for any angles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.library import CZGate, HGate, RZGate, SdgGate, SGate, SXdgGate, SXGate, ZGate

from .._qiskit import append_unchecked
from ._phase import phase_of
from ._steps import Move, Step, Turn, X, Y, Z, count_moves
from ._wires import Edge

_TO_Z = {X: HGate(), Y: SXGate()}
_FROM_Z = {X: HGate(), Y: SXdgGate()}
_TURNS = {1: SGate(), 2: ZGate(), 3: SdgGate()}


class Rotation(NamedTuple):
    """exp(-i·factor·angle·axis) on a qubit, where ``angle`` is the number of a rotation."""

    angle: int
    factor: float
    qubit: int
    axis: int


Operation = Move | Turn | Rotation
# Steps that amount to a phase, and how many times that phase is in a network.
Loop = tuple[Sequence[Step], int]


@dataclass(frozen=True, eq=False)
class Network:
    """Clifford gates with places for rotations. The controls come first, then the system.

    Attributes:
        operations: What the circuit does, in order.
        qubits: The number of qubits, controls included. Each ends where it began.
        angles: The number of angles that a circuit takes.
        edges: On a device, a tree on these qubits that holds every two-qubit gate and that the
            device's graph contains. All to all it is None.
        layout: On a device, the physical qubit of each qubit in one such embedding.
        loops: The Clifford steps whose phase the circuit must take back.
    """

    operations: Sequence[Operation]
    qubits: int
    angles: int
    edges: Sequence[Edge] | None = None
    layout: Sequence[int] | None = None
    loops: Sequence[Loop] = ()

    @cached_property
    def _counts(self) -> tuple[int, int]:
        return count_moves(self.operations, self.qubits)

    @cached_property
    def _phase(self) -> float:
        return -sum(times * phase_of(loop, self.qubits) for loop, times in self.loops if times)

    @property
    def gates(self) -> int:
        """The number of two-qubit gates."""
        return self._counts[0]

    @property
    def depth(self) -> int:
        """The depth in two-qubit gates."""
        return self._counts[1]

    def circuit(self, angles: Sequence[Any]) -> QuantumCircuit:
        """Write the circuit in CZ, RZ and one-qubit Clifford gates, with its global phase.

        Args:
            angles: A float or a parameter expression for each rotation exp(-i·angle·Pauli).
        """
        if len(angles) != self.angles:
            raise ValueError(f"The network takes {self.angles} angles, got {len(angles)}.")
        circuit = QuantumCircuit(self.qubits, global_phase=self._phase)
        bits, facing, cz = circuit.qubits, [Z] * self.qubits, CZGate()

        def add(gate: Gate, *qubits: int) -> None:
            append_unchecked(circuit, CircuitInstruction(gate, [bits[qubit] for qubit in qubits]))

        def face(qubit: int, axis: int) -> None:
            if facing[qubit] != axis:
                for gate in (_FROM_Z.get(facing[qubit]), _TO_Z.get(axis)):
                    if gate is not None:
                        add(gate, qubit)
                facing[qubit] = axis

        for operation in self.operations:
            for qubit, axis in axes_of(operation):
                face(qubit, axis)
            if isinstance(operation, Move):
                add(cz, operation.first, operation.second)
            elif isinstance(operation, Turn):
                add(_TURNS[operation.quarters], operation.qubit)
            else:
                add(RZGate(2 * operation.factor * angles[operation.angle]), operation.qubit)
        for qubit in range(self.qubits):
            face(qubit, Z)
        return circuit


def axes_of(operation: Operation) -> tuple[tuple[int, int], ...]:
    """List the qubits of an operation, each with the axis that it acts about."""
    if isinstance(operation, Move):
        return operation[:2], operation[2:]
    return ((operation.qubit, operation.axis),)
