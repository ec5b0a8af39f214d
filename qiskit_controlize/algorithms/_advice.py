"""Say how to turn what was passed as an evolution into one that the algorithms take."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.sparse import issparse

from ..gates import DecoupleGate, TimeReversalGate

_KEYWORDS = "interactions=Interactions.local(2), steps=4"
_ADJUST = "with the promise that H keeps and the steps that you need"


def advice_for(given: Any) -> str:
    """Return a sentence that names a call which works for this kind of object."""
    if isinstance(given, np.ndarray | Operator) or issparse(given):
        matrix = "H.toarray()" if issparse(given) else "H"
        return f"For a Hamiltonian H, pass SparsePauliOp.from_operator({matrix})."
    if isinstance(given, DecoupleGate | TimeReversalGate):
        return "Pass the box itself. The signal at -t is the complex conjugate of that at t."
    wrapped = f"BlackBoxEvolution(source, time=1.0, {_KEYWORDS}), {_ADJUST}."
    if isinstance(given, QuantumCircuit):
        usable = given.num_parameters == 1
    else:
        usable = callable(given) and not isinstance(given, Operation)
    if usable:
        return f"Wrap it as {wrapped}"
    return (
        f"Wrap a circuit whose one Parameter is the time, or a function of the time, as {wrapped}"
    )
