"""Look inside sub-circuits, wherever something of interest may lie."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    Gate,
    InverseModifier,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import PauliEvolutionGate, get_standard_gate_name_mapping
from qiskit.dagcircuit import DAGCircuit

from .._circuits import alone, is_library_gate, rewrite
from ..gates import RecipeGate
from ..reading import holds_qdrift, modified
from ..recipes import GATE_NAMES
from ..synthesis import Preferences

# A circuit of other standard gates is passed over at once. That spares the cp gates of a QFT.
ROTATIONS = frozenset(["crx", "cry", "crz", "cu", "cu3"])
_PLAIN = frozenset([*get_standard_gate_name_mapping(), "barrier"]) - ROTATIONS


def is_ours(operation: Operation) -> bool:
    """Tell whether this is one of our gates, or what QPY has left of one."""
    if type(operation) is Gate:
        return operation.name in GATE_NAMES and operation.definition is not None
    return isinstance(operation, RecipeGate)


def may_gain(circuit: QuantumCircuit | DAGCircuit) -> bool:
    """Tell quickly whether a circuit may hold one of our gates, or a controlled evolution."""
    is_dag = isinstance(circuit, DAGCircuit)
    names = (circuit.count_ops(recurse=False) if is_dag else circuit.count_ops()).keys() - _PLAIN
    if not names or names & ROTATIONS:
        return bool(names)
    if is_dag:
        return any(_may_gain(node.op) for node in circuit.named_nodes(*names))
    return any(_may_gain(item.operation) for item in circuit.data if item.name in names)


def _may_gain(operation: Operation) -> bool:
    if isinstance(operation, ControlFlowOp):
        return any(map(may_gain, operation.blocks))
    if isinstance(operation, ControlledGate) and is_library_gate(operation):
        return operation.name.partition("_")[0] in ROTATIONS
    if isinstance(operation, PauliEvolutionGate | ControlledGate | AnnotatedOperation) or is_ours(
        operation
    ):
        return True
    # Qiskit's library gates hold none of ours, and their definitions can be costly to build.
    definition = None if is_library_gate(operation) else getattr(operation, "definition", None)
    return definition is not None and may_gain(definition)


def is_wrapper(operation: Operation, preferences: Preferences, thorough: bool = False) -> bool:
    """Tell whether to look inside an operation. A small one may be a gate that OpenQASM defined."""
    closed = (
        isinstance(operation, ControlledGate) or is_library_gate(operation) or is_ours(operation)
    )
    if closed or not preferences.opens(operation):
        return False
    return thorough or operation.num_qubits <= 2 or may_gain(operation.definition)


def opened(circuit: QuantumCircuit, preferences: Preferences) -> QuantumCircuit:
    """Return the circuit with such sub-circuits written out."""

    def inside(operation: Operation, qubits: Sequence[int]) -> QuantumCircuit | None:
        if isinstance(operation, AnnotatedOperation):
            return _whole_power(operation, preferences)
        return (
            opened(operation.definition, preferences)
            if is_wrapper(operation, preferences)
            else None
        )

    result = rewrite(circuit, inside)
    return circuit if result is None else result


def _whole_power(operation: AnnotatedOperation, preferences: Preferences) -> QuantumCircuit | None:
    """Write out a power of a sub-circuit that may gain. Qiskit would also invert our delays."""
    base, controls, _, powers = modified(operation)
    if controls or isinstance(base, RecipeGate) or any(power % 1 for power in powers):
        return None
    body, power = opened(alone(base), preferences), int(math.prod(powers))
    gains = preferences.by_default(operation.name) and is_wrapper(base, preferences)
    if not (gains and may_gain(body)) and not any(is_ours(item.operation) for item in body.data):
        return None
    # Qiskit draws a qDRIFT formula once, however often a power repeats it.
    if abs(power) > 1 and holds_qdrift(base) and not any(is_ours(i.operation) for i in body.data):
        return None
    result = body.copy_empty_like()
    result.global_phase *= power
    for item in (body.data if power > 0 else body.data[::-1]) * abs(power):
        inner = item.operation
        if power < 0 and item.name != "barrier":
            exact = item.is_standard_gate() or isinstance(inner, RecipeGate)
            inner = inner.inverse() if exact else AnnotatedOperation(inner, InverseModifier())
        result.append(inner, item.qubits)
    return result
