"""What our passes know of the transpiling around them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import CouplingMap, Layout, PassManagerConfig
from qiskit.transpiler.passes import HLSConfig

from .._errors import ControlizeError
from ..hardware import coupling_of
from ..planner import PlanningOptions
from ..recognition import Recognizer
from ..synthesis import Lowering, Preferences


@dataclass(frozen=True, eq=False)
class Context:
    """The options that the planner goes by, and those that decide how its result is protected.

    Attributes:
        level: The optimization level that follows, or None if that is unknown.
        translation: The translation method that follows, or None if that is unknown.
        approximate: Whether later passes may approximate.
    """

    planning: PlanningOptions
    initial_layout: Layout | Sequence[int] | None = None
    level: int | None = None
    hls_config: HLSConfig | None = None
    translation: str | None = None
    approximate: bool = False
    seed: int | None = None

    @classmethod
    def of(cls, config: PassManagerConfig, level: int, **planning: Any) -> Context:
        """Read the options that Qiskit has parsed."""
        return cls(
            PlanningOptions(
                config.target,
                config.coupling_map,
                clean=config.qubits_initially_zero,
                effort=level,
                method=Preferences(config.hls_config).network_config(),
                **planning,
            ),
            config.initial_layout,
            level,
            config.hls_config,
            config.translation_method or "default",
            config.approximation_degree != 1,
            config.seed_transpiler,
        )

    @cached_property
    def preferences(self) -> Preferences:
        """What decides the circuit that Qiskit would run."""
        target = self.planning.target
        return Preferences(self.hls_config, frozenset(target.operation_names if target else ()))

    @property
    def fuses(self) -> bool:
        """Whether to fuse two-qubit blocks, which saves CX gates but adds rotations."""
        return bool(self.level) and not self.planning.counts_t

    @property
    def only_flips(self) -> bool:
        """Whether edges are directed and no gates are named. Qiskit then reverses only a few."""
        coupling = self.planning.coupling_map
        directed = isinstance(coupling, CouplingMap) and not coupling.is_symmetric
        return directed and not self.preferences.native

    def recognizer(self, draws: bool = True) -> Recognizer:
        """Return a recognizer for these options."""
        routed = self.planning.device is not None
        return Recognizer(self.preferences, draws, boxes_only=self.only_flips, routed=routed)

    def lowering(self) -> Lowering:
        """Return a lowering that honours those of the user's synthesis options that are exact."""
        device, preferences = self.planning.device, self.preferences
        coupling = device and coupling_of(device, device.region())
        level = 1 if self.level is None else self.level
        return Lowering(preferences.exact_config(), coupling, level, preferences.native)

    def layout_of(self, circuit: QuantumCircuit) -> list[int] | None:
        """Return the physical qubit of each of a circuit's qubits, if the user gave them."""
        if (layout := self.initial_layout) is None:
            return None
        if isinstance(layout, Layout):
            layout = [layout[q] for q in circuit.qubits if q in layout.get_virtual_bits()]
        if len(layout) != circuit.num_qubits:
            raise ControlizeError(
                f"initial_layout places {len(layout)} qubits, and the circuit has "
                f"{circuit.num_qubits}. Give one physical qubit for each."
            )
        return [int(qubit) for qubit in layout]
