"""The steps that a network is made of, and what they do to a list of Paulis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .. import pauli_bits

# An axis is the code of a Pauli on one qubit.
X, Z, Y = 1, 2, 3
AXES = (X, Z, Y)


class Move(NamedTuple):
    """A CZ in other bases: the sign -1 where both axes read -1. It is its own inverse."""

    first: int
    first_axis: int
    second: int
    second_axis: int


class Turn(NamedTuple):
    """A power of the S gate about an axis: the phase i^quarters where the axis reads -1."""

    qubit: int
    axis: int
    quarters: int


class Slot(NamedTuple):
    """A place where the Pauli numbered ``row`` has become ``sign`` times an axis of one qubit."""

    row: int
    sign: int
    qubit: int
    axis: int


Step = Move | Turn | Slot


def backwards(steps: Sequence[Step]) -> list[Step]:
    """Return the steps that undo these, through the same slots."""
    return [
        Turn(step.qubit, step.axis, -step.quarters % 4) if isinstance(step, Turn) else step
        for step in reversed(steps)
    ]


class Rows:
    """Signed Paulis, stored as two ints for each qubit with a bit for each Pauli.

    A step then changes all of them in a few operations.
    """

    def __init__(self, paulis: Sequence[int], qubits: int) -> None:
        self.planes = [0] * 2 * qubits
        self.negative = 0
        for row, pauli in enumerate(paulis):
            for bit in pauli_bits.bits(pauli):
                self.planes[bit] |= 1 << row

    def code(self, row: int, qubit: int) -> int:
        """Return the code of a row on a qubit."""
        return self.planes[2 * qubit] >> row & 1 | (self.planes[2 * qubit + 1] >> row & 1) << 1

    def sign(self, row: int) -> int:
        """Return the sign of a row."""
        return -1 if self.negative >> row & 1 else 1

    def slot(self, row: int) -> Slot:
        """Return the slot of a row that is down to one qubit."""
        (qubit,) = (q for q in range(len(self.planes) // 2) if self.code(row, q))
        return Slot(row, self.sign(row), qubit, self.code(row, qubit))

    def clashes(self, pauli: int) -> int:
        """Return a mask of the rows that anticommute with a Pauli."""
        mask = 0
        for bit in pauli_bits.bits(pauli):
            mask ^= self.planes[bit ^ 1]
        return mask

    def apply(self, step: Step) -> None:
        """Conjugate every row by a step."""
        if isinstance(step, Move):
            first, first_next = self._across(step.first, step.first_axis)
            second, second_next = self._across(step.second, step.second_axis)
            self.negative ^= first & second & (first_next ^ second_next)
            self._multiply(first, step.second, step.second_axis)
            self._multiply(second, step.first, step.first_axis)
        elif isinstance(step, Turn):
            for _ in range(step.quarters):
                across, following = self._across(step.qubit, step.axis)
                self.negative ^= across ^ following
                self._multiply(across, step.qubit, step.axis)

    def _across(self, qubit: int, axis: int) -> tuple[int, int]:
        """Mask the rows that anticommute with an axis, and those of them on the next axis."""
        x, z = self.planes[2 * qubit : 2 * qubit + 2]
        return (z, x & z) if axis == X else (x, x & ~z) if axis == Z else (x ^ z, z & ~x)

    def _multiply(self, mask: int, qubit: int, axis: int) -> None:
        if axis & X:
            self.planes[2 * qubit] ^= mask
        if axis & Z:
            self.planes[2 * qubit + 1] ^= mask


def count_moves(steps: Iterable[object], qubits: int) -> tuple[int, int]:
    """Return the number of moves, and their depth."""
    count, clocks = 0, [0] * qubits
    for step in steps:
        if isinstance(step, Move):
            count += 1
            time = max(clocks[step.first], clocks[step.second]) + 1
            clocks[step.first] = clocks[step.second] = time
    return count, max(clocks)


def price(steps: Iterable[object], qubits: int) -> float:
    """Judge steps by their moves and, less, by their depth."""
    count, depth = count_moves(steps, qubits)
    return count + depth / 4
