"""Small tools for circuits, which every layer uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qiskit.circuit import Clbit, ControlFlowOp, Instruction, Operation, QuantumCircuit, library

from ._qiskit import append_unchecked

# Given an operation and the positions of its qubits in the outermost circuit, its replacement.
Replace = Callable[[Operation, Sequence[int]], QuantumCircuit | None]

# The label of the barriers that we put in and that our pass manager takes out again.
TEMPORARY = "controlize.shield"


def is_library_gate(operation: Operation) -> bool:
    """Tell whether an operation comes from Qiskit's circuit library."""
    kind = getattr(operation, "base_class", type(operation))
    return vars(library).get(kind.__name__) is kind


def alone(operation: Operation) -> QuantumCircuit:
    """Return a circuit that holds just this operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


def without_barriers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit that can become a gate: no barriers, at any depth."""
    bare = circuit.copy_empty_like()
    for instruction in circuit.data:
        if type(instruction.operation) is Instruction and instruction.operation.definition:
            inner = without_barriers(instruction.operation.definition)
            bare.compose(inner, instruction.qubits, inplace=True)
        elif instruction.name != "barrier":
            append_unchecked(bare, instruction)
    return bare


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
            append_unchecked(result, instruction)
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
            append_unchecked(result, instruction)
        elif (inner := replace(operation, qubits)) is None:
            append_unchecked(result, instruction)
        else:
            clbits = [*instruction.clbits, *scratch][: inner.num_clbits]
            result.compose(inner, instruction.qubits, clbits, inplace=True)
            changed = True
    return result if changed else None
