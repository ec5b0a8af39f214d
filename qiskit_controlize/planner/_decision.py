"""What the planner answers. ``plan()`` reports it, and the passes carry it out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..hardware import Device, Edge
from ..recipes import GateSpec, Setting
from ..synthesis import Program, controlled_layers


@dataclass(frozen=True)
class GateDecision:
    """How one gate is built.

    Attributes:
        setting: Its wiring: on physical qubits if it is pinned on a device, and else on its own.
        pinned: Whether it is kept from Qiskit's routing and optimization.
        known_price: The price, if a gate of the same structure has shown it.
        homes: Where its qubits are before and after it, if they are swapped to those of its wiring.
    """

    spec: GateSpec
    setting: Setting
    pinned: bool = False
    known_price: float | None = None
    homes: tuple[int, ...] | None = None

    @cached_property
    def programs(self) -> list[Program]:
        """The expansion."""
        return self.spec.programs(self.setting)

    @property
    def price(self) -> float:
        """The estimated two-qubit gates."""
        return self.known_price or sum(program.price for program in self.programs)

    @property
    def shape(self) -> Sequence[Edge] | None:
        """The pairs of its own qubits that it couples, if it was built to need no routing."""
        return self.programs[0].shape if self.programs else None

    @property
    def layer_time_ratio(self) -> float | None:
        """The estimated time in layers over the time in delays, if there are any."""
        fanout, programs = self.setting.fanout, self.programs
        if fanout.device is None or not (wait := sum(program.wait for program in programs)):
            return None
        layers = sum(len(program.layers) for program in programs)
        return fanout.seconds(controlled_layers(programs), layers) / wait

    @property
    def settled(self) -> Setting:
        """The setting with the choice of construction made."""
        chosen = frozenset(program.construction for program in self.programs) - {""}
        return replace(self.setting, constructions=chosen)

    def applied_to(self, spec: GateSpec) -> GateDecision:
        """Return the same choices for a gate of the same structure."""
        if spec == self.spec:
            return self
        return GateDecision(spec, self.settled, self.pinned, self.price)


@dataclass(frozen=True)
class Decision:
    """How a circuit is built.

    Attributes:
        gates: A decision for each of the outline's gates.
        device: The device with the edges that may be used, if a gate is pinned on one.
        layout: The physical qubit of each qubit, unless that is left to Qiskit.
        avoid_dead: Whether Qiskit's layout and routing can do without the dead edges.
    """

    gates: list[GateDecision]
    device: Device | None = None
    layout: list[int] | None = None
    avoid_dead: bool = False

    @property
    def pinned(self) -> bool:
        """Whether any gate is pinned."""
        return any(gate.pinned for gate in self.gates)
