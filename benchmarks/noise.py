"""The signal of a Hadamard test that is left under the noise model of FakeFez."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Qubit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import SuzukiTrotter
from qiskit_aer import AerSimulator
from tqdm import tqdm

from qiskit_controlize import BlackBoxEvolution, ControlizeGate

from ._report import Report
from ._workloads import backend, chain, compile_by, ising

_TIME = 0.5
_DENSITY_QUBITS = 10


def run(report: Report) -> None:
    """Tabulate the noisy magnitude of the overlap, over the noiseless one."""
    device = "FakeManilaV2" if report.tiny else "FakeFez"
    simulator = AerSimulator.from_backend(backend(device), seed_simulator=1)
    rows = []
    for sites in tqdm([2] if report.tiny else [4, 6, 8], "noise", leave=False):
        hamiltonian = ising(chain(sites))
        known = PauliEvolutionGate(hamiltonian, _TIME, synthesis=SuzukiTrotter(2, reps=4))
        box = ControlizeGate(BlackBoxEvolution(PauliEvolutionGate(hamiltonian, _TIME)), steps=1)
        overlap = known.to_matrix()[0, 0]
        row: list[object] = [sites]
        for way, gate in [
            ("qiskit", known.control()),
            ("manager", known.control()),
            ("qiskit", box.definition.to_gate()),
            ("manager", box),
        ]:
            cost = compile_by(way, _test(gate, np.angle(overlap)), device, scheduling_method="alap")
            busy = {q for item in cost.circuit.data if item.name != "delay" for q in item.qubits}
            exact = len(busy) <= _DENSITY_QUBITS
            method, shots = ("density_matrix", 100_000) if exact else ("statevector", 1000)
            result = simulator.run(_on(busy, cost.circuit), method=method, shots=shots).result()
            zeros = result.get_counts().get("0", 0)
            row.append(f"{(2 * zeros / shots - 1) / abs(overlap):.2f} ({cost.gates:,} CZ)")
        rows.append(row)
    report.table(
        "noise", ["Sites", "Known, Qiskit", "Known, ours", "Box, SABRE", "Box, ours"], rows
    )


def _test(gate: Gate, angle: float) -> QuantumCircuit:
    """Return the Hadamard test along the direction of the exact overlap."""
    circuit = QuantumCircuit(gate.num_qubits, 1)
    circuit.h(0)
    circuit.append(gate, circuit.qubits)
    circuit.p(-angle, 0)
    circuit.h(0)
    circuit.measure(0, 0)
    return circuit


def _on(busy: set[Qubit], circuit: QuantumCircuit) -> QuantumCircuit:
    """Drop the delays of unused qubits, which the simulator would otherwise carry along."""
    kept = circuit.copy_empty_like()
    for item in circuit.data:
        if busy.issuperset(item.qubits):
            kept.append(item)
    return kept
