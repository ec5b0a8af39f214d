"""The gates of one controlled Pauli layer."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qiskit.circuit import QuantumCircuit

from ..hardware import Forest

_X, _Z, _Y = 1, 2, 3


def turn_to_z(circuit: QuantumCircuit, codes: Mapping[int, int], undo: bool = False) -> None:
    """Change the basis of each qubit so that its Pauli becomes Z, or change it back."""
    for qubit, code in codes.items():
        if code == _X:
            circuit.h(qubit)
        elif code == _Y:
            (circuit.sxdg if undo else circuit.sx)(qubit)


def append_layer(
    circuit: QuantumCircuit,
    forest: Forest,
    codes: Mapping[int, int],
    joint: Mapping[int, Callable[[QuantumCircuit, int], None]] | None = None,
) -> None:
    """Apply the Pauli ``codes[q]`` to each qubit ``q`` when the forest's holders read 1.

    ``joint`` gives, for a holder that stands for several controls, its own way to apply a Z.
    """
    joint = joint or {}
    gates = forest.gates(codes)
    busy = {parent for _, parent in gates}
    alone = {q for q, parent in gates if forest.roots >> q & 1 and parent not in joint} - busy
    folded = {qubit: code for qubit, code in codes.items() if qubit not in alone}
    direct = {_X: circuit.cx, _Y: circuit.cy, _Z: circuit.cz}
    turn_to_z(circuit, folded)
    for qubit, parent in gates:
        if parent in forest.parents:
            circuit.cx(qubit, parent)
        elif parent in joint:
            joint[parent](circuit, qubit)
        else:
            direct[codes[qubit] if qubit in alone else _Z](parent, qubit)
    turn_to_z(circuit, folded, undo=True)
