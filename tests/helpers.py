"""Slow, obvious references that share no code with the package."""

import itertools
import warnings
from functools import cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import HamiltonianGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector
from qiskit.transpiler import PassManager
from qiskit_ibm_runtime import fake_provider
from scipy.linalg import expm

from qiskit_controlize import (
    BlackBoxEvolution,
    Controlize,
    Interactions,
    generate_controlize_pass_manager,
)

BASIS = ["cz", "rz", "sx", "x"]
PATCH = [(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (6, 7)]
WAYS = ["plain", "stage", "pass", "manager"]


@cache
def fake(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(fake_provider, f"Fake{name}")()


def chain(n):
    return [(i, i + 1) for start in (0, 1) for i in range(start, n - 1, 2)]


def complete(n):
    return list(itertools.combinations(range(n), 2))


def random_terms(sets, n, seed=0):
    """All one-site terms and all terms on each set, uniform in [-1, 1]."""
    rng = np.random.default_rng(seed)
    terms = [
        ("".join(letters), list(sites), rng.uniform(-1, 1))
        for sites in [*((i,) for i in range(n)), *sets]
        for letters in itertools.product("XYZ", repeat=len(sites))
    ]
    return SparsePauliOp.from_sparse_list(terms, n)


def ising(n, edges=None):
    bonds = [("ZZ", edge, 1.0) for edge in edges or chain(n)]
    return SparsePauliOp.from_sparse_list(bonds + [("X", [i], 0.7) for i in range(n)], n)


def heisenberg(n, edges=None):
    kinds = [("XX", 1.0), ("YY", 0.9), ("ZZ", 0.7)]
    return SparsePauliOp.from_sparse_list(
        [(p, e, c) for e in edges or chain(n) for p, c in kinds], n
    )


def dense(hamiltonian):
    return hamiltonian.to_matrix() if hasattr(hamiltonian, "to_matrix") else hamiltonian


def evolution(hamiltonian, time):
    return expm(-1j * time * dense(hamiltonian))


def controlled(on, controls=1, state=None, off=None):
    chosen = np.diag(np.arange(2**controls) == (2**controls - 1 if state is None else state))
    off = np.eye(len(on)) if off is None else off
    return np.kron(on, chosen) + np.kron(off, np.eye(2**controls) - chosen)


def hidden_box(hamiltonian, time, interactions=None, **options):
    """An exact box that does not show its terms."""
    matrix = dense(hamiltonian)
    return BlackBoxEvolution(
        lambda t: HamiltonianGate(matrix, t),
        time,
        interactions=interactions or Interactions.local(2),
        **options,
    )


def circuit_of(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def distance(first, second):
    first, second = (m if isinstance(m, np.ndarray) else Operator(m).data for m in (first, second))
    return np.linalg.norm(first - second, 2)


def synthesized(operation):
    """The unitary of the circuit that Qiskit builds, not the exact exponential."""
    circuit = operation if isinstance(operation, QuantumCircuit) else circuit_of(operation)
    options = {"basis_gates": ["cx", "u"], "optimization_level": 0, "qubits_initially_zero": False}
    return Operator(transpile(circuit, **options)).data


def compile_by(way, circuit, level, backend=None, **options):
    options = {
        "seed_transpiler": 1,
        "qubits_initially_zero": way == "manager" and bool(backend or options.get("coupling_map")),
        **options,
    }
    if backend is None:
        options.setdefault("basis_gates", BASIS)
    if way == "manager":
        return generate_controlize_pass_manager(level, backend, **options).run(circuit)
    if way == "pass":
        circuit = PassManager([Controlize(backend and backend.target)]).run(circuit)
    if way == "stage":
        options["init_method"] = "controlize"
    return transpile(circuit, backend, optimization_level=level, **options)


def state_error(compiled, expected, seed=0):
    """The error, with phase, on a random state. Spare qubits start in 0 and must end there."""
    n = len(expected).bit_length() - 1
    layout = compiled.layout
    start = layout.initial_index_layout(True) if layout else list(range(n))
    end = layout.final_index_layout() if layout else start
    used = {compiled.find_bit(q).index for i in compiled.data for q in i.qubits}
    position = {qubit: k for k, qubit in enumerate(sorted({*used, *start, *end}))}
    small = QuantumCircuit(len(position), global_phase=compiled.global_phase)
    for item in compiled.data:
        if item.name not in ("barrier", "delay"):
            small.append(
                item.operation, [position[compiled.find_bit(q).index] for q in item.qubits]
            )

    def embedded(vector, qubits):
        index = sum((np.arange(2**n) >> k & 1) << position[q] for k, q in enumerate(qubits))
        full = np.zeros(2 ** len(position), dtype=complex)
        full[index] = vector
        return full

    state = random_statevector(2**n, seed=seed).data
    result = Statevector(embedded(state, start)).evolve(small).data
    return np.linalg.norm(result - embedded(expected @ state, end))


def two_qubit_gates(circuit):
    return sum(len(i.qubits) == 2 and i.name != "barrier" for i in circuit.data)


def two_qubit_depth(circuit):
    return circuit.depth(lambda i: len(i.qubits) == 2 and i.name != "barrier")


def assert_runs_on(circuit, backend, extra=()):
    """Every gate is native, and none is on a dead edge."""
    for item in circuit.data:
        if item.name not in ("barrier", "if_else", *extra):
            qubits = tuple(circuit.find_bit(q).index for q in item.qubits)
            assert backend.target.instruction_supported(item.name, qubits)
            assert len(qubits) == 1 or backend.target[item.name][qubits].error < 1
