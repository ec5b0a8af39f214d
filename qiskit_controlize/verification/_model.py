"""What a gate does, and what it should do, in each state of its controls."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Operation, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator, Statevector

from .._errors import ControlizeError
from ..gates._box_recipe import BoxRecipe
from ..gates._planned import PlannedGate
from ..schemes import Schedule
from ..schemes._operators import level_indices
from ..synthesis._lowering import alone
from ..transpiler._find import rewrite
from ._propagation import Propagator, States

# For each kind of gate, the multiples of its time for which it evolves when off and when on.
_WANTED = {"control": (0, 1), "control_reverse": (0, -1), "decouple": (0, 0), "reverse": (-1, -1)}
_DENSE_QUBITS = 8


def checked(gate: Gate) -> PlannedGate:
    """Refuse a gate that cannot be simulated."""
    if not isinstance(gate, PlannedGate) or gate.is_parameterized():
        raise ControlizeError(
            "gate must be a ControlizeGate, DecoupleGate or TimeReversalGate with a numeric time, "
            f"got {gate!r}."
        )
    return gate


def propagator_for(gate: PlannedGate, hamiltonian: Any) -> Propagator:
    """Return the propagator of the given Hamiltonian, or else of the one that the gate shows."""
    recipe = gate._recipe
    if not isinstance(recipe, BoxRecipe):
        if hamiltonian is not None:
            raise ControlizeError("This gate knows its Hamiltonian, so leave hamiltonian out.")
        return Propagator(recipe.evolution.hamiltonian, 2, recipe.evolution.qubits)
    if (
        hamiltonian is None
        and (hamiltonian := getattr(recipe.box.source, "hamiltonian", None)) is None
    ):
        raise ControlizeError(
            "The box does not show its Hamiltonian. Pass it, or a stand-in, as hamiltonian."
        )
    return Propagator(hamiltonian, recipe.box.promise._dimension, recipe.box.sites)


class Model:
    """A gate on true d-level sites.

    With ``stand_in``, slices are exact evolutions under the propagator's Hamiltonian, up to its
    trace. Otherwise the gate's own circuit runs.
    """

    def __init__(self, gate: PlannedGate, propagator: Propagator, stand_in: bool) -> None:
        self._gate, self._propagator, self._stand_in = gate, propagator, stand_in
        self.branches = (False, True) if gate._controls else (False,)
        self._legs: list[tuple[Schedule, int, str]] = []
        self._time, recipe = gate.time, gate._recipe
        if isinstance(recipe, BoxRecipe):
            self._wanted = _WANTED[recipe.kind]
            self._levels = level_indices(recipe.box.promise._dimension, recipe.box.sites)
            designs = gate._legs()
            self._time *= designs[-1][0].stretch
            if stand_in:
                self._legs = [(leg.schedule(gate.time), leg.steps, acts) for leg, acts in designs]
        else:
            self._wanted, self._levels = (-recipe.two_sided, 1), np.arange(propagator.size)

    def ideal(self, on: bool, states: States, sign: int = 1) -> States:
        """Apply what the gate stands for, or its inverse."""
        if not (time := sign * self._wanted[on] * self._time):
            return states
        phase = 1 if self._stand_in else np.exp(-1j * time * self._propagator.identity)
        return phase * self._propagator.evolve(states, time)

    def is_exact(self, on: bool) -> bool:
        """Tell whether a branch only evolves under H, so that it needs no simulation."""
        return on and [acts for _, _, acts in self._legs] == ["off"]

    def actual(self, on: bool, states: States) -> States:
        """Apply what the gate does."""
        if not self._stand_in:
            return self._circuit(on, states)
        for schedule, steps, acts in self._legs:
            if acts in ("always", "on" if on else "off"):
                states = self._propagator.run(schedule, steps, states)
            else:
                states = self._propagator.evolve(states, float(schedule.durations.sum()))
        return states

    @cached_property
    def _matrix(self) -> States:
        blocks: dict[int, tuple[Operation, QuantumCircuit]] = {}

        def multiplied(block: Operation, qubits: Sequence[int]) -> QuantumCircuit:
            # Slices of one length are one object, so each is multiplied out once.
            if id(block) not in blocks:
                blocks[id(block)] = block, alone(UnitaryGate(Operator(block), check_input=False))
            return blocks[id(block)][1]

        definition = self._gate.definition
        return Operator(rewrite(definition, multiplied) or definition).data

    def _circuit(self, on: bool, states: States) -> States:
        gate = self._gate
        rows = self._levels << gate._controls | gate._ctrl_state ^ bool(gate._controls and not on)
        if gate.num_qubits <= _DENSE_QUBITS:
            return self._matrix[np.ix_(rows, rows)] @ states
        padded = np.zeros((states.shape[1], 1 << gate.num_qubits), dtype=np.complex128)
        padded[:, rows] = states.T
        return np.array([Statevector(v).evolve(gate.definition).data[rows] for v in padded]).T
