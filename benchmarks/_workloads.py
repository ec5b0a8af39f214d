"""The Hamiltonians, backends and measures that the benchmarks share."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import fake_provider

from qiskit_controlize import generate_controlize_pass_manager

Edges = Sequence[tuple[int, int]]

ALL_TO_ALL = "all to all"
PATCH_OF_8 = [(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (6, 7)]


@cache
def backend(name: str = "FakeFez") -> BackendV2:
    """Return a fake backend, with its target loaded."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        device = getattr(fake_provider, name)()
    device.target.build_coupling_map()
    return device


def chain(sites: int) -> Edges:
    """List the bonds of a chain, even ones first."""
    return [(i, i + 1) for start in (0, 1) for i in range(start, sites - 1, 2)]


def by_color(graph: rx.PyGraph) -> Edges:
    """List the bonds of a bipartite graph in groups of disjoint ones."""
    colors = rx.graph_bipartite_edge_color(graph)
    return [graph.edge_list()[index] for index in sorted(colors, key=lambda k: (colors[k], k))]


def heavy_hex_patch(sites: int) -> Edges:
    """List the live bonds among the qubits nearest to the middle of FakeFez."""
    graph = rx.PyGraph(multigraph=False)
    graph.extend_from_edge_list([e for e, gate in backend().target["cz"].items() if gate.error < 1])
    nearest = [qubit for layer in rx.bfs_layers(graph, [89]) for qubit in sorted(layer)]
    return by_color(graph.subgraph(sorted(nearest[:sites])))


def _width(edges: Edges) -> int:
    return max(map(max, edges)) + 1


def ising(edges: Edges) -> SparsePauliOp:
    """Return ZZ on the bonds, then 0.7 X on the sites."""
    fields = [("X", [site], 0.7) for site in range(_width(edges))]
    return SparsePauliOp.from_sparse_list([("ZZ", e, 1) for e in edges] + fields, _width(edges))


def heisenberg(edges: Edges) -> SparsePauliOp:
    """Return XX + 0.9 YY + 0.7 ZZ, bond by bond."""
    terms = [(p, e, c) for e in edges for p, c in (("XX", 1), ("YY", 0.9), ("ZZ", 0.7))]
    return SparsePauliOp.from_sparse_list(terms, _width(edges))


def hubbard(edges: Edges) -> SparsePauliOp:
    """Return the Fermi-Hubbard model at U = 4 by Jordan-Wigner, with all up spins first."""
    sites = _width(edges)
    hops = [
        (axis + "Z" * (b - a - 1) + axis, range(a + spin, b + spin + 1), -0.5)
        for spin in (0, sites)
        for a, b in edges
        for axis in "XY"
    ]
    onsite = [
        term
        for s in range(sites)
        for term in (("ZZ", [s, s + sites], 1), ("Z", [s], -1), ("Z", [s + sites], -1))
    ]
    return SparsePauliOp.from_sparse_list(hops + onsite, 2 * sites)


def molecule_like(qubits: int, terms: int) -> SparsePauliOp:
    """Return random two-body terms by Jordan-Wigner, eight Paulis to each four orbitals."""
    rng, listed = np.random.default_rng(0), []
    quadruples = rng.permutation(list(itertools.combinations(range(qubits), 4)))[: terms // 8]
    for a, b, c, d in sorted(quadruples.tolist()):
        strings = [*range(a + 1, b), *range(c + 1, d)]
        for axes in itertools.product("XY", repeat=4):
            if not axes.count("Y") % 2:
                listed.append(
                    ("".join(axes) + "Z" * len(strings), [a, b, c, d, *strings], rng.normal() / 100)
                )
    return SparsePauliOp.from_sparse_list(listed, qubits)


def all_terms(edges: Edges, seed: int, low: float = -1, high: float = 1) -> SparsePauliOp:
    """Return every one-site and bond term, with uniform coefficients."""
    rng, sites = np.random.default_rng(seed), _width(edges)
    terms = [
        ("".join(letters), list(where), rng.uniform(low, high))
        for where in [*((site,) for site in range(sites)), *edges]
        for letters in itertools.product("XYZ", repeat=len(where))
    ]
    return SparsePauliOp.from_sparse_list(terms, sites)


def circuit_of(gate: Gate) -> QuantumCircuit:
    """Return a circuit that holds just this gate."""
    return QuantumCircuit(gate.num_qubits).compose(gate)


@dataclass(frozen=True)
class Cost:
    """A transpiled circuit, and the seconds that it took."""

    circuit: QuantumCircuit
    seconds: float

    @property
    def gates(self) -> int:
        """The two-qubit gates."""
        return sum(self.circuit.count_ops().get(name, 0) for name in ("cz", "ecr"))

    @property
    def depth(self) -> int:
        """The depth in two-qubit gates."""
        return self.circuit.depth(lambda instruction: instruction.name in ("cz", "ecr"))

    def __str__(self) -> str:
        return f"{self.gates:,} / {self.depth:,}"


def compile_by(
    way: str, circuit: QuantumCircuit, device: str = "FakeFez", level: int = 3, **options: object
) -> Cost:
    """Transpile with Qiskit alone ("qiskit"), with our "stage" or with our "manager"."""
    where = (
        {"basis_gates": ["cz", "rz", "sx", "x"]}
        if device == ALL_TO_ALL
        else {"backend": backend(device)}
    )
    options, start = {"seed_transpiler": 1, **where, **options}, time.perf_counter()
    if way == "manager":
        compiled = generate_controlize_pass_manager(level, **options).run(circuit)
    else:
        method = "controlize" if way == "stage" else None
        compiled = transpile(circuit, optimization_level=level, init_method=method, **options)
    return Cost(compiled, time.perf_counter() - start)
