"""One controlled evolution in every spelling, matrices, and circuits that should be left alone."""

from __future__ import annotations

import time
import tracemalloc

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import HamiltonianGate, ModularAdderGate, QFTGate, phase_estimation
from qiskit.quantum_info import random_hermitian
from qiskit.synthesis import adder_ripple_c04
from tqdm import tqdm

from qiskit_controlize import Controlize

from ._report import Report
from ._spellings import SPELLINGS, UNCONTROLLED, formula
from ._workloads import ALL_TO_ALL, chain, circuit_of, compile_by, heisenberg, ising


def run(report: Report) -> None:
    """Tabulate CZ gates beside Qiskit's, and the time and memory of reading."""
    sites, reps = (3, 1) if report.tiny else (8, 3)
    gates = [formula(model(chain(sites)), reps) for model in (ising, heisenberg)]
    devices = [ALL_TO_ALL] if report.tiny else [ALL_TO_ALL, "FakeFez"]
    written = dict(SPELLINGS) | {
        f"`phase_estimation` of {name}": lambda g, spell=spell: phase_estimation(2, spell(g))
        for name, spell in list(UNCONTROLLED.items())[:3]
    }
    rows = [
        [name, *(_both(spell(gate), device) for device in devices for gate in gates)]
        for name, spell in tqdm(written.items(), "spellings", leave=False)
    ]
    header = [f"{model}, {device}" for device in devices for model in ("ising", "heisenberg")]
    report.table("spellings", ["Written as", *header], rows)
    _matrices(report)
    _left_alone(report)
    _reading(report)


def _both(circuit: QuantumCircuit, device: str = ALL_TO_ALL) -> str:
    theirs, ours = (compile_by(way, circuit, device, 2).gates for way in ("qiskit", "manager"))
    return f"{theirs:,} → {ours:,}"


def _matrices(report: Report) -> None:
    qubits = 2 if report.tiny else 4
    gate = HamiltonianGate(random_hermitian(2**qubits, seed=1).data, 0.3)
    powers = QuantumCircuit(4 + qubits)
    for k in range(4):
        powers.append(gate.power(2**k).control(annotated=False), [k, *range(4, 4 + qubits)])
    circuits = {
        "a `HamiltonianGate`": circuit_of(gate.control(annotated=False)),
        "a `UnitaryGate`": circuit_of(gate.power(1).control(annotated=False)),
        "four powers of a `UnitaryGate`": powers,
    }
    report.table("matrices", ["Controlled", "CZ"], [[n, _both(c)] for n, c in circuits.items()])


def _left_alone(report: Report) -> None:
    size = 2 if report.tiny else 20
    toffolis = QuantumCircuit(2 * size)
    for _ in range(5 * size):
        toffolis.ccx(*np.random.default_rng(len(toffolis)).permutation(2 * size)[:3].tolist())
    circuits = {
        "a QFT in gates": QFTGate(2 * size).definition,
        "`ModularAdderGate`": circuit_of(ModularAdderGate(size)),
        "a controlled ripple adder": adder_ripple_c04(size, "fixed").control(annotated=False),
        "random Toffolis": toffolis,
    }
    rows = []
    for name, circuit in circuits.items():
        runs = [
            [compile_by(way, circuit, level=2) for way in ("qiskit", "manager")]
            for _ in range(1 if report.tiny else 25)
        ]
        theirs, ours = (min(costs, key=lambda c: c.seconds) for costs in zip(*runs, strict=True))
        rows.append([name, f"{theirs.gates:,} → {ours.gates:,}", theirs.seconds, ours.seconds])
    report.table("left alone", ["Circuit", "CZ", "Qiskit's seconds", "Ours"], rows)


def _reading(report: Report) -> None:
    rows = []
    for name in ("basis changes and CX ladders", "`crz` in ladders, by hand"):
        step = len(UNCONTROLLED["basis changes and CX ladders"](formula(ising(chain(20)), 1)))
        for size in (300,) if report.tiny else (10_000, 100_000):
            circuit = SPELLINGS[name](formula(ising(chain(20)), round(size / step)))
            start = time.perf_counter()
            Controlize()(circuit)
            seconds = time.perf_counter() - start
            tracemalloc.start()
            Controlize()(circuit)
            rows.append([name, size, seconds, tracemalloc.get_traced_memory()[1] / 2**20])
            tracemalloc.stop()
    report.table("reading", ["Written as", "Gates", "Seconds", "Peak MB"], rows)
