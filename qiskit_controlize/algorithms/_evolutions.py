"""Read an evolution that the user gives as a Hamiltonian, a gate or a circuit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import Gate, Operation, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from .._errors import ControlizeError
from ..gates import (
    BlackBoxEvolution,
    ControlizeGate,
    RecipeGate,
    controlled_spec,
    gate_of,
    known_spec,
    spec_of,
)
from ._advice import advice_for

Hamiltonian: TypeAlias = SparsePauliOp | SparseObservable | Pauli
AnyEvolution: TypeAlias = Hamiltonian | Gate | QuantumCircuit

_ROUNDING = 1e-13


def gate_for(evolution: Any, state_qubits: int, whole: bool, error: float) -> RecipeGate:
    """Return the evolution as our gate: controlled, unless it is a box that will run ``whole``.

    A bare Hamiltonian gets a formula that is within ``error`` at each time.
    """
    gate: RecipeGate
    if isinstance(evolution, Hamiltonian):
        gate = ControlizeGate(_evolution_under(evolution), error=error)
    elif isinstance(evolution, BlackBoxEvolution):
        gate = evolution if whole else ControlizeGate(evolution)
    elif isinstance(evolution, ControlizeGate):
        gate = evolution
    elif isinstance(evolution, Operation | QuantumCircuit) and not isinstance(
        evolution, RecipeGate
    ):
        gate = _known(evolution, state_qubits)
    else:
        raise ControlizeError(
            "evolution must be a sum of Paulis, a known evolution, a BlackBoxEvolution or a "
            f"ControlizeGate, got {type(evolution).__name__}. {advice_for(evolution)}"
        )
    if isinstance(gate, ControlizeGate):
        _check_control(gate)
    if spec_of(gate).recipe.parameters:
        raise ControlizeError(
            f"evolution has unbound parameters. Bind them, or for a time: {advice_for(evolution)}"
        )
    if gate.is_parameterized() or gate.time == 0:
        raise ControlizeError(
            f"evolution must have a numeric time other than 0, got {gate.time}. "
            "Give it the time that its steps or reps are meant for."
        )
    return gate


def _evolution_under(hamiltonian: Hamiltonian) -> PauliEvolutionGate:
    if isinstance(hamiltonian, SparsePauliOp) and hamiltonian.coeffs.dtype != object:
        # Rounding in a product of operators leaves imaginary parts, which Qiskit refuses.
        values = hamiltonian.coeffs
        if np.abs(values.imag).max() <= _ROUNDING * np.abs(values).max():
            hamiltonian = SparsePauliOp(hamiltonian.paulis, values.real)
    try:
        return PauliEvolutionGate(hamiltonian)
    except (ValueError, TypeError) as error:
        raise ControlizeError(
            f"A Hamiltonian needs real numbers as coefficients: {error}"
        ) from None


def _known(evolution: Operation | QuantumCircuit, state_qubits: int) -> RecipeGate:
    # A projector or a controlled rotation may be a part of H, so the state's width decides.
    if state_qubits < evolution.num_qubits and (spec := controlled_spec(evolution)) is not None:
        return gate_of(spec)
    spec = known_spec(evolution, False, find_controls=False)
    return gate_of(replace(spec, controls=1, ctrl_state=1))


def _check_control(gate: ControlizeGate) -> None:
    if gate.num_ctrl_qubits != 1:
        raise ControlizeError(
            f"evolution must have one control, got {gate.num_ctrl_qubits}. "
            "Pass the evolution without its controls, since the test adds its own."
        )
    _, on = spec_of(gate).recipe.multiples
    if on == 0:
        raise ControlizeError(
            "evolution must run forward, got a controlled decoupling. Pass the box itself."
        )
    if on < 0:
        raise ControlizeError(
            "evolution must run forward, got a controlled time reversal. Pass its inverse(), and "
            "take the complex conjugate of the signal."
        )
