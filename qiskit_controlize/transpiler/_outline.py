"""Tell the planner what a circuit holds."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

from qiskit.circuit import QuantumCircuit, Qubit

from ..gates import RecipeGate, spec_of
from ..hardware import Edge, edge
from ..planner import Outline, Use
from ..recognition import is_wrapper
from ..synthesis import Preferences


def outline_of(circuit: QuantumCircuit, layout: list[int] | None) -> Outline:
    """Return what the planner needs of an exposed circuit."""
    width, uses = circuit.num_qubits, list(_uses(circuit, range(circuit.num_qubits), False))
    busy, may_borrow = set[Qubit](), False
    for item in circuit.data:
        if not item.is_directive():
            busy.update(item.qubits)
            # Qiskit's synthesis of a wide gate may use idle qubits, so those are then not ours to
            # use.
            wide = len(item.qubits) > 2 and not item.is_standard_gate()
            may_borrow |= wide and not isinstance(item.operation, RecipeGate)
    idle = [k for k, qubit in enumerate(circuit.qubits) if qubit not in busy and not may_borrow]
    links, own = links_of(circuit), Counter[Edge]()
    for use in uses:
        own.update(edge(*pair) for pair in itertools.pairwise(use.qubits))
    return Outline(width, uses, set(links), idle, layout, links - own)


def links_of(circuit: QuantumCircuit, positions: Sequence[int] | None = None) -> Counter[Edge]:
    """Count pairs that keep the qubits of each gate connected."""
    where = dict(zip(circuit.qubits, positions or range(circuit.num_qubits), strict=True))
    links = Counter[Edge]()
    for item in circuit.data:
        if len(item.qubits) < 2 or item.is_directive() or item.name == "pauli":
            continue
        qubits = [where[qubit] for qubit in item.qubits]
        if item.is_control_flow():
            for body in item.operation.blocks:
                links.update(links_of(body, qubits))
        elif not item.is_standard_gate() and is_wrapper(
            item.operation, Preferences(), thorough=True
        ):
            links.update(links_of(item.operation.definition, qubits))
        else:
            links.update(edge(*pair) for pair in itertools.pairwise(qubits))
    return links


def _uses(circuit: QuantumCircuit, positions: Sequence[int], boxed: bool) -> Iterator[Use]:
    """Yield our gates in the order in which ``rewrite`` meets them."""
    for item in circuit.data:
        if not item.is_standard_gate():
            qubits = tuple(positions[circuit.find_bit(qubit).index] for qubit in item.qubits)
            if isinstance(item.operation, RecipeGate):
                yield Use(spec_of(item.operation), qubits, boxed)
            for body in item.operation.blocks if item.is_control_flow() else ():
                yield from _uses(body, qubits, boxed or item.name == "box")
