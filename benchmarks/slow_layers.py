"""The error that remains because H keeps acting during the layers."""

from __future__ import annotations

import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm
from tqdm import tqdm

from qiskit_controlize import (
    BlackBoxEvolution,
    ControlizeGate,
    ControlizeWarning,
    Interactions,
    generate_controlize_pass_manager,
)
from qiskit_controlize.verification import fill_slices, spectral_error

from ._report import Report
from ._workloads import all_terms, backend, chain

_SHARE = 0.2
# The control, and then a chain whose first site is beside it.
_QUBITS = [20, 21, 22, 23, 24]


def run(report: Report) -> None:
    """Tabulate the error for layers that are drives, and for layers of a backend's gates."""
    bonds = chain(2 if report.tiny else 4)
    hamiltonian = all_terms(bonds, seed=1)
    hamiltonian /= np.linalg.norm(hamiltonian.to_matrix(), 2)
    _drives(report, hamiltonian, Interactions.graph(bonds))
    with warnings.catch_warnings(action="ignore", category=ControlizeWarning):
        _gates(report, hamiltonian)


def _drives(report: Report, hamiltonian: SparsePauliOp, promise: Interactions) -> None:
    box = BlackBoxEvolution.opaque("sample", hamiltonian.num_qubits, 1.0, interactions=promise)
    counts, rows = [1, 4] if report.tiny else [1, 4, 16, 64], []
    for ordering, order, drive in [
        ("fixed", 1, "layer"),
        ("eulerian", 1, "layer"),
        ("fixed", 2, "layer"),
        ("eulerian", 2, "layer"),
        ("fixed", 2, "sites"),
        ("eulerian", 2, "sites"),
    ]:
        # An Eulerian step has four times the slices, so the fixed ordering gets as many steps more.
        more = 4 if ordering == "fixed" else 1
        gates = [
            ControlizeGate(box, steps=more * r, order=order, ordering=ordering) for r in counts
        ]
        errors = [spectral_error(g, hamiltonian, pulse_share=_SHARE, drive=drive) for g in gates]
        rows.append([ordering, order, f'`"{drive}"`', *(f"{error:.1e}" for error in errors)])
    header = ["Ordering", "Order", "`drive`", *(f"r = {count}" for count in counts)]
    report.table("drives", header, rows)


def _gates(report: Report, hamiltonian: SparsePauliOp) -> None:
    device, sites = backend("FakeManilaV2" if report.tiny else "FakeFez"), hamiltonian.num_qubits
    layout = list(range(sites + 1)) if report.tiny else _QUBITS
    manager = generate_controlize_pass_manager(
        1, device, initial_layout=layout, fanout="tree", seed_transpiler=1
    )

    def errors(gate: ControlizeGate, during_gates: bool = True) -> str:
        """Return the spectral error where the control is off, and where it is on."""
        isa, scaled = manager.run(QuantumCircuit(sites + 1).compose(gate)), hamiltonian / gate.time
        actual = _unitary(
            fill_slices(isa, scaled, during_gates=device if during_gates else None), layout
        )
        time = gate.plan(device, initial_layout=layout, fanout="tree").total_time
        wanted = np.kron(np.eye(2**sites), np.diag([1, 0]))
        wanted = wanted + np.kron(expm(-1j * time * scaled.to_matrix()), np.diag([0, 1]))
        return " / ".join(f"{np.linalg.norm((actual - wanted)[:, on::2], 2):.1e}" for on in (0, 1))

    ratios, orderings = [], []
    for duration in tqdm([640] if report.tiny else [40, 160, 640, 2560], "layers", leave=False):
        box = BlackBoxEvolution.idle(sites, duration, "us")
        gate = ControlizeGate(box, steps=1)
        ratio = gate.plan(device, initial_layout=layout, fanout="tree").layer_time_ratio
        ratios.append([duration, ratio, errors(gate, during_gates=False), errors(gate)])
        if duration >= 640:
            options = [("fixed", 1), ("fixed", 4), ("eulerian", 1), ("eulerian", 4)]
            gates = [ControlizeGate(box, ordering=name, steps=steps) for name, steps in options]
            orderings.append([duration, *map(errors, gates)])
    header = ["t in µs", "`layer_time_ratio`", "H in the slices alone", "H throughout"]
    report.table("layer-time", header, ratios)
    header = ["t in µs", "Fixed, 1 step", "Fixed, 4", "Eulerian, 1", "Eulerian, 4"]
    report.table("eulerian-gates", header, orderings)


def _unitary(circuit: QuantumCircuit, qubits: list[int]) -> np.ndarray:
    """Return the matrix of a circuit on the only physical qubits that it uses."""
    narrow = QuantumCircuit(len(qubits), global_phase=circuit.global_phase)
    for item in circuit.data:
        if item.name not in ("barrier", "delay"):
            narrow.append(
                item.operation, [qubits.index(circuit.find_bit(q).index) for q in item.qubits]
            )
    return Operator(narrow).data
