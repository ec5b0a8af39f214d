"""The rotations that the search looks at, and the order that they must keep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .. import pauli_bits
from ._steps import Rows, X, Z
from ._wires import Codes, Ints


def codes_of(paulis: Sequence[int], qubits: int) -> Codes:
    """Return the code of each Pauli on each qubit, a Pauli a column."""
    codes = np.array([pauli_bits.unpack(pauli, qubits) for pauli in paulis], dtype=np.uint8)
    return codes.reshape(-1, qubits).T.copy()


def home_frame(qubits: int) -> Codes:
    """Return the frame before any move. A frame lists the images of each X, then of each Z."""
    eye = np.eye(qubits, dtype=np.uint8)
    return np.hstack([X * eye, Z * eye]).astype(np.uint8)


def levels_of(paulis: Sequence[int], qubits: int) -> list[int]:
    """For each Pauli, measure the longest chain of anticommuting ones that must precede it."""
    rows, levels = Rows(paulis, qubits), []
    members: list[int] = []
    for row, pauli in enumerate(paulis):
        clashes, level = rows.clashes(pauli), len(members)
        while level and not clashes & members[level - 1]:
            level -= 1
        if level == len(members):
            members.append(0)
        members[level] |= 1 << row
        levels.append(level)
    return levels


class Window:
    """A stretch of the rotations, which takes in later ones as the early ones are done.

    Attributes:
        rows: The numbers of the rotations in view, in an order in which they may run.
        waiting: The numbers of the rotations that are not yet in view.
    """

    def __init__(self, paulis: Sequence[int], qubits: int) -> None:
        codes = codes_of(paulis, qubits).T
        self._bits = np.concatenate([codes & 1, codes >> 1], axis=1).astype(np.float32)
        self.waiting: Ints = np.argsort(levels_of(paulis, qubits), kind="stable")
        self.rows: Ints = self.waiting[:0]
        self._precedes = np.zeros((0, 0), dtype=np.float32)

    def advance(self, keep: Ints, more: int, frames: Codes) -> Codes:
        """Keep some rows and add more. Return the codes of the new ones in each frame."""
        new, self.waiting = self.waiting[:more], self.waiting[more:]
        self.rows = np.concatenate([self.rows[keep], new])
        bits = self._bits[self.rows]
        overlaps = bits @ np.roll(bits, bits.shape[1] // 2, axis=1).T
        reach, count = np.triu(overlaps.astype(np.int32) & 1).astype(np.float32), -1
        while count != (count := int(np.count_nonzero(reach))):
            reach = np.minimum(reach + reach @ reach, 1)
        self._precedes = reach
        added = self._bits[new].T
        x, z = ((plane @ added).astype(np.int32) & 1 for plane in (frames & 1, frames >> 1))
        return (x + 2 * z).astype(np.uint8)

    def count_before(self, marked: NDArray[np.bool_]) -> Ints:
        """Count, for each rotation in view, the marked ones that must run before it."""
        return (marked.astype(np.float32) @ self._precedes).astype(np.intp)
