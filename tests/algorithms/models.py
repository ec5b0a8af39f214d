"""A small Hamiltonian with no symmetry that could hide a wrong sign or qubit order."""

import numpy as np
from qiskit.circuit.library import HamiltonianGate
from qiskit.quantum_info import SparsePauliOp, random_statevector
from scipy.linalg import expm

from qiskit_controlize import BlackBoxEvolution, Interactions

H = SparsePauliOp(["ZZ", "XI", "IY", "IZ"], [0.8, 0.5, -0.3, 0.4])
STATE = random_statevector(4, seed=5)
PAIR = Interactions.graph([(0, 1)])


def exact(times, hamiltonian=H, state=STATE):
    matrix, vector = hamiltonian.to_matrix(), np.asarray(state)
    return np.array([vector.conj() @ expm(-1j * time * matrix) @ vector for time in times])


def opaque(**options):
    return BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=PAIR, **options)


def visible(hamiltonian=H, **options):
    source = HamiltonianGate(hamiltonian.to_matrix(), 1.0)
    return BlackBoxEvolution(source, interactions=PAIR, **options)


def scores(signal, expected):
    """Return the deviations in standard errors."""
    off = signal.values - expected
    return np.concatenate([off.real / signal.real_errors, off.imag / signal.imag_errors])
