"""Find our gates in a circuit, however deep they lie, and replace them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from qiskit.circuit import (
    AnnotatedOperation,
    Clbit,
    ControlFlowOp,
    ControlledGate,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit

from ..gates._base import NAMES, RecipeGate
from ..synthesis._lowering import alone, module_of
from ..synthesis._preferences import Preferences
from ._recognize import rebuilt

_STANDARD = {*get_standard_gate_name_mapping(), "barrier"}
_OUR_NAMES = {name for name, _ in NAMES.values()}

# Given an operation and the positions of its qubits in the outermost circuit, its replacement.
Replace = Callable[[Operation, Sequence[int]], QuantumCircuit | None]


def is_ours(operation: Operation) -> bool:
    """Tell whether this is one of our gates, or what QPY has left of one."""
    if type(operation) is Gate:
        return operation.name in _OUR_NAMES and operation.definition is not None
    return isinstance(operation, RecipeGate)


def rewrite(
    circuit: QuantumCircuit,
    replace: Replace,
    positions: Sequence[int] | None = None,
    scratch: Sequence[Clbit] = (),
) -> QuantumCircuit | None:
    """Replace operations, in control-flow bodies too. Return None if there was none to replace.

    A replacement may use more classical bits than its operation, and gets them from ``scratch``.
    """
    where = dict(zip(circuit.qubits, positions or range(circuit.num_qubits), strict=True))
    result, changed = circuit.copy_empty_like(), False
    for instruction in circuit.data:
        if instruction.is_standard_gate():
            result._append(instruction)
            continue
        operation, qubits = instruction.operation, [where[q] for q in instruction.qubits]
        if isinstance(operation, ControlFlowOp):
            bodies = [rewrite(body, replace, qubits) for body in operation.blocks]
            if any(body is not None for body in bodies):
                pairs = zip(bodies, operation.blocks, strict=True)
                operation = operation.replace_blocks(
                    [old if new is None else new for new, old in pairs]
                )
                instruction, changed = instruction.replace(operation=operation), True
            result._append(instruction)
        elif (inner := replace(operation, qubits)) is None:
            result._append(instruction)
        else:
            clbits = [*instruction.clbits, *scratch][: inner.num_clbits]
            result.compose(inner, instruction.qubits, clbits, inplace=True)
            changed = True
    return result if changed else None


def exposed(circuit: QuantumCircuit, preferences: Preferences) -> QuantumCircuit | None:
    """Bring our gates out of sub-circuits, and rebuild controlled evolutions as ours.

    Return None if the circuit holds neither.
    """
    return rewrite(circuit, partial(_expose, preferences))


def exposed_dag(dag: DAGCircuit, preferences: Preferences) -> QuantumCircuit | None:
    """Do the same for a DAG, and rule out one of standard gates without converting it."""
    if dag.count_ops(recurse=False).keys() <= _STANDARD:
        return None
    return exposed(dag_to_circuit(dag, copy_operations=False), preferences)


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
    foreign = not module_of(operation).startswith("qiskit.")
    if (type(operation) in (Gate, Instruction) or foreign) and preferences.opens(operation):
        return exposed(operation.definition, preferences)
    return None


def our_gates(circuit: QuantumCircuit) -> list[tuple[RecipeGate, tuple[int, ...]]]:
    """List the gates of an exposed circuit, with the positions of their qubits."""
    found = []

    def note(operation: Operation, qubits: Sequence[int]) -> None:
        if isinstance(operation, RecipeGate):
            found.append((operation, tuple(qubits)))

    rewrite(circuit, note)
    return found
