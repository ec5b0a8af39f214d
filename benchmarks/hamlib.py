"""Hamiltonians from HamLib, beside Qiskit's own control."""

from __future__ import annotations

import json
from statistics import geometric_mean

from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from tqdm import tqdm

from ._report import Report
from ._workloads import circuit_of, compile_by


def run(report: Report) -> None:
    """Tabulate each Hamiltonian, and the means with the commuting ones apart."""
    if report.hamlib is None:
        print("hamlib: skipped, since no --hamlib folder was given")
        return
    rows, gains = [], {True: [], False: []}
    for path in tqdm(sorted(report.hamlib.glob("*.json")), "hamlib", leave=False):
        data = json.loads(path.read_text(encoding="utf-8"))
        hamiltonian = SparsePauliOp(data["paulis"], data["coeffs"])
        commuting = len(hamiltonian.group_commuting()) == 1
        gate = PauliEvolutionGate(hamiltonian, 1.0, synthesis=SuzukiTrotter(2, reps=4)).control()
        theirs, *ours = (
            compile_by(w, circuit_of(gate), level=2) for w in ("qiskit", "stage", "manager")
        )
        gains[commuting].append([(theirs.gates / o.gates, theirs.depth / o.depth) for o in ours])
        size = [hamiltonian.num_qubits, len(hamiltonian), "yes" if commuting else "no"]
        rows.append([path.stem[:24], *size, theirs, *ours])
    header = ["File", "Qubits", "Terms", "All commute", "Qiskit", "Our stage", "Our pass manager"]
    report.table("hamlib", header, rows)
    summary = []
    for commuting, name in ((False, "some anticommute"), (True, "all commute")):
        for index, way in enumerate(("stage", "pass manager") if gains[commuting] else ()):
            gates, depths = zip(*(both[index] for both in gains[commuting]), strict=True)
            means = geometric_mean(gates), min(gates), geometric_mean(depths)
            summary.append([name, len(gates), way, *(f"{mean:.2f}×" for mean in means)])
    header = ["Terms", "Files", "Way in", "Fewer CZ, mean", "Fewer CZ, worst", "Less depth, mean"]
    report.table("hamlib means", header, summary)
