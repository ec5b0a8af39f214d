"""Bound how far the evolution as built can move a signal, and name the setting that would help."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit.circuit.library import PauliEvolutionGate
from qiskit.transpiler import Target

from .._errors import ControlizeError
from ..boxes import Box, BoxRecipe
from ..formulas import Evolution
from ..gates import PlannedGate, gate_of
from ..known import CircuitRecipe, FormulaRecipe, MatrixRecipe, repeated_error
from ..recipes import GateSpec
from ..schemes import scaled_count
from ._simulated import simulated_error

# A signal this close to the true one leaves phase estimation most of its margin.
HARMLESS = 0.1
# The ``error`` that keeps a signal so close, even where both branches err.
ADVISED_ERROR = HARMLESS / 2
_FARTHEST = 2.0


@dataclass(frozen=True)
class Accuracy:
    """What is known of an evolution's own error in a Hadamard test.

    Attributes:
        whole: Whether it runs with no control, against a reference.
        averaged: Whether several draws are averaged.
        target: The device that the tests are for.
        stand_in: What a simulator puts in the slices of an opaque or idle box.
        covered: Whether that is as bounds assume: as described, and acting in the slices alone.
        thorough: Whether a bound above ``HARMLESS`` is worth seconds to tighten.
    """

    spec: GateSpec
    whole: bool
    averaged: bool
    target: Target
    stand_in: Any
    covered: bool
    thorough: bool

    def bounds(
        self, times: Sequence[float], layouts: Sequence[list[int] | None]
    ) -> list[float] | None:
        """Bound the signal's shift at each time asked for, or return None if there is no bound."""
        recipe = self.spec.recipe
        if isinstance(recipe, MatrixRecipe) or self._repeats_circuit(times):
            return [0.0] * len(times)
        found = []
        for time, layout in zip(times, layouts, strict=True):
            if (bound := self._bound(time, layout) if time else 0.0) is None:
                return None
            found.append(min(bound, _FARTHEST))
        return found

    @property
    def remedy(self) -> str:
        """The setting that makes the error harmless."""
        recipe, error = self.spec.recipe, f"error={ADVISED_ERROR}"
        if isinstance(recipe, CircuitRecipe):
            return (
                "Pass the Hamiltonian itself, or for the circuit's own eigenphase an energy_range "
                f"no wider than {4 * math.pi / 3 / (circuit_period(self.spec) or 1):.3g}."
            )
        if not isinstance(recipe, BoxRecipe):
            return f"Pass H itself, or ControlizeGate(PauliEvolutionGate(H, t), {error})."
        if isinstance(self.stand_in, PauliEvolutionGate):
            return "Give hamiltonian as an operator, or with more reps."
        if self.whole:
            return "Pass the Hamiltonian itself, or give the box's source more reps."
        return f"Give {error} in place of the present steps or error."

    def hides_trotter_error(self, times: Sequence[float]) -> bool:
        """Tell whether a circuit stands for itself, although it holds a coarse formula."""
        recipe = self.spec.recipe
        if not (
            isinstance(recipe, CircuitRecipe)
            and recipe.trotterized
            and self._repeats_circuit(times)
        ):
            return False
        bound = self._bound(max(times), None) if recipe.is_formula else None
        return bound is None or bound > HARMLESS

    def _repeats_circuit(self, times: Sequence[float]) -> bool:
        """Tell whether a circuit only runs a whole number of times, and so stands for itself."""
        period = circuit_period(self.spec, self.whole)
        return period is not None and all(
            math.isclose(time / period, round(time / period)) for time in times
        )

    def _bound(self, time: float, layout: list[int] | None) -> float | None:
        recipe = self.spec.recipe
        if not self.covered:
            return None
        if isinstance(self.stand_in, PauliEvolutionGate):
            # Its formula runs once in each slice, however long that is.
            filling = FormulaRecipe(Evolution(self.stand_in))
            return filling.formula_error(time, quick=not self.thorough) if self.whole else None
        if isinstance(recipe, BoxRecipe) and not self.whole:
            return self._of_scheme(self.spec.power(time / self.spec.time), recipe.box, layout)
        bound = self._of_formula(time, quick=True)
        if self.thorough and bound is not None and bound > HARMLESS:
            return self._of_formula(time, quick=False)
        return bound

    def _of_formula(self, time: float, quick: bool) -> float | None:
        recipe = self.spec.recipe
        if isinstance(recipe, BoxRecipe):
            box = recipe.box
            if box.visible is None or box.visible.strength is None:
                return 0.0 if box.bounded else None
            calls = scaled_count(1, time / self.spec.time)
            return repeated_error(box.visible.strength.formula, recipe.qubits, calls, time, quick)
        sides = _sides(self.spec, self.whole)
        spec = self.spec.power(time / (sides * self.spec.time))
        if recipe.random and self.averaged:
            return None
        if isinstance(circuit := spec.recipe, CircuitRecipe):
            rotations = [r for part in circuit.parts if isinstance(part, tuple) for r in part]
            bound = repeated_error(rotations, circuit.qubits, circuit.repeats, spec.time, quick)
            return sides * bound
        found = spec.recipe.formula_error(spec.time, quick=quick)
        return None if found is None else sides * found

    def _of_scheme(self, spec: GateSpec, box: Box, layout: list[int] | None) -> float | None:
        gate = gate_of(replace(spec, ctrl_state=1))
        assert isinstance(gate, PlannedGate)
        device = self.target.build_coupling_map() is not None
        if box.promise.kind == "device" and layout is not None and not device:
            return None
        try:
            plan = gate.plan(self.target, initial_layout=layout if device else None)
        except ControlizeError:  # the user's pass manager builds what ours would not
            return None
        if (bound := plan.error_bound) is None:
            return None
        if plan.error_norm == "diamond":
            return bound if self.averaged else None
        # Where the control is on, the slices alone run, and they err only if they are formulas.
        strength = box.visible and box.visible.strength
        branches = 2 if strength and strength.formula else 1
        as_defined = layout is None and not self.averaged
        if self.thorough and branches * bound > HARMLESS and as_defined:
            measured = simulated_error(gate, box, plan.calls, self.stand_in)
            bound = bound if measured is None else measured
        return branches * bound


def circuit_period(spec: GateSpec, whole: bool = False) -> float | None:
    """Return the time in which a test runs a circuit once, or None for any other evolution."""
    if not isinstance(spec.recipe, CircuitRecipe):
        return None
    return float(_sides(spec, whole) * abs(spec.time) / spec.recipe.repeats)


def _sides(spec: GateSpec, whole: bool) -> int:
    """Count the branches of a known evolution that share the time between them."""
    off, on = spec.recipe.multiples
    return 1 if whole else on - off
