"""The signal of a Hadamard test that is left under the noise model of FakeFez."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import SuzukiTrotter
from qiskit_aer import AerSimulator
from tqdm import tqdm

from qiskit_controlize import BlackBoxEvolution, ControlizeGate

from ._report import Report
from ._workloads import backend, chain, compile_by, ising

_TIME = 0.5


def run(report: Report) -> None:
    """Tabulate the noisy magnitude of the overlap, over the noiseless one."""
    shots = 10 if report.tiny else 4000
    simulator = AerSimulator.from_backend(backend(), method="statevector", seed_simulator=1)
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
            cost = compile_by(way, _test(gate, np.angle(overlap)), scheduling_method="alap")
            zeros = simulator.run(cost.circuit, shots=shots).result().get_counts().get("0", 0)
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
