"""A black box on heavy-hex, by each fan-out."""

from __future__ import annotations

from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_controlize import (
    BlackBoxEvolution,
    ControlizeGate,
    Interactions,
    generate_controlize_pass_manager,
    orthogonal_array,
)

from ._report import Report
from ._workloads import Cost, backend, chain, circuit_of, compile_by, ising


def run(report: Report) -> None:
    """Tabulate the gates beyond the slices' own, and the depth of one chip-wide layer."""
    bonds = chain(4 if report.tiny else 40)
    box = BlackBoxEvolution(
        PauliEvolutionGate(ising(bonds)), interactions=Interactions.graph(bonds)
    )
    gate = ControlizeGate(box, steps=1)
    own = gate.plan().calls * 2 * len(bonds)
    counting = ControlizeGate(box, steps=1, array=orthogonal_array(2))
    costs = {
        "a controlled Pauli a site, counting order, SABRE": compile_by(
            "qiskit", counting.definition
        ),
        "a controlled Pauli a site, Gray order, SABRE": compile_by("qiskit", gate.definition),
        "our stage": compile_by("stage", circuit_of(gate)),
    }
    for fanout in ("tree", "copies", "dynamic", "auto"):
        costs[f'our pass manager, `fanout="{fanout}"`'] = compile_by(
            "manager", circuit_of(gate), fanout=fanout
        )
    rows = [[name, cost.gates - own, cost.depth, cost.seconds] for name, cost in costs.items()]
    report.table("box", ["Route", "CZ beyond the slices' own", "Depth", "Seconds"], rows)
    sizes = [4] if report.tiny else [20, 40, 60, 80, 100]
    chips = ("FakeFez", "FakeKingston")
    rows = [[sites, *(_long_chain(sites, chip) for chip in chips)] for sites in sizes]
    report.table("long chains", ["Sites", *chips], rows)
    layer = _first_layer()
    report.table("layer", ["Targets", "CZ", "Depth"], [[155, layer.gates, layer.depth]])


def _long_chain(sites: int, chip: str) -> str:
    """Spell the gates a site beyond the slices' own, the depth and the seconds, with copies."""
    bonds = chain(sites)
    gate = BlackBoxEvolution(PauliEvolutionGate(ising(bonds)), steps=1).control()
    cost = compile_by("manager", circuit_of(gate), chip, fanout="copies")
    each = (cost.gates - gate.plan().calls * 2 * len(bonds)) / sites
    return f"{each:.1f} / {cost.depth} ({cost.seconds:.1f} s)"


def _first_layer() -> Cost:
    """Return a layer from a central qubit to all others, with every edge taken as live."""
    coupling = backend().coupling_map
    centre, sites = int(coupling.distance_matrix.max(axis=1).argmin()), coupling.size() - 1
    fields = SparsePauliOp.from_sparse_list([("Z", [site], 1) for site in range(sites)], sites)
    box = BlackBoxEvolution.opaque("sample", sites, 1.0, interactions=Interactions.terms(fields))
    manager = generate_controlize_pass_manager(
        3,
        coupling_map=coupling,
        basis_gates=["cz", "rz", "sx", "x"],
        initial_layout=[centre, *(qubit for qubit in range(sites + 1) if qubit != centre)],
    )
    compiled = manager.run(circuit_of(ControlizeGate(box, steps=1, order=1)))
    first, second = (k for k, item in enumerate(compiled.data) if item.name == "sample")
    compiled.data = compiled.data[first + 1 : second]
    return Cost(compiled, 0)
