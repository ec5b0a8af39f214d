"""Estimate what operations cost as they are written, to rebuild only what gains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from qiskit.circuit import ControlledGate, Operation, QuantumCircuit

from .._circuits import alone, is_library_gate
from .._qiskit import append_unchecked
from ..synthesis import Lowering, Preferences, fuse, gate_cost, two_qubit_cost
from ._items import Item

# Up to this many two-qubit gates, the estimate runs Qiskit's own fusing of blocks.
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
    blocks = _Blocks()
    blocks.add_circuit(circuit, range(circuit.num_qubits))
    return blocks.cost if blocks.gates > _FUSED else two_qubit_cost(fuse(Lowering()(circuit))[0])


@dataclass
class _Blocks:
    """Counts two-qubit gates, and what is left of them if a block on one pair takes at most 3."""

    gates: int = 0
    cost: int = 0
    _open: dict[int, list[int]] = field(default_factory=dict)
    _pairs: dict[tuple[str, int], list[list[int]]] = field(default_factory=dict)

    def add_circuit(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> None:
        where = dict(zip(circuit.qubits, qubits, strict=True))
        for item in circuit.data:
            if len(at := [where[qubit] for qubit in item.qubits]) < 2:
                continue
            if (pairs := self._pairs.get((item.name, len(at)))) is None:
                operation = item.operation
                if Preferences().opens(operation) and not is_library_gate(operation):
                    self.add_circuit(operation.definition, at)
                    continue
                pairs = _pairs_of(operation)
                # Gates of one name cost alike, unless they are made from an operator or a circuit.
                if item.is_standard_gate() or isinstance(operation, ControlledGate):
                    self._pairs[item.name, len(at)] = pairs
            for first, second in pairs:
                self._add_gate(at[first], at[second])

    def _add_gate(self, first: int, second: int) -> None:
        if (block := self._open.get(first)) is None or block is not self._open.get(second):
            block = self._open[first] = self._open[second] = []
        block.append(self.gates)
        self.gates += 1
        self.cost += len(block) <= 3


def _pairs_of(operation: Operation) -> list[list[int]]:
    lowered = Lowering()(alone(operation))
    return [
        [lowered.find_bit(qubit).index for qubit in item.qubits]
        for item in lowered.data
        for _ in range(gate_cost(item.name))
    ]
