"""Bounds on nested commutators that need only to know which terms anticommute."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .. import pauli_bits
from ..pauli_bits import PauliBits
from ._commutators import Floats

_MOST_OVERLAPS = 100_000_000


class Clashes:
    """The matrix A that is 1 where two terms anticommute, or one that is nowhere smaller.

    Where the pairs are too many, any two of the lighter terms count as anticommuting, unless
    all of those commute.
    """

    def __init__(self, paulis: tuple[PauliBits, ...], weights: tuple[float, ...]) -> None:
        qubits = (max(paulis).bit_length() + 1) // 2
        bits = pauli_bits.bit_matrix(paulis, 2 * qubits).astype(np.float64)
        overlaps = bits @ bits.sum(axis=0)[np.arange(2 * qubits) ^ 1]
        heaviest = np.argsort(-np.abs(weights), kind="stable")
        self._heavy = heaviest[overlaps[heaviest].cumsum() <= _MOST_OVERLAPS]
        self._light = heaviest[len(self._heavy) :]
        heavy = [paulis[position] for position in self._heavy]
        self._rows = pauli_bits.anticommutation(heavy, paulis, qubits).astype(np.float64)
        basis = pauli_bits.independent(paulis[position] for position in self._light)
        self._light_clash = bool(pauli_bits.anticommutation(basis, basis, qubits).nnz)

    def __call__(self, weights: Floats) -> Floats:
        """Return A·weights: for each term, the weight that anticommutes with it."""
        result = np.empty_like(weights)
        if len(self._light):
            result[:] = self._rows.T @ weights[self._heavy]
            result += self._light_clash * weights[self._light].sum(axis=0)
        result[self._heavy] = self._rows @ weights
        return result

    def nested_sums(self, weights: Floats, depth: int) -> list[float]:
        """Return N_0 to N_depth, which bound the Taylor coefficients of a formula's generator.

        A nested commutator vanishes unless a tree of anticommuting pairs joins its terms. The
        coefficients of y = w·exp(z·Ay) count those trees.
        """
        growth, around, sums = [np.ones_like(weights)], [], [float(weights.sum())]
        for m in range(1, depth + 1):
            around.append(self(weights * growth[-1]))
            growth.append(np.sum([(k + 1) * around[k] * growth[~k] for k in range(m)], axis=0) / m)
            any_terms = sums[0] ** (m + 1) / math.factorial(m + 1)
            sums.append(2**m * min(float(weights @ growth[-1]) / (m + 1), any_terms))
        return sums


@lru_cache(maxsize=4)
def clashes_of(paulis: tuple[PauliBits, ...], weights: tuple[float, ...]) -> Clashes:
    """Return the matrix for these terms."""
    return Clashes(paulis, weights)
