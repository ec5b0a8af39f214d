"""A known eigenstate, against which an evolution is measured with no control on it."""

from __future__ import annotations

import cmath
import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from .._errors import ControlizeError, ControlizeWarning
from ..gates import gate_of
from ..known import AccurateRecipe
from ..recipes import GateSpec, Recipe
from ..synthesis import Time
from ..verification import fill_slices
from ._branching import branching
from ._eigenstate import VECTOR_QUBITS, mean_energy, return_amplitude
from ._idle import ELAPSED
from ._states import gates_of
from ._uncontrolled import BetweenLayers, KnownBetweenLayers

# The chance of leaving the reference that is put down to rounding. Its root bounds the error.
_LEAK = 1e-9
_SAME_ENERGY = 1e-6
_SAME_PHASE = 1e-3


class Reference:
    """The reference r and the state ψ of a test.

    With r where the control is 0 and ψ where it is 1, U acts on both. Undoing the preparation
    leaves ⟨r|U|r⟩* ⟨ψ|U|ψ⟩ on the control, and a phase gate takes the first factor out.

    Attributes:
        energy: The energy of r, if it is given or the evolution shows it.
        relative: Whether the phase that r gains is unknown.
        branching: The gates that prepare both.
    """

    def __init__(
        self, spec: GateSpec, state: Any, reference: Any, energy: float | None, stand_in: Any
    ) -> None:
        if energy is not None and (
            isinstance(energy, bool) or not isinstance(energy, Real) or not math.isfinite(energy)
        ):
            raise ControlizeError(f"reference_energy must be a finite real number, got {energy!r}.")
        recipe = spec.recipe
        self._gates = gates_of(reference, recipe.qubits, "reference")
        self.branching = branching(self._gates, gates_of(state, recipe.qubits, "state"))
        self.energy = None if energy is None else float(energy)
        # A formula that is chosen for an error may leave a true eigenstate by as much.
        self._most_leak = max(_LEAK, recipe.error**2 if isinstance(recipe, AccurateRecipe) else 0)
        self._drifts: dict[float, float] = {}
        self._stand_in, self._warned = stand_in, False
        self._visible = (hamiltonian := recipe.system.hamiltonian) is not None
        if self._visible:
            self.energy = mean_energy(self._gates, hamiltonian)
            scale = np.abs(getattr(hamiltonian, "coeffs", hamiltonian)).max()
            if energy is not None and abs(energy - self.energy) > _SAME_ENERGY * scale:
                raise ControlizeError(
                    f"reference_energy={energy} contradicts the evolution's own terms, which give "
                    f"the reference {self.energy:.9g}. Leave reference_energy out."
                )
        elif not recipe.stays_in_place:
            # A known circuit need not be the evolution of any H that it shows, but has a phase.
            amplitude = self._amplitude(recipe, spec.time)
            self._visible = amplitude is not None
            if amplitude is not None and energy is not None and _leak(amplitude) <= _LEAK:
                off = cmath.phase(amplitude * cmath.exp(1j * energy * spec.time))
                if abs(off) > _SAME_ENERGY:
                    raise ControlizeError(
                        f"reference_energy={energy} contradicts the circuit, which gives the "
                        f"reference {energy - off / spec.time:.9g}. Leave reference_energy out."
                    )
        self.relative = self.energy is None and not self._visible

    def test(self, spec: GateSpec, time: float) -> QuantumCircuit:
        """Return the gates that follow the control's Hadamard gate."""
        recipe, parts = spec.recipe, self.branching
        kind = BetweenLayers if recipe.stays_in_place else KnownBetweenLayers
        between = kind(recipe, spec.time, parts.layer, parts.basis)
        circuit = parts.opening.copy()
        circuit.append(gate_of(GateSpec(between, time, 1, 1)), circuit.qubits)
        circuit.compose(parts.closing, inplace=True)
        if time and (phase := self._phase(between, time)) != 0:
            circuit.rz(phase, 0)
        return circuit

    def drift(self, time: float) -> float:
        """Return how far leaving the reference can move the signal of the test for this time."""
        return self._drifts.get(time, 0.0)

    def _phase(self, recipe: Recipe, time: float) -> Time:
        """Return the phase that the reference gains, as far as it is known."""
        if self._visible:
            # The phase as built, since a qDRIFT draw, for one, does not give -Et.
            if (amplitude := self._amplitude(recipe, time)) is not None:
                if _leak(amplitude) > self._most_leak:
                    raise ControlizeError(self._not_kept(amplitude, time))
                if _leak(amplitude) > _LEAK:
                    self._drifts[time] = math.sqrt(2 - 2 * abs(amplitude))
                return cmath.phase(amplitude)
        elif not self._warned:
            amplitude = self._amplitude(recipe, time)
            if amplitude is not None and (doubt := self._doubt(amplitude, time)):
                self._warned = True
                warnings.warn(doubt, ControlizeWarning, stacklevel=2)
        if not self.energy:
            return 0.0
        idle = recipe.hidden and recipe.hidden.idle
        return -self.energy * (Parameter(ELAPSED) if idle else time)

    def _amplitude(self, recipe: Recipe, time: float) -> complex | None:
        if recipe.hidden and self._stand_in is None:
            return None
        whole = recipe.whole(time, 1, None)
        evolution = QuantumCircuit(recipe.qubits, global_phase=whole.global_phase)
        for piece in whole.items:
            evolution.compose(piece, inplace=True)
        if recipe.hidden:
            evolution = fill_slices(evolution, self._stand_in)
        return return_amplitude(self._gates, evolution)

    def _doubt(self, amplitude: complex, time: float) -> str | None:
        """Tell what a simulation of a box shows against the reference or its energy."""
        if _leak(amplitude) > _LEAK:
            return self._not_kept(amplitude, time)
        # A source may lack the identity term of the H that is meant, but hamiltonian is that H.
        if self._stand_in is None or self.energy is None:
            return None
        if abs(off := cmath.phase(amplitude * cmath.exp(1j * self.energy * time))) < _SAME_PHASE:
            return None
        return (
            f"reference_energy={self.energy:.9g} contradicts hamiltonian, and so turns the signal "
            f"by {off:.2g} radians at time {time:.3g}. Give the energy of reference under it."
        )

    def _not_kept(self, amplitude: complex, time: float) -> str:
        wide = self._gates.num_qubits > VECTOR_QUBITS
        limit = f" Beyond {VECTOR_QUBITS} qubits, a much entangled one fails this check too."
        return (
            f"The evolution as built does not keep reference: at time {time:.3g} it leaves it with "
            f"a chance of {_leak(amplitude):.2g}, which spoils the signal. Give an eigenstate of "
            "H, and in a product formula put the terms that cancel on it side by side, such as the "
            f"XX and YY of a bond.{limit * wide}"
        )


def _leak(amplitude: complex) -> float:
    return 1 - abs(amplitude) ** 2
