"""Qiskit's standard gates on one and two qubits, as steps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from .. import pauli_bits
from ..formulas import Angle, Symbolic, angle_of
from ..pauli_bits import PauliBits
from ._steps import Cnot, Step, Turn, quarter_turns

STANDARD_GATES = {
    name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate)
}

# Gates that are exp(-iθG) for their one angle θ, with G as commuting terms in the order of qubits.
_GENERATORS: dict[str, dict[str, float]] = {
    "global_phase": {"": -1},
    **{f"r{axis.lower()}": {axis: 1 / 2} for axis in ("X", "Y", "Z", "XX", "YY", "ZZ", "ZX")},
    **{f"cr{axis.lower()}": {f"I{axis}": 1 / 4, f"Z{axis}": -1 / 4} for axis in "XYZ"},
    **{name: {"I": -1 / 2, "Z": 1 / 2} for name in ("p", "u1")},
    **{name: {"II": -1 / 4, "ZI": 1 / 4, "IZ": 1 / 4, "ZZ": -1 / 4} for name in ("cp", "cu1")},
}
# Gates whose second angle only turns the axis of the first about Z: G, and that turn's direction.
_TURNED: dict[str, tuple[dict[str, float], str, int]] = {
    "r": ({"X": 1 / 2}, "Z", -1),
    "xx_plus_yy": ({"XX": 1 / 4, "YY": 1 / 4}, "ZI", 1),
    "xx_minus_yy": ({"XX": 1 / 4, "YY": -1 / 4}, "IZ", -1),
}


def standard_steps(name: str, parameters: Sequence[Any], qubits: Sequence[int]) -> list[Step]:
    """Return the steps of a standard gate on one or two qubits."""
    if not parameters:
        return list(_fixed_steps(name, tuple(qubits)))
    angles, qubits = list(map(angle_of, parameters)), tuple(qubits)

    def turns(generator: Mapping[str, float], angle: Angle, written: bool = True) -> list[Step]:
        return [Turn(_pauli(p, qubits), angle * c, written) for p, c in generator.items() if angle]

    if name in _GENERATORS:
        return turns(_GENERATORS[name], angles[0])
    if name in _TURNED:
        generator, axis, sign = _TURNED[name]
        into, back = (turns({axis: s / 2}, angles[1], False) for s in (sign, -sign))
        return [*into, *turns(generator, angles[0]), *back]
    if name in ("u", "u2", "u3"):
        theta, phi, lam = [math.pi / 2, *angles][-3:]
        euler = [("Z", lam), ("Y", theta), ("Z", phi)]
        # One free angle makes a rotation in another basis, and three make no evolution at all.
        free = [quarter_turns(angle / 2) is None for _, angle in euler]
        steps = turns({"I": -1 / 2}, phi + lam, sum(free) == 1)
        for (axis, angle), is_free in zip(euler, free, strict=True):
            steps += turns({axis: 1 / 2}, angle, is_free and sum(free) == 1)
        return steps
    return unwritten_steps(STANDARD_GATES[name].base_class(*parameters).definition, qubits)


def belies_its_name(gate: Gate) -> bool:
    """Tell whether a user's gate with a standard name is defined as another unitary."""
    if CircuitInstruction(gate).is_standard_gate() or gate.definition is None:
        return False
    both = gate.definition.copy()
    both.append(STANDARD_GATES[gate.name].base_class(*gate.params).inverse(), both.qubits)
    values = np.random.default_rng(0).uniform(0.1, 1, both.num_parameters)
    try:
        product = Operator(both.assign_parameters(values)).data
    except QiskitError:
        return True
    return not np.allclose(product, np.eye(len(product)), rtol=0, atol=1e-12)


@lru_cache(maxsize=1 << 16)
def _pauli(letters: str, qubits: tuple[int, ...]) -> PauliBits:
    return pauli_bits.from_letters(letters, qubits)


@lru_cache(maxsize=1 << 16)
def _fixed_steps(name: str, qubits: tuple[int, ...]) -> list[Step]:
    if name == "cx":
        return [Cnot(*qubits)]
    return [] if name == "id" else unwritten_steps(STANDARD_GATES[name].definition, qubits)


def unwritten_steps(definition: QuantumCircuit, qubits: Sequence[int]) -> list[Step]:
    steps = phase_steps(definition)
    for item in definition.data:
        at = [qubits[definition.find_bit(qubit).index] for qubit in item.qubits]
        steps += standard_steps(item.name, item.params, at)
    return [step._replace(written=False) if isinstance(step, Turn) else step for step in steps]


def phase_steps(circuit: QuantumCircuit) -> list[Step]:
    """Return a circuit's global phase. Qiskit stores a small negative one as nearly 2π."""
    phase = angle_of(circuit.global_phase)
    if not isinstance(phase, Symbolic):
        phase = math.remainder(phase, 2 * math.pi)
    return [Turn(0, -phase, True)] if phase else []
