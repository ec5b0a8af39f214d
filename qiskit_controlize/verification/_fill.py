"""Fill opaque and idle slices with a hidden Hamiltonian."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from qiskit.circuit import (
    CircuitInstruction,
    Gate,
    Instruction,
    ParameterExpression,
    QuantumCircuit,
)
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import Target
from scipy.linalg import expm

from .._circuits import alone, rewrite
from .._errors import ControlizeError
from .._qiskit import append_unchecked
from ..formulas import Evolution, to_rotations
from ..recipes import IDLE_LABEL
from ..recognition import is_ours
from ..schemes import fewest_repetitions, hermitian_matrix
from ..synthesis import Lowering, Time
from ._always_on import fill_throughout, timed_target

_EXACT_QUBITS = 8
_SLICE_ERROR = 1e-5
# A fourth-order step costs five of second order.
_STAGES = 5


def fill_slices(
    circuit: QuantumCircuit,
    hamiltonian: Any,
    *,
    name: str | None = None,
    during_gates: BackendV2 | Target | None = None,
) -> QuantumCircuit:
    """Return a copy of a circuit in which a hidden Hamiltonian acts in each opaque or idle slice.

    The result runs on Aer as it is. An idle slice keeps its delays, so a noise model still relaxes
    the qubits. By default the Hamiltonian acts in the slices alone, which hides the bias that an
    idle box has on a device.

    Args:
        circuit: A circuit with opaque or idle boxes, usually transpiled.
        hamiltonian: H on the box's qubits in their order, in radians per unit of the box's time.
            An operator or a matrix is exponentiated exactly, or on more than 8 qubits to within
            1e-5 a slice. A ``PauliEvolutionGate`` runs its own formula once a slice, and a
            function from a time to an instruction is called.
        name: Fill only the opaque box of this name, or with ``"idle"`` only idle boxes.
        during_gates: The backend that a circuit with an idle box is transpiled for. H then acts on
            the box's qubits from the start of the circuit to its final measurements. Gates are
            scheduled as late as possible by the backend's durations, and each acts at the middle of
            its time.

    Example:
        >>> from qiskit_controlize import BlackBoxEvolution
        >>> circuit = QuantumCircuit(3).compose(BlackBoxEvolution.idle(2, 3200, steps=1).control())
        >>> fill_slices(circuit, SparsePauliOp("ZZ", 1e-4)).count_ops()["unitary"]
        31
    """
    evolution, kinds = cache(_evolution(hamiltonian)), set()

    def content(kind: str, time: Time, width: int) -> QuantumCircuit:
        if isinstance(time, ParameterExpression) and time.parameters:
            raise ControlizeError(f"The slices' time {time} is unbound. Bind it before filling.")
        kinds.add(kind)
        if (filling := evolution(float(time))).num_qubits != width:
            raise ControlizeError(
                f"hamiltonian acts on {filling.num_qubits} qubits, and the slices of {kind!r} on "
                f"{width}. Give it on the box's own qubits."
            )
        return filling

    if during_gates is not None:
        if name not in (None, "idle"):
            raise ControlizeError(
                f"during_gates is for idle boxes, since the time of the opaque box {name!r} has no "
                "unit. Leave it out."
            )
        return fill_throughout(circuit, partial(content, "idle"), timed_target(during_gates))

    def fill(operation: Any, qubits: Any) -> QuantumCircuit | None:
        label = getattr(operation, "label", None) or ""
        if operation.name == "barrier" and label.startswith(IDLE_LABEL) and name in (None, "idle"):
            filled = QuantumCircuit(len(qubits))
            filled.barrier()
            return filled.compose(content("idle", label.removeprefix(IDLE_LABEL), len(qubits)))
        if not is_ours(operation) and type(operation) not in (Gate, Instruction):
            return None
        if operation.definition is not None:
            return rewrite(operation.definition, fill)
        if len(operation.params) == 1 and name in (None, operation.name):
            return content(operation.name, operation.params[0], len(qubits))
        return None

    result = rewrite(circuit, fill)
    if len(kinds) > 1:
        raise ControlizeError(f"The circuit holds slices of {sorted(kinds)}: choose one with name.")
    if result is None and name is not None:
        raise ControlizeError(f"The circuit holds no slices named {name!r}. Give the box's name.")
    return circuit.copy() if result is None else result


def _evolution(hamiltonian: Any) -> Callable[[float], QuantumCircuit]:
    """Return the function that gives a slice."""
    qubits: Any = getattr(hamiltonian, "num_qubits", None)
    if isinstance(hamiltonian, SparsePauliOp | SparseObservable) and qubits > _EXACT_QUBITS:
        return partial(_by_formula, Evolution(PauliEvolutionGate(hamiltonian)))
    if isinstance(hamiltonian, PauliEvolutionGate):
        operator, synthesis = hamiltonian.operator, hamiltonian.synthesis
        return lambda time: _as_matrices(PauliEvolutionGate(operator, time, "", synthesis))
    if callable(hamiltonian) and not isinstance(qubits, int):
        return lambda time: _as_matrices(hamiltonian(time))
    qubits = qubits or (*np.shape(hamiltonian), 2)[0].bit_length() - 1
    matrix = hermitian_matrix(hamiltonian, 2, qubits).toarray()
    return lambda time: alone(UnitaryGate(expm(-1j * time * matrix)))


def _by_formula(evolution: Evolution, time: float) -> QuantumCircuit:
    """Return a slice by a formula that is fine enough, since one slice may be the whole time."""
    order, reps = 2, 1
    if not evolution.one_basis:
        if not evolution.spellable:
            raise ControlizeError(
                "hamiltonian has projectors too wide to bound a formula's error. Give a "
                "PauliEvolutionGate with the synthesis that you want."
            )
        terms = to_rotations(evolution.ordered_terms())
        needed = partial(fewest_repetitions, terms, time, _SLICE_ERROR, quick=True)
        if (reps := needed(2)) > _STAGES and _STAGES * (fewer := needed(4)) < reps:
            order, reps = 4, fewer
    return _as_matrices(evolution.by_suzuki(order, reps).at(time))


def _as_matrices(operation: Any) -> QuantumCircuit:
    """Spell an operation in ``unitary`` gates, which every Aer simulator runs without noise."""
    lowered = Lowering(unitaries=True)(QuantumCircuit(operation.num_qubits).compose(operation))
    result = lowered.copy_empty_like()
    for instruction in lowered.data:
        if instruction.is_standard_gate() and instruction.qubits:
            instruction = CircuitInstruction(UnitaryGate(instruction.matrix), instruction.qubits)
        append_unchecked(result, instruction)
    return result
