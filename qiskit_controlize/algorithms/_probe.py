"""The circuits of a Hadamard test, before transpiling."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Gate, Parameter, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.transpiler import Target

from .._errors import ControlizeError, whole_number
from ..gates import BlackBoxEvolution, ControlizeGate, RecipeGate, spec_of
from ..verification import instances
from ._advice import advice_for
from ._idle import START
from ._reference import Reference
from ._states import preparation_of

REGISTER = "hadamard"


class Probe:
    """An evolution, the state that it acts on, and any reference. Qubit 0 is the control.

    Attributes:
        width: The qubits of the control and the system.
        hidden: The name by which ``fill_slices`` knows the slices, if they are opaque or idle.
        idle: Whether the slices are delays.
        count: The instances at each time.
        reference: The eigenstate that takes the place of a control on the evolution, if any.
    """

    def __init__(
        self,
        evolution: Gate,
        state: Any,
        count: int,
        reference: Any = None,
        reference_energy: float | None = None,
        hamiltonian: Any = None,
    ) -> None:
        if reference is None and reference_energy is not None:
            raise ControlizeError(
                f"reference_energy={reference_energy} needs the eigenstate that has it. "
                "Give that as reference, or leave both out."
            )
        self._gate = _checked(evolution, whole=reference is not None)
        spec = spec_of(self._gate)
        recipe = spec.recipe
        self.width = recipe.qubits + 1
        self._preparation = preparation_of(state, recipe.qubits)
        self.count = whole_number("instances", count)
        if self.count > 1 and reference is not None and recipe.stays_in_place:
            raise ControlizeError(
                f"instances={count} would repeat one circuit, since with a reference a box runs "
                "whole. Leave instances out, and raise shots."
            )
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
        self.reference = None
        if reference is not None:
            self.reference = Reference(spec, state, reference, reference_energy, hamiltonian)

    def tick(self, target: Target | None) -> float | None:
        """Return a device's ``dt`` in the unit of an idle box, if both exist."""
        return self._slices.tick(target) if self._slices and target is not None else None

    def circuits(
        self, time: float, measured: bool, rng: np.random.Generator
    ) -> list[QuantumCircuit]:
        """Return a circuit for each instance.

        The control ends with ⟨X⟩ + i⟨Y⟩ = ⟨ψ|exp(-iHt)|ψ⟩. If it is measured, the parameter
        ``axis`` is the angle from X towards Y of the axis.
        """
        gate = self._gate
        if self.reference is None:
            # The branches of a two-sided gate move apart at twice the rate.
            off, on = spec_of(gate).recipe.multiples
            gate = gate.power(time / (gate.time * (on - off)))
        elif gate.time < 0:
            gate = gate.inverse()
        gates = [gate] if self.count == 1 else instances(gate, self.count, seed=rng)
        return [self._around(gate, time, measured) for gate in gates]

    def _around(self, gate: RecipeGate, time: float, measured: bool) -> QuantumCircuit:
        circuit = QuantumCircuit(self.width, name="hadamard_test")
        if self.reference is None:
            circuit.compose(self._preparation, range(1, self.width), inplace=True)
        if self.idle:
            circuit.barrier(label=START)
        circuit.h(0)
        if self.reference is None:
            circuit.append(gate, circuit.qubits)
            if spec_of(gate).ctrl_state == 0:
                circuit.x(0)
        else:
            circuit.compose(self.reference.test(spec_of(gate), time), inplace=True)
        if measured:
            circuit.add_register(ClassicalRegister(1, REGISTER))
            circuit.rz(-Parameter("axis"), 0)
            circuit.h(0)
            circuit.measure(0, 0)
        return circuit


def _checked(evolution: Gate, whole: bool) -> RecipeGate:
    """Return the evolution as our gate: controlled, unless it is a box that will run whole."""
    stays = whole and isinstance(evolution, BlackBoxEvolution)
    gate = evolution if stays else _controlled(evolution)
    if gate.is_parameterized() or gate.time == 0:
        raise ControlizeError(
            f"evolution must have a numeric time other than 0, got {gate.time}. "
            "Give it the time that its steps or reps are meant for."
        )
    return gate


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
    return gate
