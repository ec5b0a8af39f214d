"""Qubit Paulis as bit vectors, and linear algebra on them.

A *code* names the Pauli X^a Z^b on one site by ``a + d*b``: for qubits I, X, Z, Y are 0, 1, 2, 3.
A Pauli on many qubits is a Python int that holds the code of site ``i`` in bits ``2i`` and
``2i + 1``, so that multiplying is XOR. Plain ints spare two-color jobs the import of galois.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

LETTERS = "IXZY"

Codes = NDArray[np.integer]
Cost = Callable[[int], float]

# _TURNS[a][b] is the power of i in the product of the Hermitian Paulis with codes a and b.
_TURNS = np.array([[0, 0, 0, 0], [0, 0, 3, 1], [0, 1, 0, 3], [0, 3, 1, 0]], dtype=np.uint8)


def from_letters(letters: str, sites: Iterable[int]) -> int:
    """Return the Pauli with the given letter on each site."""
    return sum(LETTERS.index(c) << 2 * int(s) for c, s in zip(letters, sites, strict=True))


def pack(codes: Codes) -> int:
    """Return the Pauli with the given code on each site."""
    planes = np.stack([codes & 1, codes >> 1], axis=-1).astype(np.uint8)
    return int.from_bytes(np.packbits(planes, bitorder="little").tobytes(), "little")


def unpack(pauli: int, sites: int) -> Codes:
    """Return the code on each site."""
    raw = np.frombuffer(pauli.to_bytes((sites + 3) // 4, "little"), dtype=np.uint8)
    planes = np.unpackbits(raw, bitorder="little")[: 2 * sites]
    return planes[::2] | planes[1::2] << 1


def bits(vector: int) -> Iterator[int]:
    """Yield the positions of the set bits, lowest first."""
    while vector:
        low = vector & -vector
        yield low.bit_length() - 1
        vector ^= low


def _x_mask(pauli: int) -> int:
    return ((1 << 2 * (pauli.bit_length() // 2 + 1)) - 1) // 3


def support(pauli: int) -> tuple[int, ...]:
    """Return the sites on which the Pauli is not the identity, in order."""
    return tuple(bit // 2 for bit in bits((pauli | pauli >> 1) & _x_mask(pauli)))


def weight(pauli: int) -> int:
    """Count the sites on which the Pauli is not the identity."""
    return ((pauli | pauli >> 1) & _x_mask(pauli)).bit_count()


def code_at(pauli: int, site: int) -> int:
    """Return the code on one site."""
    return pauli >> 2 * site & 3


def dual(pauli: int) -> int:
    """Exchange X and Z, which turns the commutation form into a dot product."""
    mask = _x_mask(pauli)
    return (pauli & mask) << 1 | pauli >> 1 & mask


def describe(pauli: int) -> str:
    """Spell a Pauli as, for example, ``X0 Z3``."""
    return " ".join(f"{LETTERS[code_at(pauli, s)]}{s}" for s in support(pauli)) or "I"


def bit_matrix(vectors: Sequence[int], width: int) -> sparse.csr_array:
    """Return the vectors as the rows of a sparse 0/1 matrix."""
    rows = [list(bits(vector)) for vector in vectors]
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([bit for row in rows for bit in row], dtype=np.int32)
    data = np.ones(len(columns), dtype=np.uint8)
    return sparse.csr_array((data, columns, starts), shape=(len(rows), width))


def anticommutation(first: Sequence[int], second: Sequence[int], sites: int) -> sparse.csr_array:
    """Return the sparse matrix that is 1 where two Paulis anticommute."""
    overlaps = bit_matrix(first, 2 * sites) @ bit_matrix(list(map(dual, second)), 2 * sites).T
    overlaps.data &= 1
    overlaps.eliminate_zeros()
    return overlaps.tocsr()


def product_turns(layers: Codes) -> int:
    """Return the power of i in the product of Hermitian Pauli layers, applied in order."""
    before = np.bitwise_xor.accumulate(layers, axis=0) ^ layers
    return int(_TURNS[layers, before].sum(dtype=np.int64) % 4)


class LinearSystem:
    """Equations over GF(2), kept in reduced form as they are added."""

    def __init__(self) -> None:
        self._rows: dict[int, tuple[int, int]] = {}
        self.pivots = 0

    def add(self, row: int, value: int, allowed: int = -1) -> bool:
        """Require ``row · x = value``, if that can be met by changing the bits in ``allowed``."""
        for pivot in bits(row & self.pivots):
            known, known_value = self._rows[pivot]
            row, value = row ^ known, value ^ known_value
        if not row:
            return not value
        if not row & allowed:
            return False
        pivot = (row & allowed).bit_length() - 1
        for other, (known, known_value) in self._rows.items():
            if known >> pivot & 1:
                self._rows[other] = (known ^ row, known_value ^ value)
        self._rows[pivot] = (row, value)
        self.pivots |= 1 << pivot
        return True

    def solution(self) -> int:
        """Return the solution whose free bits are all 0."""
        return sum(value << pivot for pivot, (_, value) in self._rows.items())

    def null_space(self, width: int) -> list[int]:
        """Return a basis of the differences between solutions."""
        basis = {free: 1 << free for free in bits(~self.pivots & (1 << width) - 1)}
        for pivot, (row, _) in self._rows.items():
            for free in bits(row & ~self.pivots):
                basis[free] |= 1 << pivot
        return list(basis.values())


def independent(vectors: Iterable[int]) -> list[int]:
    """Return each vector that the ones before it do not span."""
    system, chosen = LinearSystem(), []
    for vector in vectors:
        before = system.pivots
        system.add(vector, 0)
        if system.pivots != before:
            chosen.append(vector)
    return chosen


def span(generators: Sequence[int]) -> list[int]:
    """List a group in counting order: bit ``k`` of the position switches generator ``k``."""
    elements = [0]
    for generator in generators:
        elements += [element ^ generator for element in elements]
    return elements


def cheapen(pauli: int, moves: Sequence[int], cost: Cost) -> int:
    """Multiply a Pauli by one of ``moves``, or by two neighbouring ones, while that lowers cost."""
    tries = [*moves, *(a ^ b for a, b in itertools.pairwise(moves))]
    best, improved = cost(pauli), True
    while improved:
        improved = False
        for move in tries:
            if (price := cost(pauli ^ move)) < best:
                pauli, best, improved = pauli ^ move, price, True
    return pauli
