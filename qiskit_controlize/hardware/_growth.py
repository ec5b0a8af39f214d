"""How far the evolution itself spreads the control's observable over the system."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp

# An operator that is spread evenly over the four Paulis of a site.
_SCRAMBLED = 3 / 4
_POINTS = 17


@dataclass(frozen=True)
class Growth:
    """At each moment the observable holds the evolution by which the branches have yet to part.

    Attributes:
        qubits: The physical qubits of the system.
        presence: For evenly spaced parts of that evolution, from none to all, the weight that is
            not the identity on a typical site.
    """

    qubits: Collection[int] = ()
    presence: tuple[float, ...] = (0.0, 0.0)

    @classmethod
    def of(cls, hamiltonian: SparsePauliOp, time: float, qubits: Collection[int]) -> Growth:
        """Take each term hP to leave its sites alone with the weight cos²(ht)."""
        terms = hamiltonian.simplify(atol=0)
        angles = np.outer(np.linspace(0, abs(time), _POINTS), np.abs(terms.coeffs))
        logs = 2 * np.log(np.cos(np.minimum(angles, np.pi / 3)))
        sites = 1 - np.exp(logs @ (terms.paulis.x | terms.paulis.z))
        return cls(qubits, tuple(np.minimum(sites, _SCRAMBLED).mean(axis=1).tolist()))

    def at(self, parts: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the presence on a site, for these parts of the evolution."""
        return np.interp(parts, np.linspace(0, 1, len(self.presence)), self.presence)
