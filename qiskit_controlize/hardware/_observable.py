"""Follow an observable backward through a circuit, as a product of one-qubit operators."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import pauli_basis

# Coefficients of I, X, Y and Z, with an axis for each of one or two qubits. The squares sum to 1.
Factor = NDArray[np.float64]

_I, _X = np.eye(4)[:2]
_PAULIS = {2**n: np.array(pauli_basis(n).to_matrix()) for n in (1, 2)}


class Observable:
    """X on one qubit at the end of a circuit, as it looks before the gates passed so far.

    It is exact through a run of gates on two qubits, and then cut to its largest product. So it
    follows Clifford gates exactly, and passes small rotations as if they were not there.
    """

    def __init__(self, qubit: int) -> None:
        self._factors: dict[int, Factor] = {qubit: _X}
        # A pair shares one factor, which is stored under both with the own axis first.
        self._partners: dict[int, int] = {}

    def undo(self, gate: CircuitInstruction, qubits: tuple[int, ...]) -> None:
        """Go back over a gate on one or two qubits."""
        if not any(qubit in self._factors for qubit in qubits):
            return
        transfer, first = _transfer(gate.matrix.tobytes()), qubits[0]
        if len(qubits) == 1:
            self._store(first, transfer @ self._factors[first])
            return
        second = qubits[1]
        if self._partners.get(first) != second:
            joint = np.outer(self._alone(second), self._alone(first))
            self._partners |= {first: second, second: first}
        else:
            joint = self._factors[second]
        self._store(second, (transfer @ joint.ravel()).reshape(4, 4))

    def shares(self, qubit: int) -> Factor:
        """Return the weights of I, X, Y and Z on a qubit."""
        squares = self._factors.get(qubit, _I) ** 2
        return squares if squares.ndim == 1 else squares.sum(axis=1)

    def presence(self, qubits: tuple[int, ...]) -> float:
        """Return the weight that is not the identity on the qubits of the gate just undone."""
        if (factor := self._factors.get(qubits[0])) is None:
            return 0.0
        identity = factor[0] if len(qubits) == 1 else factor[0, 0]
        return 1 - float(np.vdot(identity, identity))

    def unmeasure(self, qubit: int, read: bool) -> None:
        """Go back over a measurement. ``read`` tells that the sign depends on its outcome."""
        if read:
            self._factors[qubit] = self._alone(qubit)[::-1]  # times Z

    def anticommutes(self, qubit: int, letter: str) -> bool:
        """Tell whether a Pauli on a qubit changes the sign."""
        shares = self.shares(qubit)
        return bool(shares[0] + shares["ixyz".index(letter)] < 0.5)

    def _store(self, qubit: int, factor: Factor) -> None:
        self._factors[qubit] = factor
        if qubit in self._partners:
            self._factors[self._partners[qubit]] = factor.T

    def _alone(self, qubit: int) -> Factor:
        """Part a qubit from its partner, and return its own factor."""
        if (partner := self._partners.pop(qubit, None)) is not None:
            del self._partners[partner]
            parts = _largest_product(self._factors.pop(qubit))
            del self._factors[partner]
            pairs = zip((qubit, partner), parts, strict=True)
            self._factors |= {owner: part for owner, part in pairs if not part[0]}
        return self._factors.get(qubit, _I)


def _largest_product(joint: Factor) -> tuple[Factor, Factor]:
    """Return two factors, each of them the identity or traceless."""
    parts = joint.copy()
    row, column = divmod(int(np.abs(joint).argmax()), 4)
    parts[slice(0, 1) if row else slice(1, 4)] = 0
    parts[:, slice(0, 1) if column else slice(1, 4)] = 0
    first = parts @ parts[row]
    second = first @ parts
    return first / np.sqrt(first @ first), second / np.sqrt(second @ second)


@lru_cache(maxsize=4096)
def _transfer(gate: bytes) -> NDArray[np.float64]:
    """Return the matrix that takes the coefficients of an observable O to those of U†OU."""
    entries = np.frombuffer(gate, dtype=complex)
    size = 2 if len(entries) == 4 else 4
    unitary, paulis = entries.reshape(size, size), _PAULIS[size]
    return np.einsum("aij,bji->ab", paulis, unitary.conj().T @ paulis @ unitary).real / size
