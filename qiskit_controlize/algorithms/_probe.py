"""The circuits of a Hadamard test, before transpiling."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Parameter, QuantumCircuit
from qiskit.transpiler import Target

from .._errors import ControlizeError, whole_number
from ..boxes import BoxRecipe
from ..gates import RecipeGate, spec_of
from ..verification import instances
from ._evolutions import AnyEvolution, gate_for
from ._idle import START
from ._reference import Reference
from ._stand_in import fits_box, on_qubits
from ._states import preparation_of, qubits_of

REGISTER = "hadamard"
# What a bare Hamiltonian's formula may err by, where no shots or precision say more.
FORMULA_ERROR = 1e-3


class Probe:
    """An evolution, the state that it acts on, and any reference. Qubit 0 is the control.

    ``error`` is what a bare Hamiltonian's formula may have at each time.

    Attributes:
        spec: The evolution.
        width: The qubits of the control and the system.
        hidden: The name by which ``fill_slices`` knows the slices, if they are opaque or idle.
        idle: Whether the slices are delays.
        hamiltonian: What a simulator puts in those slices, if anything.
        as_described: Whether that keeps the box's promise and norms, as far as can be seen.
        count: The instances at each time.
        reference: The eigenstate that takes the place of a control on the evolution, if any.
    """

    def __init__(
        self,
        evolution: AnyEvolution,
        state: Any,
        count: int,
        reference: Any = None,
        reference_energy: float | None = None,
        hamiltonian: Any = None,
        error: float = FORMULA_ERROR,
    ) -> None:
        if reference is None and reference_energy is not None:
            raise ControlizeError(
                f"reference_energy={reference_energy} needs the eigenstate that has it. "
                "Give that as reference, or leave both out."
            )
        self._gate = gate_for(evolution, qubits_of(state), reference is not None, error)
        self.spec = spec = spec_of(self._gate)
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
        self.hamiltonian, self.as_described = hamiltonian, True
        if isinstance(recipe, BoxRecipe) and slices and hamiltonian is not None:
            self.hamiltonian = hamiltonian = on_qubits(hamiltonian, recipe.box)
            self.as_described = fits_box(hamiltonian, recipe.box, reference is not None)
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
