"""Find our gates in a circuit, however deep they lie, and replace them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

from qiskit.circuit import AnnotatedOperation, ControlledGate, Gate, Operation, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.dagcircuit import DAGCircuit

from .._circuits import alone, is_library_gate, rewrite
from ..gates import RecipeGate, spec_of
from ..hardware import Edge, edge
from ..planner import Outline, Use
from ..recipes import GATE_NAMES
from ..synthesis import Preferences
from ._recognize import rebuilt

_STANDARD = {*get_standard_gate_name_mapping(), "barrier"}


def is_ours(operation: Operation) -> bool:
    """Tell whether this is one of our gates, or what QPY has left of one."""
    if type(operation) is Gate:
        return operation.name in GATE_NAMES and operation.definition is not None
    return isinstance(operation, RecipeGate)


def exposed(circuit: QuantumCircuit, preferences: Preferences) -> QuantumCircuit | None:
    """Bring our gates out of sub-circuits, and rebuild controlled evolutions as ours.

    Return None if the circuit holds neither.
    """
    return rewrite(circuit, partial(_expose, preferences))


def may_hold_ours(dag: DAGCircuit) -> bool:
    """Rule out a circuit of standard gates without converting it."""
    return not dag.count_ops(recurse=False).keys() <= _STANDARD


def _expose(
    preferences: Preferences, operation: Operation, qubits: Sequence[int]
) -> QuantumCircuit | None:
    if is_ours(operation):
        return alone(operation)
    if (found := rebuilt(operation, preferences)) is not None:
        return found
    if isinstance(operation, ControlledGate | AnnotatedOperation):
        return None
    # Qiskit's library gates hold none of ours, and their definitions can be costly to build.
    if not is_library_gate(operation) and preferences.opens(operation):
        return exposed(operation.definition, preferences)
    return None


def outline_of(circuit: QuantumCircuit, layout: list[int] | None) -> Outline:
    """Return what the planner needs of an exposed circuit."""
    links: set[Edge] = set()
    busy: set[int] = set()
    for item in circuit.data:
        if not item.is_directive():
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            links.update(edge(*pair) for pair in itertools.pairwise(qubits))
            busy.update(qubits)
    width = circuit.num_qubits
    uses = list(_uses(circuit, range(width), False))
    return Outline(width, uses, links, set(range(width)) - busy, layout)


def _uses(circuit: QuantumCircuit, positions: Sequence[int], boxed: bool) -> Iterator[Use]:
    """Yield our gates in the order in which ``rewrite`` meets them."""
    for item in circuit.data:
        if not item.is_standard_gate():
            qubits = tuple(positions[circuit.find_bit(qubit).index] for qubit in item.qubits)
            if isinstance(item.operation, RecipeGate):
                yield Use(spec_of(item.operation), qubits, boxed)
            for body in item.operation.blocks if item.is_control_flow() else ():
                yield from _uses(body, qubits, boxed or item.name == "box")
