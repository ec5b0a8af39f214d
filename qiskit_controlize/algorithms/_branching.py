"""Put the reference where the control is 0, and the state where it is 1.

The test undoes the same gates after the evolution, so the phase of either preparation cancels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import XGate, YGate, ZGate

from .. import pauli_bits
from ._states import ROUNDING, Factors, factors_of

_PAULIS = {"X": XGate().to_matrix(), "Y": YGate().to_matrix(), "Z": ZGate().to_matrix()}


@dataclass(frozen=True)
class Branching:
    """The gates around the evolution: ``opening``, a controlled ``layer``, and ``basis``.

    Attributes:
        opening: The gates on the control and the system that come before the layer.
        layer: The Pauli that acts where the control is 1, before and after the evolution.
        basis: One-qubit gates that lead from the layer's basis to that of the evolution.
        closing: The gates that follow the second layer.
    """

    opening: QuantumCircuit
    layer: pauli_bits.PauliBits
    basis: QuantumCircuit
    closing: QuantumCircuit

    @property
    def gate_by_gate(self) -> bool:
        """Whether the preparations are controlled gate by gate, where no layer can serve."""
        return bool(self.closing.data)


def branching(reference: QuantumCircuit, state: QuantumCircuit) -> Branching:
    """Return the cheapest way found, for two preparations in standard gates."""
    first, second = factors_of(reference), factors_of(state)
    if first is not None and second is not None:
        return _by_layer(reference, first, second)
    opening = QuantumCircuit(state.num_qubits + 1)
    for gates, branch in ((state, 1), (reference, 0)):
        for item in gates.data:
            qubits = [gates.find_bit(qubit).index + 1 for qubit in item.qubits]
            # While the other branch is still |0…0⟩, a gate that keeps it needs no control.
            if branch and np.abs(item.matrix[1:, 0]).max() < ROUNDING:
                opening.append(item.operation, qubits)
            else:
                controlled = item.operation.control(ctrl_state=branch, annotated=False)
                opening.append(controlled, [0, *qubits])
    return Branching(opening, 0, QuantumCircuit(state.num_qubits), opening.inverse())


def _by_layer(reference: QuantumCircuit, first: Factors, second: Factors) -> Branching:
    """Half a turn takes any state of a qubit to any other, and is a Pauli in some basis."""
    basis, layer = QuantumCircuit(len(first)), 0
    for qubit, (start, end) in enumerate(zip(first, second, strict=True)):
        if _parallel(start, end):
            continue
        letter = next((k for k, pauli in _PAULIS.items() if _parallel(pauli @ start, end)), None)
        if letter is None:
            # The half turn's axis is the sum of the two vectors, once their overlap is real.
            zero, one = start + end * np.exp(-1j * np.angle(np.vdot(start, end)))
            basis.u(2 * np.arctan2(abs(one), abs(zero)), np.angle(one) - np.angle(zero), 0, qubit)
        layer |= pauli_bits.from_letters(letter or "Z", [qubit])
    empty, system = QuantumCircuit(len(first) + 1), range(1, len(first) + 1)
    return Branching(empty.compose(reference.compose(basis.inverse()), system), layer, basis, empty)


def _parallel(first: Factors, second: Factors) -> bool:
    return bool(abs(first[0] * second[1] - first[1] * second[0]) < ROUNDING)
