"""Build XX, YY and ZZ rotations of one pair together, also where their angles are unbound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

from qiskit.circuit import CircuitInstruction, ParameterExpression, QuantumCircuit, Qubit

from .._qiskit import append_unchecked

_Angle: TypeAlias = float | ParameterExpression
_ROTATIONS = ("rxx", "ryy", "rzz")


def exchange(xx: _Angle | None, yy: _Angle | None, zz: _Angle | None) -> QuantumCircuit:
    """Return RXX, RYY and RZZ of these angles in three CX gates, or in two if one is None."""
    circuit = QuantumCircuit(2)
    # Conjugating by CX turns XX and ZZ into X and Z.
    if xx is not None and yy is not None and zz is not None:
        circuit.cx(0, 1)
        circuit.rx(xx, 0)
        circuit.rz(zz, 1)
        circuit.cz(0, 1)
        circuit.rx(-yy, 0)
        circuit.cy(0, 1)
        circuit.sdg(0)
        return circuit
    turn = QuantumCircuit(2)  # brings YY to the axis that is free
    if zz is None:
        turn.sx([0, 1])
    elif xx is None:
        turn.s([0, 1])
    circuit.compose(turn, inplace=True)
    circuit.cx(0, 1)
    circuit.rx(yy if xx is None else xx, 0)
    circuit.rz(yy if zz is None else zz, 1)
    circuit.cx(0, 1)
    return circuit.compose(turn.inverse())


def join_unbound(circuit: QuantumCircuit) -> QuantumCircuit:
    """Shorten each run of these rotations that has a parameter, and so no matrix to fuse."""
    if not circuit.num_parameters:
        return circuit
    runs: list[list[CircuitInstruction]] = []
    last: dict[Qubit, list[CircuitInstruction]] = {}
    for instruction in circuit.data:
        run = last.get(instruction.qubits[0]) if _is_rotation(instruction) else None
        if run is None or run is not last.get(instruction.qubits[1]) or not _is_rotation(run[0]):
            runs.append(run := [])
            last.update(dict.fromkeys(instruction.qubits, run))
        run.append(instruction)
    joined = circuit.copy_empty_like()
    for run in runs:
        if len({member.name for member in run}) > 1 and any(m.is_parameterized() for m in run):
            angles = (_total(run, name) for name in _ROTATIONS)
            joined.compose(exchange(*angles), run[0].qubits, inplace=True)
        else:
            for member in run:
                append_unchecked(joined, member)
    return joined


def _is_rotation(instruction: CircuitInstruction) -> bool:
    return instruction.name in _ROTATIONS and instruction.is_standard_gate()


def _total(run: Sequence[CircuitInstruction], name: str) -> _Angle | None:
    angles = [member.params[0] for member in run if member.name == name]
    return sum(angles[1:], angles[0]) if angles else None
