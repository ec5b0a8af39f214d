"""The ways in which people write one controlled Trotter formula."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter

from ._workloads import circuit_of


def formula(hamiltonian: SparsePauliOp, reps: int, time: float = 1.0) -> PauliEvolutionGate:
    """Return the second-order formula that every spelling stands for."""
    return PauliEvolutionGate(hamiltonian, time, synthesis=SuzukiTrotter(2, reps=reps))


def _rotations(gate: PauliEvolutionGate) -> list[tuple[str, list[int], float]]:
    return gate.synthesis.expand(gate)


def _in_rotation_gates(gate: PauliEvolutionGate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    for letters, qubits, angle in _rotations(gate):
        getattr(circuit, f"r{letters.lower()}")(angle, *qubits)
    return circuit


def _in_ladders(gate: PauliEvolutionGate, controlled: bool = False) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits + controlled)
    for letters, sites, angle in _rotations(gate):
        qubits, ladder = [site + controlled for site in sites], circuit.copy_empty_like()
        for letter, qubit in zip(letters, qubits, strict=True):
            if letter == "X":
                ladder.h(qubit)
            elif letter == "Y":
                ladder.rx(np.pi / 2, qubit)
        for qubit in qubits[:-1]:
            ladder.cx(qubit, qubits[-1])
        circuit.compose(ladder, inplace=True)
        if controlled:
            circuit.crz(angle, 0, qubits[-1])
        else:
            circuit.rz(angle, qubits[-1])
        circuit.compose(ladder.inverse(), inplace=True)
    return circuit


def _in_matrices(gate: PauliEvolutionGate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    for letters, qubits, angle in _rotations(gate):
        matrix = PauliEvolutionGate(SparsePauliOp(letters[::-1]), angle / 2).to_matrix()
        circuit.append(UnitaryGate(matrix), qubits)
    return circuit


def _one_step(gate: PauliEvolutionGate) -> PauliEvolutionGate:
    return formula(gate.operator, 1, gate.time / gate.synthesis.reps)


def _appended(gates: list[PauliEvolutionGate]) -> QuantumCircuit:
    circuit = QuantumCircuit(gates[0].num_qubits + 1)
    for gate in gates:
        circuit.append(gate.control(), circuit.qubits)
    return circuit


def _terms(gate: PauliEvolutionGate) -> list[PauliEvolutionGate]:
    width = gate.num_qubits
    terms = (SparsePauliOp.from_sparse_list([term], width) for term in _rotations(gate))
    return [PauliEvolutionGate(term, 0.5) for term in terms]


Spelling = Callable[[PauliEvolutionGate], QuantumCircuit]

# Circuits for the evolution itself, which Qiskit is then asked to control.
UNCONTROLLED: dict[str, Spelling] = {
    "a circuit that holds the gate": circuit_of,
    "rotation gates": _in_rotation_gates,
    "basis changes and CX ladders": _in_ladders,
    "two-qubit matrices": _in_matrices,
    "`synthesize()`": lambda gate: gate.synthesis.synthesize(gate),
    "`decompose()` twice": lambda gate: circuit_of(gate).decompose(reps=2),
    "one step and `repeat`": lambda g: _in_rotation_gates(_one_step(g)).repeat(g.synthesis.reps),
}

SPELLINGS: dict[str, Spelling] = {
    "`PauliEvolutionGate.control()`": lambda gate: circuit_of(gate.control()),
    **{
        name: lambda gate, spell=spell: spell(gate).control(annotated=False)
        for name, spell in UNCONTROLLED.items()
    },
    "rotation gates, annotated": lambda gate: _in_rotation_gates(gate).control(annotated=True),
    "a controlled gate a step": lambda gate: _appended([_one_step(gate)] * gate.synthesis.reps),
    "a controlled gate a term": lambda gate: _appended(_terms(gate)),
    "`crz` in ladders, by hand": lambda gate: _in_ladders(gate, controlled=True),
    "controlled, then `decompose()`": lambda gate: circuit_of(gate.control()).decompose(),
    "through OpenQASM 3": lambda gate: qasm3.loads(qasm3.dumps(circuit_of(gate.control()))),
    "through OpenQASM 2": lambda gate: QuantumCircuit.from_qasm_str(
        qasm2.dumps(_in_rotation_gates(gate).control(annotated=False))
    ),
}
