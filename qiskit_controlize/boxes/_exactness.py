"""Find out whether a circuit or a function is less than the exact evolution that bounds assume."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlledGate, Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import random_statevector
from qiskit.synthesis import QDrift

from ..formulas import Evolution
from ..schemes import FORWARD
from ..synthesis import Lowering
from ._source import Source
from ._visible_sources import PauliSource

_SIMULATED_QUBITS = 12
_ROUNDING = 1e-9
# An irrational split, so that a formula does not pass because its own steps fit the two parts.
_SPLIT = (5**0.5 - 1) / 2


def is_approximate(source: Source) -> bool:
    """Tell whether a source that hides its terms is seen not to be exp(-iHt) for any H."""
    if source.hidden:
        return False
    whole = source.slice(source.typical_time, FORWARD, None)
    if holds_formula(whole):
        return True
    if source.qubits > _SIMULATED_QUBITS:
        return False
    # Only an evolution gives the same in two parts as in one.
    lower, start = Lowering(unitaries=True), random_statevector(2**source.qubits, seed=0)
    first, second = (
        source.slice(share * source.typical_time, FORWARD, None) for share in (_SPLIT, 1 - _SPLIT)
    )
    try:
        gap = start.evolve(lower(whole)) - start.evolve(lower(first)).evolve(lower(second))
    except QiskitError:  # it holds a gate with no matrix, which only a device can run
        return False
    return bool(np.linalg.norm(gap.data) > _ROUNDING)


def holds_formula(evolution: Any) -> bool:
    """Tell whether a circuit or gate holds a ``PauliEvolutionGate`` with a Trotter error."""
    if isinstance(evolution, QuantumCircuit):
        return any(holds_formula(i.operation) for i in evolution.data if not i.is_standard_gate())
    if isinstance(evolution, PauliEvolutionGate):
        if isinstance(evolution.synthesis, QDrift):
            return True
        known = Evolution(evolution)
        return PauliSource(evolution).trotterized if known.spellable else not known.one_basis
    if isinstance(evolution, AnnotatedOperation):
        return holds_formula(evolution.base_op)
    if isinstance(evolution, ControlledGate):
        return holds_formula(evolution.base_gate)
    return type(evolution) in (Gate, Instruction) and holds_formula(evolution.definition)
