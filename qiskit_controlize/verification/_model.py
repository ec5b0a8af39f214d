"""What a gate does, and what it should do, in each state of its controls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Operation, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator, Statevector

from .._circuits import alone, rewrite
from .._errors import ControlizeError
from ..gates import PlannedGate, RecipeGate, spec_of
from ..schemes import level_indices
from ._drives import DrivenSchedule, Drives
from ._propagation import Propagator, States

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
    spec = spec_of(gate)
    system = spec.recipe.system
    if hamiltonian is not None and not spec.legs:
        raise ControlizeError("This gate knows its Hamiltonian, so leave hamiltonian out.")
    if hamiltonian is None and (hamiltonian := system.hamiltonian) is None:
        raise ControlizeError(
            "The box's Hamiltonian is hidden. Pass it, or a stand-in, as hamiltonian."
        )
    return Propagator(hamiltonian, system.dimension, system.sites)


class Model:
    """A gate on true d-level sites.

    With ``stand_in``, slices are exact evolutions under the propagator's Hamiltonian, up to its
    trace. So they are if ``drives`` take time. Otherwise the gate's own circuit runs.
    """

    def __init__(
        self, gate: RecipeGate, propagator: Propagator, stand_in: bool, drives: Drives
    ) -> None:
        stand_in = stand_in or drives.share > 0
        self._gate, self._propagator, self._stand_in = gate, propagator, stand_in
        self._spec = spec = spec_of(gate)
        self.branches = (False, True) if spec.controls else (False,)
        legs, system = spec.legs, spec.recipe.system
        if drives.share and not legs:
            raise ControlizeError(
                "pulse_share is the time in the layers of a box's scheme, and a known Hamiltonian "
                "has no slices between layers. Wrap it in a box, or leave pulse_share out."
            )
        self._time = gate.time * (legs[-1].design.stretch if legs else 1)
        self._wanted = spec.recipe.multiples
        self._levels = level_indices(system.dimension, system.sites)
        self._legs: list[tuple[Callable[[States], States], float, str]] = []
        for design, acts in legs if stand_in else ():
            schedule, steps = design.schedule(gate.time), design.steps
            run: Callable[[States], States] = partial(propagator.run, schedule, steps)
            if drives.share:
                run = DrivenSchedule(schedule, steps, design.task.reverse, drives, propagator)
            self._legs.append((run, float(schedule.durations.sum()), acts))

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
        for run, time, acts in self._legs:
            if acts in ("always", "on" if on else "off"):
                states = run(states)
            else:
                states = self._propagator.evolve(states, time)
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
        gate, spec = self._gate, self._spec
        rows = self._levels << spec.controls | spec.ctrl_state ^ bool(spec.controls and not on)
        if gate.num_qubits <= _DENSE_QUBITS:
            return self._matrix[np.ix_(rows, rows)] @ states
        padded = np.zeros((states.shape[1], 1 << gate.num_qubits), dtype=np.complex128)
        padded[:, rows] = states.T
        return np.array([Statevector(v).evolve(gate.definition).data[rows] for v in padded]).T
