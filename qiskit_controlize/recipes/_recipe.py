"""What a gate stands for, apart from its time and its controls."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import rustworkx as rx
from qiskit.circuit import Instruction, Parameter, QuantumCircuit
from qiskit.transpiler import Target
from qiskit.transpiler.passes import HLSConfig

from ..hardware import Device, Edge, FanOut, Load
from ..schemes import Design, Options
from ..synthesis import Acts, Program, Time
from ._hidden import HiddenSlices
from ._plan import Plan

# The names by which Qiskit's plugins and stored circuits know our gates.
GATE_NAMES = ("black_box", "controlize", "decouple", "time_reversal")


@dataclass(frozen=True)
class Search:
    """Leave to search for a circuit in which the control takes part like any other qubit.

    Attributes:
        effort: From 0 to 3, as the optimization level.
        device: The device whose live edges the circuit must keep to, if there is one.
        layout: The physical qubit of each of the gate's qubits, unless the search may choose.
        seating: The two-qubit gates that it takes to bring the qubits to the seats that it finds.
    """

    effort: int
    device: Device | None = None
    layout: tuple[int, ...] | None = None
    seating: float = field(default=0.0, compare=False)

    @property
    def graph(self) -> rx.PyGraph | None:
        """The live edges, or None where every pair has one."""
        if self.device is None or len(self.device.costs) == math.comb(self.device.size, 2):
            return None
        return self.device.graph


@dataclass(frozen=True)
class Setting:
    """What an expansion may take into account.

    Attributes:
        fanout: The wiring, which sets the cost of a layer.
        target: The device's timing.
        coupled: The pairs of system qubits that the device couples, if they are known.
        unplaced: Whether there is a device, but Qiskit has yet to choose the qubits.
        reorder: Whether rows may be reordered for the fan-out, which changes the error term.
        constructions: The constructions to use, if they have been chosen already.
        price: Judges a candidate circuit. By default its two-qubit gates are counted.
        search: How to search for a Pauli network, if at all.
        method: The user's config, if it names a network method, which then competes too.
        counts_t: Whether the target is Clifford+T, where rotations outweigh all other gates.
    """

    fanout: FanOut
    target: Target | None = None
    coupled: Sequence[Edge] | None = None
    unplaced: bool = False
    reorder: bool = False
    constructions: frozenset[str] = frozenset()
    price: Callable[[QuantumCircuit], float] | None = None
    search: Search | None = None
    method: HLSConfig | None = None
    counts_t: bool = False


@dataclass(frozen=True)
class System:
    """H as an operator or a matrix, or None if it is hidden, and the sites that it acts on."""

    hamiltonian: Any
    sites: int
    dimension: int = 2


class Leg(NamedTuple):
    """The design of one schedule, and the branch in which its frames act."""

    design: Design
    acts: Acts


class Recipe(ABC):
    """The interface of boxes and known evolutions. Recipes are immutable, and equal by content."""

    # Whether each piece must be built as it is and on the same qubits, and not priced as gates.
    stays_in_place: ClassVar[bool] = False

    @property
    @abstractmethod
    def qubits(self) -> int:
        """The width of the system."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, str]:
        """The name of the gate, and its default label."""

    @property
    @abstractmethod
    def multiples(self) -> tuple[int, int]:
        """The multiples of the time for which H should act where the controls are off, and on."""

    @property
    @abstractmethod
    def system(self) -> System:
        """What evolves."""

    @property
    @abstractmethod
    def random(self) -> bool:
        """Whether the expansion is a draw."""

    @property
    def hidden(self) -> HiddenSlices | None:
        """The slices that only a device can run, if there are any."""
        return None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The unbound parameters besides the time."""
        return ()

    def bound(self, values: Sequence[Any]) -> Recipe:
        """Return the recipe with a value in place of each of its ``parameters``."""
        return self

    def operation(self, time: Time) -> Instruction | None:
        """Return the uncontrolled evolution as built, if it is known and may join neighbours."""
        return None

    def formula_error(self, time: Time, *, quick: bool = True) -> float | None:
        """Bound how far a known evolution, as built, is from exp(-iHt), or return None.

        It is no part of ``plan``, which transpiling calls. Without ``quick`` it can take seconds.
        """
        return None

    def check_time(self, time: float) -> float:
        """Return a time, or refuse it."""
        return time

    @abstractmethod
    def redrawn(self, seed: int) -> Recipe:
        """Return the recipe of another draw."""

    @abstractmethod
    def with_steps(self, steps: int) -> Recipe:
        """Return the recipe with this many steps, or refuse if it has none."""

    @abstractmethod
    def controlled(self, options: Options | None = None) -> Recipe | None:
        """Return the recipe under a further control, or None if Qiskit must add that."""

    @abstractmethod
    def inverse(self, time: Time) -> tuple[Recipe, Time]:
        """Return the recipe and the time of the inverse."""

    @abstractmethod
    def power(self, exponent: float) -> Recipe:
        """Return the recipe for a positive multiple of the time, with no longer steps."""

    @abstractmethod
    def structure(self, time: Time) -> Hashable:
        """Return a key that is equal for recipes which the same choices serve."""

    @abstractmethod
    def load(self, time: Time) -> Load:
        """Return the rough size of the expansion."""

    @abstractmethod
    def programs(self, time: Time, setting: Setting) -> list[Program]:
        """Return the expansion, for a time other than 0."""

    @abstractmethod
    def whole(self, time: float, multiple: float, target: Target | None) -> Program:
        """Return the evolution for ``multiple * time``, as pieces on the system alone.

        It has no control and no layers. A product formula takes no longer steps than at ``time``.
        """

    @abstractmethod
    def plan(self, time: Time, setting: Setting) -> Plan:
        """Describe the expansion."""

    def legs(self, time: Time, setting: Setting) -> list[Leg]:
        """Return the schedules that the expansion follows, if it is made of slices."""
        return []
