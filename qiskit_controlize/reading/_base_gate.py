"""Establish what a ``ControlledGate`` is the control of."""

from __future__ import annotations

import copy
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    Gate,
    Operation,
    Parameter,
    QuantumCircuit,
)
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import random_statevector
from qiskit.synthesis import QDrift

from .._circuits import alone, is_library_gate
from ..synthesis import EVOLUTION


def true_base(gate: ControlledGate) -> Gate | None:
    """Return the gate that this one is the control of, or None if that cannot be established.

    ``base_gate`` is only a hint: binding and ``reverse_ops()`` leave it stale, and anyone may give
    another definition. So it is controlled again, and held against what Qiskit will run.
    """
    base, count, closed = gate.base_gate, gate.num_ctrl_qubits, copy.copy(gate)
    closed.ctrl_state = None
    if isinstance(base, UnitaryGate):
        return base if _controls_matrix(closed.definition, base.to_matrix(), count) else None
    if holds_qdrift(base):
        return None  # controlling it again would draw anew
    # The controls may have been added all at once, or one at a time.
    for counts in dict.fromkeys([(count,), (1,) * count]):
        again = alone(base).to_gate() if base.name == EVOLUTION else base
        for each in counts:
            again = again.control(each, annotated=False)
        if not isinstance(again, ControlledGate) or (built := again.definition) is None:
            return None
        if _same(built, closed.definition):
            return base
        # Binding changes the values that the base lists, but not its definition.
        if base.definition is not None and 0 < base.definition.num_parameters == len(base.params):
            values = dict(zip(base.definition.parameters, base.params, strict=True))
            if _same(_bound(built, values), closed.definition):
                return _bound(base.definition, values).to_gate()
    return None


def _bound(circuit: QuantumCircuit, values: Mapping[Parameter, Any]) -> QuantumCircuit:
    """Bind by way of fresh parameters, since a value may hold an old one."""
    fresh = {old: Parameter(f"unbound {uuid.uuid4()}") for old in values}
    renamed = circuit.assign_parameters(fresh, strict=False)
    return renamed.assign_parameters({fresh[old]: values[old] for old in values}, strict=False)


def holds_qdrift(operation: Operation) -> bool:
    """Tell whether an operation holds a formula that is drawn anew each time that it is built."""
    if isinstance(operation, AnnotatedOperation):
        return holds_qdrift(operation.base_op)
    if isinstance(operation, PauliEvolutionGate):
        return isinstance(operation.synthesis, QDrift)
    definition = None if is_library_gate(operation) else getattr(operation, "definition", None)
    return definition is not None and any(
        not item.is_standard_gate() and holds_qdrift(item.operation) for item in definition.data
    )


def _same(first: QuantumCircuit, second: QuantumCircuit | None) -> bool:
    if second is None or first.global_phase != second.global_phase:
        return False
    return bool(first.data == second.data or first == second)


def _controls_matrix(circuit: QuantumCircuit, unitary: NDArray[np.complex128], count: int) -> bool:
    """Try a circuit on one random state, which is much quicker than synthesizing it again."""
    state = random_statevector(2**circuit.num_qubits, seed=0)
    expected, on = state.data.copy(), slice((1 << count) - 1, None, 1 << count)
    expected[on] = unitary @ expected[on]
    return bool(np.linalg.norm(state.evolve(circuit).data - expected) < 1e-6)
