"""The circuits of a Hadamard test, before transpiling."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Gate, Parameter, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, StatePreparation
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Statevector
from qiskit.transpiler import Target

from .._errors import ControlizeError, whole_number
from ..gates import BlackBoxEvolution, ControlizeGate, spec_of
from ..verification import instances
from ._advice import advice_for
from ._idle import START

REGISTER = "hadamard"


class Probe:
    """A controlled evolution, on qubit 0 and the system, and the state that it acts on.

    Attributes:
        hidden: The name by which ``fill_slices`` knows the slices, if they are opaque or idle.
        idle: Whether the slices are delays.
        count: The instances at each time.
    """

    def __init__(self, evolution: Gate, state: Any, count: int) -> None:
        self.gate = _controlled(evolution)
        self._preparation = _preparation(state, self.gate.num_qubits - 1)
        self.count = whole_number("instances", count)
        spec = spec_of(self.gate)
        recipe = spec.recipe
        if self.count > 1 and not recipe.random:
            remedy = "Leave instances out, and raise shots"
            if spec.legs:
                remedy += ", or pass ControlizeGate(box, ordering='shuffled')"
            raise ControlizeError(
                f"instances={count} would repeat one circuit, since the ordering is not random. "
                f"{remedy}."
            )
        self._slices = slices = recipe.hidden
        self.hidden, self.idle = slices.name if slices else None, bool(slices and slices.idle)
        # The branches of a two-sided gate move apart at twice the rate.
        off, on = recipe.multiples
        self._unit = self.gate.time * (on - off)

    def tick(self, target: Target) -> float | None:
        """Return a device's ``dt`` in the unit of an idle box, if both exist."""
        return self._slices.tick(target) if self._slices else None

    def circuits(
        self, time: float, measured: bool, rng: np.random.Generator
    ) -> list[QuantumCircuit]:
        """Return a circuit for each instance.

        The control ends with ⟨X⟩ + i⟨Y⟩ = ⟨ψ|exp(-iHt)|ψ⟩. If it is measured, the circuit's one
        parameter is the angle from X towards Y of the axis.
        """
        gate = self.gate.power(time / self._unit)
        gates = [gate] if self.count == 1 else instances(gate, self.count, seed=rng)
        return [self._around(gate, measured) for gate in gates]

    def _around(self, gate: Gate, measured: bool) -> QuantumCircuit:
        circuit = QuantumCircuit(gate.num_qubits, name="hadamard_test")
        circuit.compose(self._preparation, range(1, gate.num_qubits), inplace=True)
        if self.idle:
            circuit.barrier(label=START)
        circuit.h(0)
        circuit.append(gate, circuit.qubits)
        if self.gate.ctrl_state == 0:
            circuit.x(0)
        if measured:
            circuit.add_register(ClassicalRegister(1, REGISTER))
            circuit.rz(-Parameter("axis"), 0)
            circuit.h(0)
            circuit.measure(0, 0)
        return circuit


def _controlled(evolution: Gate) -> ControlizeGate:
    gate = evolution
    if isinstance(evolution, BlackBoxEvolution | PauliEvolutionGate):
        gate = ControlizeGate(evolution)
    if not isinstance(gate, ControlizeGate):
        raise ControlizeError(
            "evolution must be a BlackBoxEvolution, a PauliEvolutionGate or a ControlizeGate, got "
            f"{type(evolution).__name__}. {advice_for(evolution)}"
        )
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
    if gate.is_parameterized() or gate.time == 0:
        raise ControlizeError(
            f"evolution must have a numeric time other than 0, got {gate.time}. "
            "Give it the time that its steps or reps are meant for."
        )
    return gate


def _preparation(state: Any, qubits: int) -> QuantumCircuit:
    circuit = state if isinstance(state, QuantumCircuit) else _from_vector(state)
    if circuit.num_qubits != qubits:
        raise ControlizeError(
            f"state has {circuit.num_qubits} qubits, and the system has {qubits}. "
            "Give it on the system's qubits, without the control. If evolution came from "
            "control(), pass the gate from before that call, since the test adds its own control."
        )
    if circuit.num_clbits and not any(item.clbits for item in circuit.data):
        bare = QuantumCircuit(circuit.qubits)
        for item in circuit.data:
            bare.append(item)
        circuit = bare
    if circuit.num_clbits or circuit.num_parameters:
        raise ControlizeError(
            f"state has {circuit.num_clbits} classical bits and {circuit.num_parameters} unbound "
            "parameters, and may have neither. Remove its measurements and bind its parameters."
        )
    return circuit


def _from_vector(state: Any) -> QuantumCircuit:
    try:
        gate = StatePreparation(state if isinstance(state, str) else Statevector(state))
    except (QiskitError, TypeError, ValueError) as error:
        raise ControlizeError(
            "state must be a circuit, a label such as '0+1' or a normalized vector on qubits, "
            f"got {state!r:.80}: {error}"
        ) from None
    return QuantumCircuit(gate.num_qubits).compose(gate)
