"""The expansion of a controlled ``PauliEvolutionGate`` that is given an ``error``."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

from qiskit.circuit import Gate, ParameterExpression
from qiskit.transpiler import Target

from .._errors import ControlizeError
from ..formulas import Evolution, Formula, Rotation, to_rotations
from ..hardware import Load
from ..recipes import Plan, Setting, System
from ..synthesis import Program, Time
from ._base import KnownRecipe
from ._formula_choice import Choice, cheapest_formula
from ._formula_recipe import FormulaRecipe

# Built formulas are large, and a sweep over times passes through many.
_KEPT_FORMULAS = 16


@dataclass(frozen=True)
class AccurateRecipe(KnownRecipe):
    """exp(-iHt) to within ``error`` at any time, by a formula that is chosen for that time."""

    evolution: Evolution
    error: float
    inverted: bool = False
    _choices: dict[float, Choice] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )
    _formulas: dict[tuple[int, int], FormulaRecipe] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    def __post_init__(self) -> None:
        if not (self.evolution.spellable or self.evolution.one_basis):
            raise ControlizeError(
                f"error={self.error} needs the terms as Paulis, and their projectors would make "
                "too many. Leave error out, and set the accuracy through the gate's synthesis."
            )

    @property
    def qubits(self) -> int:
        return self.evolution.qubits

    @property
    def system(self) -> System:
        return System(self.evolution.hamiltonian, self.qubits)

    @cached_property
    def _terms(self) -> list[Rotation]:
        """The terms in the order in which they run, or none if they all commute."""
        if self.evolution.one_basis:
            return []
        formula = Formula(to_rotations(self.evolution.ordered_terms()), self.qubits)
        return formula.rotations if any(map(len, formula.clashes)) else []

    def _choice(self, time: Time) -> Choice:
        if not self._terms or time == 0:
            return Choice(1, 1, 0.0)
        if isinstance(time, ParameterExpression):
            raise ControlizeError(
                f"error={self.error} needs a number as the time, got {time}. Bind it before "
                "transpiling, or leave error out and give the gate a synthesis."
            )
        if time not in self._choices:
            forward = -time if self.inverted else time
            self._choices[time] = cheapest_formula(self._terms, self.qubits, forward, self.error)
        return self._choices[time]

    def _at(self, time: Time) -> FormulaRecipe:
        key = self._choice(time)[:2]
        if (found := self._formulas.get(key)) is None:
            if len(self._formulas) >= _KEPT_FORMULAS:
                self._formulas.clear()
            self._formulas[key] = found = FormulaRecipe(
                self.evolution.by_suzuki(*key), inverted=self.inverted, two_sided=self.two_sided
            )
        return found

    def formula_error(self, time: Time, *, quick: bool = True) -> float:
        return self._choice(time).bound

    def inverse(self, time: Time) -> tuple[AccurateRecipe, Time]:
        return replace(self, inverted=not self.inverted), -time

    def power(self, exponent: float) -> AccurateRecipe:
        return self

    def structure(self, time: Time) -> Hashable:
        return self._at(time).structure(time)

    def operation(self, time: Time) -> Gate | None:
        waiting = self._terms and isinstance(time, ParameterExpression)
        return None if waiting else self._at(time).operation(time)

    def load(self, time: Time) -> Load:
        return self._at(time).load(time)

    def programs(self, time: Time, setting: Setting) -> list[Program]:
        return self._at(time).programs(time, setting)

    def whole(self, time: float, multiple: float, target: Target | None) -> Program:
        return self._at(time * multiple).whole(time * multiple, 1, target)

    def plan(self, time: Time, setting: Setting) -> Plan:
        plan = self._at(time).plan(time, setting)
        note = f"The formula is chosen for error={self.error:g}, in place of the gate's synthesis."
        return replace(plan, notes=(*plan.notes, note))
