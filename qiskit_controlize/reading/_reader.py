"""Read operations as steps, the way that Qiskit would unroll them."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlledGate,
    ControlModifier,
    Gate,
    InverseModifier,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import QDrift
from scipy.linalg import schur

from .._circuits import is_library_gate
from .._qiskit import RebuiltGate
from ..formulas import (
    Angle,
    Evolution,
    Formula,
    Symbolic,
    Term,
    angle_of,
    count_projectors,
    expand,
    to_rotations,
)
from ..synthesis import Preferences, follows_its_synthesis, is_evolution
from ._standard import STANDARD_GATES, belies_its_name, phase_steps, standard_steps
from ._steps import Matrix, Step, Turn, Unread, power_of

# A term with k projectors is 2^k Pauli rotations, so past a few Qiskit's construction is cheaper.
MOST_PROJECTORS = 4
_SPARSE_QUBITS = 8
_NOISE = 1e-14


@dataclass(frozen=True)
class Reader:
    """Reads what is to be controlled.

    Attributes:
        preferences: The user's choices, or None where definitions alone count, as they do inside a
            ``ControlledGate``.
        draws: Whether a qDRIFT formula may advance its generator, as it does in a real run.
    """

    preferences: Preferences | None = None
    draws: bool = True

    def circuit(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> list[Step]:
        """Return the steps of a circuit that lies on these qubits."""
        steps, where = phase_steps(circuit), dict(zip(circuit.qubits, qubits, strict=True))
        for item in circuit.data:
            at = [where[qubit] for qubit in item.qubits]
            if len(at) <= 2 and item.is_standard_gate():
                steps += standard_steps(item.name, item.params, at)
            elif item.name != "barrier":
                steps += self.operation(item.operation, at)
        return steps

    def operation(self, operation: Operation, qubits: Sequence[int]) -> list[Step]:
        """Return the steps of an operation that lies on these qubits."""
        preferences = Preferences(self.preferences and self.preferences.hls_config)
        unread: list[Step] = [Unread(operation, tuple(qubits))]
        if len(qubits) <= 2 and is_standard(CircuitInstruction(operation)):
            # Under an annotated control Qiskit goes by the name for some gates, and not for others.
            if self.preferences is not None and belies_its_name(operation):
                return unread
            return standard_steps(operation.name, operation.params, qubits)
        if is_evolution(operation):
            if (terms := self.terms(operation)) is not None:
                steps = term_steps(*terms, qubits)
                return unread if steps is None else steps
            known = self.preferences is None or preferences.by_default(operation.name)
            return self._formula(operation, qubits) if known else unread
        if not preferences.by_default(operation.name):
            return unread
        if isinstance(operation, AnnotatedOperation):
            base, controls, _, powers = modified(operation)
            if controls or isinstance(base, RebuiltGate) or any(power % 1 for power in powers):
                return unread
            return power_of(self.operation(base, qubits), int(math.prod(powers)))
        if isinstance(operation, UnitaryGate | HamiltonianGate):
            return unread if operation.is_parameterized() else matrix_steps(operation, qubits)
        # Toffolis and their kin have constructions that beat the control of their parts.
        toffoli = isinstance(operation, ControlledGate) and is_library_gate(operation)
        if preferences.opens(operation) and not (toffoli and len(qubits) > 2):
            return self.circuit(operation.definition, qubits)
        if len(qubits) <= 2 and hasattr(operation, "__array__") and isinstance(operation, Gate):
            return unread if operation.is_parameterized() else matrix_steps(operation, qubits)
        return unread

    def terms(self, gate: PauliEvolutionGate) -> tuple[list[Term], Angle] | None:
        """List the formula that Qiskit would run, as terms and the time that they are per."""
        if self.preferences is not None:
            gate = self.preferences.as_synthesized(gate)
        elif not follows_its_synthesis(gate):
            return None
        if gate is None or not (evolution := Evolution(gate)).readable:
            return None
        time = angle_of(gate.time)
        if evolution.linear:
            return expand(gate), time
        if isinstance(time, Symbolic):
            return None
        if not self.draws:
            gate = PauliEvolutionGate(gate.operator, time, "", copy.deepcopy(gate.synthesis))
        return expand(gate, time) if time else [], time

    def _formula(self, gate: PauliEvolutionGate, qubits: Sequence[int]) -> list[Step]:
        """Read a formula that does not list its terms from the circuit that it gives."""
        if isinstance(gate.synthesis, QDrift):
            return [Unread(gate, tuple(qubits))]
        circuit = gate.synthesis.synthesize(gate) if self.preferences else gate.definition
        return self.circuit(circuit, qubits)


def is_standard(item: CircuitInstruction) -> bool:
    """Tell whether Qiskit takes this for a standard gate, which it does by the name alone."""
    if item.is_standard_gate():
        return True
    gate = STANDARD_GATES.get(item.name)
    return gate is not None and (gate.num_qubits, len(gate.params)) == (
        item.operation.num_qubits,
        len(item.params),
    )


def modified(operation: AnnotatedOperation) -> tuple[Operation, int, int, list[float]]:
    """Return the innermost operation, the number and state of its controls, and its powers."""
    base, modifiers = operation, list[Any]()
    while isinstance(base, AnnotatedOperation):
        base, modifiers = base.base_op, [*base.modifiers, *modifiers]
    count, state, powers = 0, 0, []
    for modifier in modifiers:
        if isinstance(modifier, ControlModifier):
            count += modifier.num_ctrl_qubits
            state = state << modifier.num_ctrl_qubits | modifier.ctrl_state
        else:
            powers.append(-1 if isinstance(modifier, InverseModifier) else modifier.power)
    return base, count, state, powers


def term_steps(terms: Sequence[Term], time: Angle, qubits: Sequence[int]) -> list[Step] | None:
    """Return the turns of a formula on these qubits, unless its projectors are too many."""
    if max(map(count_projectors, terms), default=0) > MOST_PROJECTORS:
        return None
    moved = ((letters, [qubits[q] for q in at], value) for letters, at, value in terms)
    return [Turn(pauli, time * value, True) for pauli, value in to_rotations(moved)]


def matrix_steps(gate: Gate, qubits: Sequence[int]) -> list[Step]:
    """Return a matrix as turns if its generator is a few commuting terms, and else as it is."""
    whole: list[Step] = [Matrix(unitary := gate.to_matrix(), tuple(qubits))]
    if len(qubits) > _SPARSE_QUBITS:
        return whole
    if isinstance(gate, HamiltonianGate):
        generator = gate.params[0] * float(gate.params[1])
    else:
        triangle, vectors = schur(unitary, output="complex")
        generator = vectors * -np.angle(np.diagonal(triangle)) @ vectors.conj().T
    terms = SparsePauliOp.from_operator(generator, atol=_NOISE, rtol=0)
    if len(terms) > len(qubits) ** 2 + 1:
        return whole
    moved = ((p, [qubits[q] for q in at], c.real) for p, at, c in terms.to_sparse_list())
    rotations = to_rotations(moved)
    if any(map(len, Formula(rotations, max(qubits) + 1).clashes)):
        return whole
    return [Turn(pauli, angle, True) for pauli, angle in rotations]
