"""What the recipes of all known evolutions share."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NoReturn, Self

from qiskit.transpiler import Target

from .. import pauli_bits
from .._circuits import alone
from .._errors import ControlizeError
from ..hardware import Load
from ..recipes import Plan, Recipe, Setting
from ..schemes import Options
from ..synthesis import Program, Time


@dataclass(frozen=True, kw_only=True)
class KnownRecipe(Recipe):
    """An evolution that is controlled exactly. ``two_sided`` runs its inverse where that is off."""

    two_sided: bool = False

    @property
    def names(self) -> tuple[str, str]:
        return "controlize", "exp(±iHt)" if self.two_sided else "ctrl exp(-iHt)"

    @property
    def multiples(self) -> tuple[int, int]:
        return -self.two_sided, 1

    @property
    def random(self) -> bool:
        return False

    def redrawn(self, seed: int) -> Recipe:
        return self

    def with_steps(self, steps: int) -> NoReturn:
        raise ControlizeError("A known Hamiltonian has no steps to calibrate. Wrap it in a box.")

    def controlled(self, options: Options | None = None) -> Self | None:
        return None if self.two_sided else self

    def whole(self, time: float, multiple: float, target: Target | None) -> Program:
        return Program([alone(self.power(multiple).operation(time * multiple))], "always")

    def plan(self, time: Time, setting: Setting) -> Plan:
        programs = self.programs(time, setting) if time != 0 else []
        layers = [layer for program in programs for layer in program.layers]
        ways = dict.fromkeys(program.construction for program in programs if program.construction)
        return Plan(
            scheme=f"known evolution: {', and '.join(ways) or 'the identity'}",
            layers=len(layers),
            controlled_paulis=sum(map(pauli_bits.weight, layers)),
            error_bound=0.0,
            exact=True,
        )


def dense_load(qubits: Iterable[int]) -> Load:
    """Return the load of a circuit that joins any two of these qubits."""
    return Load(Counter(itertools.combinations(sorted(qubits), 2)), 0)
