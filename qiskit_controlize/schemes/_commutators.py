"""The Paulis in nested commutators of some terms, and the arithmetic of sums of them.

A sum is a real vector over those Paulis. So that it stays real, "commutator" means -i[A, B] here.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .. import pauli_bits
from ..pauli_bits import PauliBits

Floats = NDArray[np.floating]
Indices = NDArray[np.integer]

# Each of these takes about a second.
_MOST_OVERLAPS = 150_000_000
_MOST_PRODUCTS = 2_000_000

_CHUNK = 4096
# One sparse product counts two kinds of overlap, in the two halves of a 32-bit number.
_HALF = 16


@dataclass(frozen=True, eq=False)
class Links:
    """Commutators of terms with Paulis: -i[term, source] = 2·sign·target, in order of source."""

    sources: Indices
    terms: Indices
    targets: Indices
    signs: Floats


class Commutators:
    """The terms, then the Paulis that one commutator with a term adds, then two, and so on.

    The *depth* of a Pauli is the fewest commutators that give it. Depths are listed on demand.

    Attributes:
        paulis: All that have been listed, by depth.
        sizes: For each depth, the number of Paulis up to it.
        bits: The Paulis as the rows of a 0/1 matrix.
    """

    def __init__(self, terms: tuple[PauliBits, ...]) -> None:
        self.paulis, self.sizes = list(terms), [len(terms)]
        self.qubits = (max(terms).bit_length() + 1) // 2
        self.bits = pauli_bits.bit_matrix(terms, 2 * self.qubits)
        duals = pauli_bits.bit_matrix(list(map(pauli_bits.dual, terms)), 2 * self.qubits).T
        self._load = duals.astype(np.float64).sum(axis=1)
        halves = np.tile(np.array([1, 1 << _HALF], dtype=np.uint32), self.qubits)
        self._duals = (sparse.diags_array(halves, dtype=np.uint32) @ duals).tocsr()
        self._index = {pauli: position for position, pauli in enumerate(terms)}
        self._clashes: list[sparse.csr_array] = []
        self._links: list[Links] = []
        self._factors: list[tuple[Indices, Indices]] = []

    def overlaps(self, depth: int) -> float:
        """Estimate the work of :meth:`clashes` at a depth that is listed."""
        return float((self.bits[: self.sizes[depth]] @ self._load).sum())

    def reach(self, depth: int, most_products: int = _MOST_PRODUCTS) -> bool:
        """List the Paulis up to a depth, unless they are too many."""
        for known in range(depth):
            if not self.has_clashes(known) or self.clashes(known).nnz > most_products:
                return False
            if known == len(self._links):
                self._deepen()
        return True

    def has_clashes(self, depth: int) -> bool:
        """Tell whether :meth:`clashes` is affordable at a depth that is listed."""
        return self.overlaps(depth) <= _MOST_OVERLAPS

    def clashes(self, depth: int) -> sparse.csr_array:
        """Return, Paulis up to a depth by terms, where they anticommute.

        An entry is -1 if the term's Z part passes an odd number of the Pauli's X parts, else 1.
        """
        while (known := len(self._clashes)) <= depth:
            parts, end = self._clashes[-1:], self.sizes[known]
            for start in range(self.sizes[known - 1] if known else 0, end, _CHUNK):
                part = self.bits[start : min(start + _CHUNK, end)].astype(np.uint32) @ self._duals
                passes, met = (part.data & 1).astype(np.int8), (part.data >> _HALF & 1)
                part.data = met.astype(np.int8) - passes
                part.eliminate_zeros()
                parts.append(part)
            self._clashes.append(sparse.vstack(parts, format="csr"))
        return self._clashes[depth]

    def links(self, depth: int) -> Links:
        """Return the commutators of the terms with all Paulis up to a depth."""
        return self._links[depth]

    def _deepen(self) -> None:
        # A copy, since SciPy may later sort the entries of the original in place.
        clashes, listed = self.clashes(len(self._links)).tocoo(copy=True), len(self.paulis)
        sources, terms, paulis, index = clashes.row, clashes.col, self.paulis, self._index
        pairs = zip(sources.tolist(), terms.tolist(), strict=True)
        targets = np.array(
            [index.setdefault(paulis[s] ^ paulis[t], len(index)) for s, t in pairs], dtype=np.intp
        )
        self.paulis = list(index)
        self.sizes.append(len(index))
        makers = np.zeros(len(index), dtype=np.intp)
        makers[targets] = np.arange(len(targets))
        self._factors.append((sources[makers[listed:]], terms[makers[listed:]]))
        new = self.bits[self._factors[-1][0]] + self.bits[self._factors[-1][1]]
        new.data &= 1
        new.eliminate_zeros()
        self.bits = sparse.vstack([self.bits, new], format="csr")
        # A Pauli is X^x Z^z times i for each of its Ys.
        ys = self.bits[:, ::2].multiply(self.bits[:, 1::2]).sum(axis=1).astype(np.int64)
        turns = (ys[sources] + ys[terms] - ys[targets] - 1) % 4
        self._links.append(Links(sources, terms, targets, (1.0 - turns) * clashes.data))

    def commutator(self, outer: Floats, inner: Floats, depth: int, signed: bool = True) -> Floats:
        """Commute a sum of terms with a sum of Paulis up to a depth.

        Unless ``signed``, the arguments and the result are bounds on the coefficients' magnitudes.
        """
        links = self.links(depth)
        parts = outer[links.terms] * inner[links.sources]
        if signed:
            parts *= links.signs
        return 2 * np.bincount(links.targets, parts, self.sizes[depth + 1]).astype(np.float64)

    def summed(self, values: Floats, depth: int) -> Floats:
        """Extend values on the first depths up to ``depth``, by adding those of two factors.

        This keeps a bound on the weight that anticommutes with a Pauli, since whatever anticommutes
        with a product does so with a factor. Where the values count sign changes, it keeps parity.
        """
        for size, (sources, terms) in zip(self.sizes[1 : depth + 1], self._factors, strict=False):
            if len(values) < size:
                values = np.concatenate([values, values[sources] + values[terms]])
        return values


@lru_cache(maxsize=2)
def commutators_of(terms: tuple[PauliBits, ...]) -> Commutators:
    """Return the table for these distinct terms, which all bounds on them share."""
    return Commutators(terms)
