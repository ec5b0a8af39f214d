"""What the planner is asked: the gates of a circuit, the target and the options."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import HLSConfig

from .._errors import ControlizeError, one_of
from .._qiskit import is_clifford_t
from ..hardware import Device, Edge, FanOut, Request
from ..recipes import GateSpec, Search, Setting

FANOUTS = ("auto", "tree", "copies", "dynamic")


@dataclass(frozen=True, eq=False)
class PlanningOptions:
    """The target, and what the user and the way of transpiling allow.

    Attributes:
        fanout: The user's choice among ``FANOUTS``.
        pins: Whether the passes can keep a gate on physical qubits. Only our pass manager can.
        clean: Whether the qubits that the circuit does not use start in |0⟩.
        lay_out: The user's own layout method, which gives the layout of a circuit.
        effort: How long to search, as the optimization level.
        method: As for ``Setting``.
        counts_t: Whether the target is Clifford+T, which a given target tells by itself.
    """

    target: Target | None = None
    coupling_map: CouplingMap | None = None
    fanout: str = "auto"
    pins: bool = False
    clean: bool = True
    lay_out: Callable[[QuantumCircuit], list[int]] | None = None
    effort: int = 2
    method: HLSConfig | None = None
    counts_t: bool = False

    def __post_init__(self) -> None:
        one_of("fanout", self.fanout, FANOUTS)
        vars(self)["counts_t"] |= is_clifford_t(self.target)
        if self.needs_copies and self.device is None:
            raise ControlizeError(
                f"fanout={self.fanout!r} needs a backend with a coupling map. "
                "Without one, leave it out."
            )

    @cached_property
    def device(self) -> Device | None:
        """The device, or None where all qubits are coupled."""
        return Device.read(self.target, self.coupling_map)

    @property
    def needs_copies(self) -> bool:
        """Whether the user asked for copies of the control."""
        return self.fanout in ("copies", "dynamic")

    def setting(self, fanout: FanOut, **more: Any) -> Setting:
        """Return the setting of a wiring on this target."""
        return Setting(fanout, self.target, counts_t=self.counts_t, **more)

    def all_to_all(self, spec: GateSpec) -> Setting:
        """Return the setting of a gate where all qubits are coupled."""
        return self.setting(spec.direct.fanout, search=Search(self.effort), method=self.method)

    def must_pin(self, spec: GateSpec) -> bool:
        """Tell whether a gate is pinned whatever that costs."""
        return self.pins and (self.needs_copies or spec.recipe.stays_in_place)


@dataclass(frozen=True)
class Use:
    """A gate on some of a circuit's qubits. ``boxed`` tells that a ``box`` instruction holds it."""

    spec: GateSpec
    qubits: tuple[int, ...]
    boxed: bool = False

    @cached_property
    def request(self) -> Request:
        """What placement needs to know of it."""
        return self.spec.request(self.qubits)


@dataclass(frozen=True)
class Outline:
    """What the planner needs of a circuit.

    Attributes:
        links: The pairs of qubits that must be connected.
        idle: The qubits that nothing acts on.
        layout: The user's ``initial_layout``.
        rest: How many of the circuit's other gates act on each pair.
    """

    width: int
    uses: Sequence[Use]
    links: Collection[Edge]
    idle: Collection[int] = ()
    layout: list[int] | None = None
    rest: Mapping[Edge, int] = field(default_factory=dict)
