"""Move the Clifford gates of a circuit to its end, where they usually cancel."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import pauli_bits
from ..formulas import Angle, Rotation, Symbolic
from ..pauli_bits import PauliBits
from ..synthesis import exact_unitary
from ._reader import Reader
from ._standard import unwritten_steps
from ._steps import Cnot, Matrix, Step, Turn, Unread, quarter_turns

_NOISE = 1e-12


@dataclass(frozen=True)
class Stretch:
    """Pauli rotations, and then the Clifford gates that did not cancel.

    Attributes:
        rotations: In the order in which they apply. That of the identity is the phase.
        leftover: The Clifford gates, on the same qubits, if there are any.
        is_formula: Whether every angle is the user's own, so that scaling them scales a time.
    """

    rotations: tuple[Rotation, ...]
    leftover: QuantumCircuit | None
    is_formula: bool


def stretches_of(steps: Sequence[Turn | Cnot], system: Sequence[int]) -> list[Stretch]:
    """Return the ways to read these steps, with qubits numbered by their place in ``system``.

    A rotation by a Clifford angle may be a change of basis, or a term that has that angle by
    chance.
    """
    doubtful = any(
        isinstance(step, Turn) and step.written and _clifford_quarters(step, True) for step in steps
    )
    return [_read(steps, system, absorb) for absorb in (False, True)[: 1 + doubtful]]


def _clifford_quarters(turn: Turn, written_too: bool) -> int | None:
    """Count the quarter turns of a step that goes into the frame."""
    if not turn.pauli or (turn.written and not written_too):
        return None
    quarters = quarter_turns(turn.angle)
    # An entangling quarter turn would lengthen every later term.
    entangles = quarters and quarters % 2 and pauli_bits.weight(turn.pauli) > 1
    return None if entangles else quarters


def _read(steps: Sequence[Turn | Cnot], system: Sequence[int], written_too: bool) -> Stretch:
    frame = pauli_bits.CliffordFrame(max(system, default=0) + 1)
    turns: list[Turn] = []
    absorbed: dict[PauliBits, float] = defaultdict(float)
    # For each qubit, the last turn, if that was on it alone and no CX has come since.
    lone: dict[int, int] = {}
    phase: Angle = 0.0
    fixed_phase: Angle = 0.0
    for step in steps:
        if isinstance(step, Cnot):
            frame.cx(*step)
            lone.pop(step.control, None)
            lone.pop(step.target, None)
            continue
        if not step.pauli:
            phase, fixed_phase = (
                (phase + step.angle, fixed_phase)
                if step.written
                else (phase, fixed_phase + step.angle)
            )
            continue
        sites = pauli_bits.support(step.pauli)
        if (quarters := _clifford_quarters(step, written_too)) is None:
            pauli, sign = frame.pulled_back(step.pauli)
            last = lone.get(sites[0], -1) if len(sites) == 1 else -1
            # Two halves of a Clifford gate, such as the T gates in Qiskit's controlled H, rejoin.
            if last >= 0 and turns[last].pauli == pauli and not turns[last].written:
                joined = step._replace(angle=step.angle + sign * turns[last].angle)
                if (quarters := _clifford_quarters(joined, written_too)) is not None:
                    turns[lone.pop(sites[0])] = Turn(0, 0.0, True)
        if quarters is not None:
            frame.turn(step.pauli, quarters)
            absorbed[step.pauli] += quarters * step.written
        else:
            turns.append(Turn(pauli, sign * step.angle, step.written))
        if len(sites) > 1:
            for site in sites:
                lone.pop(site, None)
        elif quarters is None:
            lone[sites[0]] = len(turns) - 1
    leftover, undoing = _leftover(frame, system)
    fixed_phase += undoing
    fixed_phase += -frame.phase
    if not isinstance(fixed_phase, Symbolic):
        fixed_phase = math.remainder(fixed_phase, 2 * math.pi)
        fixed_phase *= abs(fixed_phase) > _NOISE
    renumber = cache(partial(_renumbered, {qubit: place for place, qubit in enumerate(system)}))
    rotations = [(renumber(turn.pauli), turn.angle) for turn in turns if turn.pauli]
    is_formula = leftover is None and all(t.written for t in turns) and not any(absorbed.values())
    return Stretch(((0, phase + fixed_phase), *rotations), leftover, is_formula)


def _leftover(
    frame: pauli_bits.CliffordFrame, system: Sequence[int]
) -> tuple[QuantumCircuit | None, Angle]:
    """Undo the frame. Return the gates that it came to, and the phase's angle in undoing it."""
    if not (moved := frame.moved):
        return None, 0.0
    undo = frame.inverse_on(moved).to_circuit()
    angle: Angle = 0.0
    for step in Reader().circuit(undo, moved):
        if isinstance(step, Cnot):
            frame.cx(*step)
        elif isinstance(step, Turn) and step.pauli:
            frame.turn(step.pauli, quarter_turns(step.angle) or 0)
        elif isinstance(step, Turn):
            angle += step.angle
    places = [system.index(qubit) for qubit in moved]
    return QuantumCircuit(len(system)).compose(undo.inverse(), places), angle


def _renumbered(places: Mapping[int, int], pauli: PauliBits) -> PauliBits:
    return sum(pauli_bits.code_at(pauli, q) << 2 * places[q] for q in pauli_bits.support(pauli))


def split_steps(steps: Sequence[Step]) -> list[list[Turn | Cnot] | Matrix | Unread]:
    """Cut steps at what is no turn or CX. Small matrices among other gates become turns."""
    if (whole := as_matrix(steps)) is not None:
        return [whole]
    parts: list[list[Turn | Cnot] | Matrix | Unread] = []
    for given in steps:
        small = isinstance(given, Matrix) and len(given.qubits) <= 2
        for step in _small_matrix_steps(given) if small else [given]:
            if not isinstance(step, Turn | Cnot):
                parts.append(step)
            elif parts and isinstance(parts[-1], list):
                parts[-1].append(step)
            else:
                parts.append([step])
    return parts


def _small_matrix_steps(matrix: Step) -> list[Step]:
    assert isinstance(matrix, Matrix)
    return unwritten_steps(exact_unitary(matrix.unitary), matrix.qubits)


def as_matrix(steps: Sequence[Step]) -> Matrix | None:
    """Return the product of steps that are only phases, and matrices on the same qubits."""
    product, phase = None, 0.0
    for step in steps:
        if isinstance(step, Turn) and not step.pauli and not isinstance(step.angle, Symbolic):
            phase -= step.angle
        elif isinstance(step, Matrix) and product is None:
            product = step
        elif isinstance(step, Matrix) and product is not None and step.qubits == product.qubits:
            product = Matrix(step.unitary @ product.unitary, step.qubits)
        else:
            return None
    return product and Matrix(np.exp(1j * phase) * product.unitary, product.qubits)
