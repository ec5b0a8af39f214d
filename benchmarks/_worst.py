"""Search for the Hamiltonian that a promise allows and a gate cancels worst."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli
from scipy.optimize import minimize

from qiskit_controlize.schemes import Schedule

Matrix = NDArray[np.complex128]


class _Error:
    """The spectral error of a decoupling schedule, and its gradient in H."""

    def __init__(self, schedule: Schedule) -> None:
        slices, which = np.unique(
            np.column_stack([schedule.frames, schedule.durations]), axis=0, return_inverse=True
        )
        codes = slices[:, :-1].astype(int)
        self._frames = np.array([Pauli((row >> 1, row & 1)).to_matrix() for row in codes])
        self._durations, self._which = slices[:, -1], which.ravel()

    def __call__(self, hamiltonian: Matrix) -> tuple[float, Matrix]:
        energies, vectors = np.linalg.eigh(hamiltonian)
        into = vectors.conj().T @ self._frames
        halves = np.exp(-0.5j * np.outer(self._durations, energies))
        slices = into.conj().transpose(0, 2, 1) @ (halves[:, :, np.newaxis] ** 2 * into)
        whole = np.eye(len(energies))
        for k in self._which:
            whole = slices[k] @ whole
        left, sizes, right = np.linalg.svd(whole - np.eye(len(energies)))
        # Carry both singular vectors through the slices, and meet them in the middle of each.
        pair = np.column_stack([right[0].conj(), whole.conj().T @ left[:, 0]])
        middles = []
        for k in self._which:
            middles.append(halves[k, :, np.newaxis] * (into[k] @ pair))
            pair = slices[k] @ pair
        kets, bras = np.moveaxis(middles, 2, 0)
        durations, gradient = self._durations[self._which], np.zeros_like(whole)
        for length in set(durations):
            spread = np.sinc(np.subtract.outer(energies, energies) * length / 2 / np.pi)
            alike = durations == length
            gradient += -1j * length * spread * (kets[alike].T @ bras[alike].conj())
        return sizes[0], vectors @ gradient @ vectors.conj().T


def worst_hamiltonian(schedule: Schedule, terms: Matrix, norm: float | None, starts: int) -> Matrix:
    """Return the worst sum of terms found, of this norm or else with coefficients up to 1."""
    error = _Error(schedule)

    def loss(coefficients: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        hamiltonian = np.tensordot(coefficients, terms, 1)
        if norm is None:
            size, gradient = error(hamiltonian)
        else:
            energies, vectors = np.linalg.eigh(hamiltonian)
            top = abs(energies).argmax()
            scale = norm / abs(energies[top])
            size, gradient = error(scale * hamiltonian)
            growth = np.outer(vectors[:, top], vectors[:, top].conj()) / energies[top]
            gradient = scale * (gradient - np.vdot(hamiltonian, gradient) * growth)
        return -np.log(size), -np.einsum("tij,ji->t", terms, gradient).real / size

    limits = [(-1, 1)] * len(terms) if norm is None else None
    found = (
        minimize(loss, start, method="L-BFGS-B", jac=True, bounds=limits, options={"maxfun": 60})
        for start in np.random.default_rng(0).uniform(-1, 1, (starts, len(terms)))
    )
    worst = np.tensordot(min(found, key=lambda result: result.fun).x, terms, 1)
    return worst if norm is None else worst * norm / np.linalg.norm(worst, 2)
