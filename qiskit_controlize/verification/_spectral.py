"""The spectral error of a gate."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import Gate
from scipy.sparse.linalg import LinearOperator, eigs

from ._drives import Drives
from ._model import Model, checked, propagator_for
from ._propagation import Propagator, States

_DENSE = 256
_ROUNDING = 1e-13
# The share of the error that simulating it may add, once its size is roughly known.
_SLACK = 1e-3


def spectral_error(
    gate: Gate, hamiltonian: Any = None, *, pulse_share: float = 0.0, drive: str = "layer"
) -> float:
    """Measure the spectral-norm distance of a gate from what it stands for, phase included.

    Up to 8 qubits of system this is exact. Beyond that it comes from Arnoldi iteration on state
    vectors, and can be low by a few percent.

    A circuit of rotations is compared with the evolution under their sum, so the result is its
    Trotter error. Its plan takes the circuit itself as the ideal, and so says that it is exact.

    Args:
        gate: A ``ControlizeGate``, ``DecoupleGate`` or ``TimeReversalGate``.
        hamiltonian: The box's Hamiltonian or a stand-in, as a Qiskit operator or a matrix, which
            may be on true ``d``-level sites. Slices are then its exact evolution. Leave it out for
            a gate whose terms are visible: its own circuit runs, with any Trotter error.
        pulse_share: The share of the time that the layers take, as drives during which H keeps
            acting. Slices are then exact, and shorter so that the total time stays. In a reversal
            they keep their length.
        drive: ``"layer"`` drives a layer's whole Pauli P, as ``|0⟩⟨0| ⊗ P`` under a control.
            ``"sites"`` drives the sum of its one-site Paulis.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_controlize import BlackBoxEvolution, ControlizeGate, Interactions
        >>> promise = Interactions.local(2)
        >>> box = BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=promise, norm=3)
        >>> gate = ControlizeGate(box, error=0.01)
        >>> spectral_error(gate, SparsePauliOp(["ZZ", "XI", "IY"])) < 0.01
        True
    """
    ours, drives = checked(gate), Drives(pulse_share, drive)
    propagator = propagator_for(ours, hamiltonian)
    return model_error(Model(ours, propagator, hamiltonian is not None, drives), propagator)


def model_error(model: Model, propagator: Propagator) -> float:
    """Return the larger of the errors where the controls are off and on."""
    return max(_branch_error(model, on, propagator) for on in model.branches)


def _branch_error(model: Model, on: bool, propagator: Propagator) -> float:
    size = propagator.size

    def deviation(states: States) -> States:
        columns = states.reshape(size, -1).astype(np.complex128)
        return model.ideal(on, model.actual(on, columns), -1) - columns

    if model.is_exact(on):
        return 0.0
    if size <= _DENSE:
        return float(np.linalg.norm(deviation(np.eye(size, dtype=np.complex128)), 2))
    start = np.random.default_rng(0).normal(size=size) / np.sqrt(size) + 0j
    first = deviation(start).ravel()
    if (typical := float(np.linalg.norm(first))) < _ROUNDING:
        return typical
    # A unitary minus the identity is normal, so its norm is its largest eigenvalue.
    operator = LinearOperator((size, size), lambda v: deviation(v) / typical, dtype=np.complex128)
    with propagator.within(_SLACK * typical):
        value = eigs(operator, 1, v0=first, ncv=12, tol=0.1, return_eigenvectors=False)
    return typical * float(abs(value[0]))
