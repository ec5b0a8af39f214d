"""Evolve state vectors under a Hamiltonian that is too large to diagonalize."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import jv

_States = NDArray[np.complex128]

# A dense matrix of this size costs as much as a few entries in each row of a sparse one.
_WINDOW, _ENTRIES_A_WINDOW = 32, 4
_ROUNDING, _RESIDUE = 1e-16, 1e-13


class Chebyshev:
    """Sums the Chebyshev series of exp(-iHt).

    SciPy's ``expm_multiply`` would study H anew for each slice, and takes no tolerance. Terms on
    neighbouring sites act as small dense matrices, which spares reading all of H from memory.
    """

    def __init__(self, matrix: sparse.csr_array, dimension: int) -> None:
        self._windows, self._rest = _split(matrix, dimension)
        if self._rest.nnz + _ENTRIES_A_WINDOW * len(self._windows) * matrix.shape[0] > matrix.nnz:
            self._windows, self._rest = {}, matrix
        norms = (np.linalg.norm(window, 2) for window in self._windows.values())
        self._radius = float(sum(norms) + abs(self._rest).sum(axis=1).max())

    def _apply(self, states: _States) -> _States:
        result = self._rest @ states if self._rest.nnz else np.zeros_like(states)
        for stride, window in self._windows.items():
            if (inner := stride * states.shape[1]) == 1:
                part = states.reshape(-1, len(window)) @ window.T
            else:
                part = window @ states.reshape(-1, len(window), inner)
            result += part.reshape(states.shape)
        return result

    def evolve(self, states: _States, time: float, tolerance: float) -> _States:
        """Apply exp(-iHt) to columns, to within the tolerance."""
        angle = self._radius * time
        degrees = np.arange(int(abs(angle) + 12 * abs(angle) ** (1 / 3) + 12))
        weights = 2 * np.array([1, -1j, -1, 1j])[degrees % 4] * jv(degrees, angle)
        tails = np.abs(weights[::-1]).cumsum()[::-1]
        result, previous, current = weights[0] / 2 * states, None, states
        for weight in weights[1:][tails[1:] > max(tolerance, _ROUNDING)]:
            following = self._apply(current)
            following *= (1 if previous is None else 2) / self._radius
            if previous is not None:
                following -= previous
            previous, current = current, following
            result += weight * current
        return result


def _split(matrix: sparse.csr_array, dimension: int) -> tuple[dict[int, _States], sparse.csr_array]:
    """Take out what acts within windows of sites that overlap by one, each under its stride."""
    size, width, windows = matrix.shape[0], dimension, {}
    while width * dimension <= _WINDOW:
        width *= dimension
    residue, stride = _RESIDUE * abs(matrix).max(), 1
    while width > dimension and stride * dimension < size:
        stride = min(stride, size // width)
        entries = matrix.tocoo()
        rows, columns = entries.row // stride % width, entries.col // stride % width
        inside = entries.row - rows * stride == entries.col - columns * stride
        traced = (entries.data[inside], (rows[inside], columns[inside]))
        window = sparse.coo_array(traced, shape=(width, width)).tocsr() * (width / size)
        above, below = sparse.eye_array(size // width // stride), sparse.eye_array(stride)
        matrix = matrix - sparse.kron(above, sparse.kron(window, below, "coo"), "csr")
        matrix.data[abs(matrix.data) <= residue] = 0
        matrix.eliminate_zeros()
        windows[stride] = window.toarray()
        stride *= width // dimension
    return windows, matrix
