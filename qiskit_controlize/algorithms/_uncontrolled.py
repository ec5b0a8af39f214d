"""The recipe of an uncontrolled evolution between two controlled Pauli layers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NoReturn

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from .. import pauli_bits
from .._errors import ControlizeError
from ..hardware import Load
from ..recipes import HiddenSlices, Plan, Recipe, Setting, System
from ..synthesis import Layer, Lowering, Program, Time, assemble, fuse, two_qubit_cost

_PRICED_STEPS = 4


@dataclass(frozen=True)
class BetweenLayers(Recipe):
    """Lets the planner place the evolution and both layers as one gate, which nothing rounds.

    Attributes:
        inner: The evolution.
        step: The time that ``inner`` is meant for.
        layer: The Pauli that acts where the control is on.
        basis: One-qubit gates that come before the evolution, and are undone after it.
    """

    inner: Recipe
    step: float
    layer: pauli_bits.PauliBits
    basis: QuantumCircuit

    stays_in_place = True

    @property
    def qubits(self) -> int:
        return self.inner.qubits

    @property
    def names(self) -> tuple[str, str]:
        return "controlize", "exp(-iHt) between layers"

    @property
    def multiples(self) -> tuple[int, int]:
        return 1, 1

    @property
    def system(self) -> System:
        return self.inner.system

    @property
    def random(self) -> bool:
        return False

    @property
    def hidden(self) -> HiddenSlices | None:
        return self.inner.hidden

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise ControlizeError("This gate is a part of one Hadamard test, and cannot be changed.")

    redrawn = with_steps = controlled = inverse = power = _refuse

    def structure(self, time: Time) -> Hashable:
        return id(self), time

    def load(self, time: Time) -> Load:
        return Load(self.inner.load(self.step).edges, 2 if self.layer else 0)

    def whole(self, time: float, multiple: float, target: Target | None) -> Program:
        return self.inner.whole(self.step, multiple * time / self.step, target)

    def programs(self, time: Time, setting: Setting) -> list[Program]:
        whole, layer = self.whole(time, 1, setting.target), Layer(self.layer)
        # One piece, so that its parts fuse, and routing brings the qubits home only once.
        piece = self.basis.copy()
        for part in (*whole.items, self.basis.inverse()):
            piece.compose(part, inplace=True)
        return [replace(whole, items=[layer, piece, layer], acts="on")]

    def plan(self, time: Time, setting: Setting) -> Plan:
        return Plan(
            scheme="the whole evolution between two layers",
            layers=2 if self.layer else 0,
            controlled_paulis=2 * pauli_bits.weight(self.layer),
            error_bound=0.0,
            exact=True,
        )


class KnownBetweenLayers(BetweenLayers):
    """The same for a known evolution, which the planner leaves to a router if that is cheaper."""

    stays_in_place = False

    def programs(self, time: Time, setting: Setting) -> list[Program]:
        (program,) = start = super().programs(time, setting)
        fanout = replace(setting.fanout, dynamic=False)
        if fanout.device is not None or setting.price is not None:
            if time > _PRICED_STEPS * self.step:
                start = super().programs(_PRICED_STEPS * self.step, setting)
            built = assemble(start, fanout, 1, fanout.device.size if fanout.device else None)
            program.price = (setting.price or two_qubit_cost)(fuse(Lowering()(built))[0])
        return [program]
