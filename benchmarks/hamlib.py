"""Hamiltonians from HamLib and Fermi-Hubbard models, beside Qiskit's control and the best peer."""

from __future__ import annotations

import json
from collections import defaultdict
from statistics import geometric_mean

import rustworkx as rx
from qiskit.quantum_info import SparsePauliOp, get_clifford_gate_names
from tqdm import tqdm

from ._peers import HAS_TKET, peer_circuits, uncontrolled_gates
from ._report import Report
from ._spellings import formula
from ._workloads import ALL_TO_ALL, chain, circuit_of, compile_by, hubbard

_MOLECULES = ("Be2", "H2", "HF", "N2", "OH", "all-vib-f2")


def run(report: Report) -> None:
    """Tabulate each Hamiltonian on both targets, the means, and T gates."""
    if report.hamlib is None:
        print("hamlib: skipped, since no --hamlib folder was given")
        return
    hamiltonians = {}
    for path in sorted(report.hamlib.glob("*.json")):
        data = json.loads(path.read_text(encoding="utf-8"))
        hamiltonians[path.stem[:20]] = SparsePauliOp(data["paulis"], data["coeffs"])
    if not report.tiny:
        hamiltonians["Hubbard, chain of 6"] = hubbard(sorted(chain(6)))
        hamiltonians["Hubbard, 2×3"] = hubbard(sorted(rx.generators.grid_graph(2, 3).edge_list()))
    print(f"hamlib: the peers are Qiskit's MCTS{' and pytket' * HAS_TKET}")
    rows, gains = defaultdict(list), defaultdict(list)
    for name, hamiltonian in tqdm(hamiltonians.items(), "hamlib", leave=False):
        gate = formula(hamiltonian, 4)
        peers, circuit = list(peer_circuits(gate)), circuit_of(gate.control())
        for device in (ALL_TO_ALL, "FakeFez"):
            theirs, ours = (compile_by(way, circuit, device, 2) for way in ("qiskit", "manager"))
            costs = [compile_by("qiskit", peer, device, 2) for peer in peers]
            gates, depth = min(cost.gates for cost in costs), min(cost.depth for cost in costs)
            size, limit = f"{gate.num_qubits}, {len(hamiltonian)}", uncontrolled_gates(gate, device)
            rows[device].append([name, size, theirs, f"{gates:,} / {depth:,}", ours, limit])
            gain = theirs.gates / ours.gates, gates / ours.gates, depth / ours.depth
            gains["molecules" if name.startswith(_MOLECULES) else "the others", device].append(gain)
    header = ["Hamiltonian", "Qubits, terms", "Qiskit", "Best peer", "Ours", "CZ with no control"]
    for device, table in rows.items():
        report.table(f"hamlib, {device}", header, table)
    summary = []
    for (group, device), each in sorted(gains.items()):
        default, gates, depths = zip(*each, strict=True)
        means = geometric_mean(default), geometric_mean(gates), min(gates), geometric_mean(depths)
        summary.append([group, len(each), device, *(f"{mean:.2f}×" for mean in means)])
    header = ["Group", "Number", "Target", "Fewer CZ than Qiskit", "Fewer CZ than the best peer"]
    report.table("hamlib means", [*header, "The same, worst", "Less depth than it"], summary)
    first = min(hamiltonians, key=lambda name: not name.startswith(_MOLECULES))
    _t_gates(report, first, hamiltonians[first])


def _t_gates(report: Report, name: str, hamiltonian: SparsePauliOp) -> None:
    gate, rows = formula(hamiltonian, 4), []
    basis = {"basis_gates": [*get_clifford_gate_names(), "t", "tdg"]}
    jobs = [("qiskit", gate), *((way, gate.control()) for way in ("qiskit", "stage", "manager"))]
    for level in [2] if report.tiny else range(4):
        made = (compile_by(way, circuit_of(g), ALL_TO_ALL, level, **basis) for way, g in jobs)
        counts = (cost.circuit.count_ops() for cost in made)
        rows.append([name, level, *(count.get("t", 0) + count.get("tdg", 0) for count in counts)])
    header = ["Hamiltonian", "Level", "No control", "Qiskit", "Our stage", "Our pass manager"]
    report.table("t gates", header, rows)
