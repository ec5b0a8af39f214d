"""Find out whether a circuit or a function is less than the exact evolution that bounds assume."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import random_statevector
from qiskit.synthesis import QDrift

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
    if _holds_formula(whole):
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


def _holds_formula(circuit: QuantumCircuit) -> bool:
    for instruction in circuit.data:
        gate = instruction.operation
        if isinstance(gate, PauliEvolutionGate):
            if isinstance(gate.synthesis, QDrift) or PauliSource(gate).trotterized:
                return True
        elif type(gate) in (Gate, Instruction) and _holds_formula(
            gate.definition or QuantumCircuit()
        ):
            return True
    return False
