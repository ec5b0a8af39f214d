"""Expand our gates on a circuit's own qubits, and leave layout and routing to Qiskit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import HLSConfig

from .._errors import ControlizeError, ControlizeWarning
from ..gates._base import RecipeGate
from ..gates._box_recipe import BoxRecipe
from ..gates._sources import OpaqueSource
from ..synthesis._assemble import assemble
from ..synthesis._device import Device, Edge
from ..synthesis._embedding import coupling_of
from ..synthesis._fusing import fuse
from ..synthesis._lowering import Lowering
from ..synthesis._preferences import Preferences
from ..synthesis._program import Setting
from ._find import is_ours
from ._shield import shield, thinnest
from ._unpinned import cheapest, tree_for

# Commutators of rotations below this angle are small enough for levels 2 and 3 to round.
_MARGIN = 0.05
_THIN = 5e-4


def cannot_pin(subject: str = "This box acts on particular physical qubits") -> ControlizeError:
    """Return the error for a route that might move a physical box."""
    return ControlizeError(
        f"{subject}, and this way of transpiling may move them between slices. Use "
        "qiskit_controlize.generate_controlize_pass_manager(optimization_level, backend)."
    )


@dataclass(frozen=True, eq=False)
class Expander:
    """The expansion of gates for one target.

    Attributes:
        level: The optimization level that follows, or None if that is unknown. Slices then stay
            whole unless they are thin.
        approximate: Whether later passes may approximate, so that every rotation is shielded.
        translation: The translation method that follows, or None if that is unknown.
    """

    target: Target | None = None
    coupling_map: CouplingMap | None = None
    level: int | None = None
    hls_config: HLSConfig | None = None
    approximate: bool = False
    translation: str | None = None

    @cached_property
    def device(self) -> Device | None:
        """The device, or None where all qubits are coupled."""
        return Device.read(self.target, self.coupling_map)

    @property
    def native(self) -> set[str]:
        """The operations that the target runs as they are."""
        return set(self.target.operation_names) if self.target else set()

    @property
    def preferences(self) -> Preferences:
        """What decides the circuit that Qiskit would run."""
        return Preferences(self.hls_config, frozenset(self.native))

    def lowering(self) -> Lowering:
        """Return a lowering that honours those of the user's synthesis options that are exact."""
        coupling = self.device and coupling_of(self.device, self.device.region())
        level, config = 1 if self.level is None else self.level, self.preferences.exact_config()
        return Lowering(config, coupling, level, self.native)

    def expand(self, gate: Operation, placed: Sequence[int] | None) -> QuantumCircuit | None:
        """Return the circuit of one of our gates, whose physical qubits may be ``placed``."""
        if not is_ours(gate):
            return None
        lower = self.lowering()
        if not isinstance(gate, RecipeGate):
            if self.device is not None and "delay" in gate.definition.count_ops():
                raise ControlizeError(
                    "This gate was stored as its expansion, which does not keep an idle box on its "
                    "qubits. Store the output of generate_controlize_pass_manager, or build the "
                    "gate anew."
                )
            return self._protect(gate.definition, lower)
        recipe, time = gate._recipe, gate.time
        if isinstance(recipe, BoxRecipe):
            setting = Setting(
                tree_for(gate, self.device, placed), self._coupled(gate, placed), self.target
            )
            return assemble(
                recipe.programs(time, setting),
                setting.fanout,
                gate._ctrl_state,
                prepare=lambda piece, qubits: (self._protect(piece, lower), qubits),
            )
        fanout, programs = cheapest(gate, self.device, placed)
        return self._protect(assemble(programs, fanout, gate._ctrl_state), lower, fused=True)

    def _coupled(self, gate: RecipeGate, placed: Sequence[int] | None) -> list[Edge] | None:
        """Return the pairs that ``Interactions.device()`` stands for."""
        assert isinstance(gate._recipe, BoxRecipe)
        box = gate._recipe.box
        unknown = isinstance(box.source, OpaqueSource) and box.source.name not in self.native
        if unknown and self.level is not None and self.native:
            raise cannot_pin("An opaque box has no circuit and acts on particular qubits")
        if self.device is None or not gate._recipe.physical:
            return None
        if box.source.physical:
            raise cannot_pin()
        if placed is not None:
            return self.device.coupled(placed[gate._controls :])
        if box.shown is not None:
            return [(sites[0], sites[1]) for sites in box.shown.supports() if sites[1:]]
        warnings.warn(
            "Interactions.device() needs a layout, so all pairs are taken as coupled. Give "
            "initial_layout, or use generate_controlize_pass_manager.",
            ControlizeWarning,
            stacklevel=2,
        )
        return None

    def _protect(
        self, circuit: QuantumCircuit, lower: Lowering, fused: bool = False
    ) -> QuantumCircuit:
        """Lower a circuit, and shield it where the optimization that follows could round it."""
        # Qiskit has no synthesis for a HamiltonianGate with an unbound time.
        unbound = circuit.num_parameters and "hamiltonian" in circuit.count_ops()
        whole = self.level is None and not fused and not unbound
        if whole and thinnest(Lowering(unitaries=True)(circuit)) >= _THIN:
            return circuit
        lowered, level = lower(circuit), 2 if self.level is None else self.level
        short, fragile = fuse(lowered)
        if self.level is None:
            return shield(short) if thinnest(lowered) < _THIN or not fused else short
        if self.translation == "synthesis":
            fragile = True
        elif level > 1:
            fragile = fragile or self.approximate or thinnest(lowered) < _MARGIN
        else:
            fragile = self.translation is None and (fragile or thinnest(lowered) < _THIN)
        result = short if level > (not fused) else lowered
        return shield(result) if fragile else result
