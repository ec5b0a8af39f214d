"""The global phase of Clifford steps that amount to the identity."""

from __future__ import annotations

import math
from collections.abc import Iterable

from .. import pauli_bits
from ._steps import Move, Step, Turn


def phase_of(loop: Iterable[Step], qubits: int) -> float:
    """Return φ, for steps whose product is exp(iφ) times the identity."""
    frame, eighths = pauli_bits.CliffordFrame(qubits), 0
    for step in loop:
        if isinstance(step, Move):
            # A move about the axes A and B is exp(iπ(1 - A)(1 - B)/4).
            first, second = (axis << 2 * qubit for qubit, axis in (step[:2], step[2:]))
            for pauli, quarters in ((first, 1), (second, 1), (first | second, -1)):
                frame.turn(pauli, quarters)
            eighths += 1
        elif isinstance(step, Turn):
            frame.turn(step.axis << 2 * step.qubit, step.quarters)
            eighths += step.quarters
    return frame.phase + eighths % 8 * math.pi / 4
