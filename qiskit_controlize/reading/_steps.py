"""The few kinds of step into which every circuit is read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import AnnotatedOperation, InverseModifier, Operation

from .. import pauli_bits
from .._limits import check_limit
from .._qiskit import RebuiltGate
from ..formulas import Angle, Symbolic
from ..pauli_bits import PauliBits

QUARTER_TURN = math.pi / 4
_ROUNDING = 1e-13


class Turn(NamedTuple):
    """exp(-i·angle·pauli), which is a phase for the identity.

    ``written`` tells that the user gave its angle, as opposed to a turn inside a fixed gate.
    """

    pauli: PauliBits
    angle: Angle
    written: bool = False


class Cnot(NamedTuple):
    """A CX gate."""

    control: int
    target: int


@dataclass(frozen=True, eq=False)
class Matrix:
    """A unitary that is given by its entries."""

    unitary: NDArray[np.complex128]
    qubits: tuple[int, ...]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Matrix)
            and self.qubits == other.qubits
            and np.array_equal(self.unitary, other.unitary)
        )


@dataclass(frozen=True)
class Unread:
    """An operation that is left for Qiskit to control."""

    operation: Operation
    qubits: tuple[int, ...]


Step: TypeAlias = Turn | Cnot | Matrix | Unread


def quarter_turns(angle: Angle) -> int | None:
    """Count the multiples of π/4 in the angle of a Clifford turn. Return None for any other."""
    if isinstance(angle, Symbolic):
        return None
    count = round(angle / QUARTER_TURN)
    # A thin rotation is no rounding error, however small it is.
    return count if abs(angle - count * QUARTER_TURN) <= _ROUNDING * bool(count) else None


def qubits_of(steps: Iterable[Step]) -> list[int]:
    """List the qubits on which some steps act."""
    turned, others = 0, set[int]()
    for step in steps:
        if isinstance(step, Turn):
            turned |= step.pauli
        else:
            others.update(step if isinstance(step, Cnot) else step.qubits)
    return sorted(others.union(pauli_bits.support(turned)))


def inverse_of(steps: Sequence[Step]) -> list[Step]:
    """Return the steps that undo these."""
    return [_inverse(step) for step in reversed(steps)]


def power_of(steps: list[Step], exponent: int) -> list[Step]:
    """Return the steps of a whole power."""
    check_limit("gates", len(steps) * abs(exponent), "The power", "Use a lower one")
    return (steps if exponent > 0 else inverse_of(steps)) * abs(exponent)


def _inverse(step: Step) -> Step:
    if isinstance(step, Turn):
        return step._replace(angle=-step.angle)
    if isinstance(step, Matrix):
        return Matrix(step.unitary.conj().T, step.qubits)
    if isinstance(step, Unread) and isinstance(step.operation, RebuiltGate):
        return Unread(step.operation.inverse(), step.qubits)
    if isinstance(step, Unread):
        return Unread(AnnotatedOperation(step.operation, InverseModifier()), step.qubits)
    return step
