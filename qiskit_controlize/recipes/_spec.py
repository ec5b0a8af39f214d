"""A gate as a plain value, which the layers below the gates can work with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from qiskit.circuit import ParameterExpression

from ..hardware import FanOut, Request
from ..synthesis import Program, Time
from ._recipe import Leg, Recipe, Search, Setting


@dataclass(frozen=True)
class GateSpec:
    """A recipe at a time, under controls that come first and are on in ``ctrl_state``."""

    recipe: Recipe
    time: Time
    controls: int = 0
    ctrl_state: int = 0

    @property
    def width(self) -> int:
        """The number of qubits."""
        return self.controls + self.recipe.qubits

    @property
    def direct(self) -> Setting:
        """The setting of the gate's own definition, in which the control reaches every qubit."""
        return Setting(FanOut.direct(self.controls, self.recipe.qubits), search=Search(effort=1))

    @property
    def legs(self) -> list[Leg]:
        """The schedules of the gate's own definition."""
        return self.recipe.legs(self.time, self.direct)

    def request(self, qubits: Sequence[int] | None = None) -> Request:
        """Return what placement needs to know of the gate, by default on its own qubits."""
        at = tuple(range(self.width) if qubits is None else qubits)
        return Request(at[: self.controls], at[self.controls :], self.recipe.load(self.time))

    def programs(self, setting: Setting) -> list[Program]:
        """Return the expansion."""
        programs = self.recipe.programs(self.time, setting) if self.time != 0 else []
        # A parameter that has no effect stays in the circuit, so that a user can still bind it.
        symbols = (self.time, *self.recipe.parameters)
        kept = [0 * each for each in symbols if isinstance(each, ParameterExpression)]
        return [*programs, Program([], "always", global_phase=sum(kept))] if kept else programs

    def controlled(self, controls: int, ctrl_state: int) -> GateSpec | None:
        """Return the gate with more controls, or None if Qiskit must add those."""
        if (recipe := self.recipe.controlled()) is None:
            return None
        state = ctrl_state | self.ctrl_state << controls
        return GateSpec(recipe, self.time, self.controls + controls, state)

    def inverse(self) -> GateSpec:
        """Return the inverse."""
        recipe, time = self.recipe.inverse(self.time)
        return replace(self, recipe=recipe, time=time)

    def power(self, exponent: float) -> GateSpec:
        """Return the gate for a multiple of the time."""
        if exponent < 0:
            return self.inverse().power(-exponent)
        return replace(self, recipe=self.recipe.power(exponent), time=self.time * exponent)
