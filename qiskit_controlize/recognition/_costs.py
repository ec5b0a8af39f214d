"""Estimate what operations cost as they are written, to rebuild only what gains."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import ControlledGate, QuantumCircuit

from .._circuits import alone, is_library_gate
from .._qiskit import append_unchecked
from ..synthesis import Lowering, Preferences, fuse, two_qubit_cost
from ._items import Item

# Up to this many two-qubit gates, the estimate takes in what Qiskit's optimization would fuse.
_FUSED = 1000


def circuit_of(items: Sequence[Item]) -> QuantumCircuit:
    """Return a circuit of just these items, on just their qubits."""
    qubits = sorted({qubit for item in items for qubit in item.qubits})
    circuit = QuantumCircuit(len(qubits))
    wires = dict(zip(qubits, circuit.qubits, strict=True))
    for item in items:
        append_unchecked(circuit, item.instruction.replace(qubits=[wires[q] for q in item.qubits]))
    return circuit


def cost_as_written(circuit: QuantumCircuit) -> int:
    """Count the two-qubit gates that Qiskit makes of a circuit where all qubits are coupled."""
    rough = _unfused_cost(circuit, {})
    return rough if rough > _FUSED else two_qubit_cost(fuse(Lowering()(circuit))[0])


def _unfused_cost(circuit: QuantumCircuit, known: dict[tuple[str, int], int]) -> int:
    total = 0
    for item in circuit.data:
        key = item.name, len(item.qubits)
        if key in known:
            total += known[key]
        elif (
            not item.is_standard_gate()
            and Preferences().opens(item.operation)
            and not is_library_gate(item.operation)
        ):
            total += _unfused_cost(item.operation.definition, known)
        else:
            total += (cost := two_qubit_cost(Lowering()(alone(item.operation))))
            # Gates of one name cost alike, unless they are made from an operator or a circuit.
            if item.is_standard_gate() or isinstance(item.operation, ControlledGate):
                known[key] = cost
    return total
