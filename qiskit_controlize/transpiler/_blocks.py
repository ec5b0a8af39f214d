"""Build a gate on physical qubits, already routed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from qiskit.circuit import Barrier, CircuitInstruction, Operation, QuantumCircuit

from ..gates._base import RecipeGate
from ..gates._box_recipe import BoxRecipe
from ..gates._known_recipe import KnownRecipe
from ..synthesis._assemble import assemble
from ..synthesis._device import Device
from ..synthesis._fanout import FanOut
from ..synthesis._fusing import fuse
from ..synthesis._lowering import SMALL_OPERATIONS, alone
from ..synthesis._program import Setting
from ..synthesis._wiring import Wired, layer_time_ratio, warn_of_slow_layers, wire
from ._expander import Expander
from ._routing import Router


@dataclass
class Shelf:
    """Circuits that wait outside the transpiler, while a labelled barrier keeps their place."""

    prefix: str
    items: dict[str, QuantumCircuit] = field(default_factory=dict)

    def put(self, circuit: QuantumCircuit) -> Barrier:
        """Keep a circuit, and return its placeholder."""
        label = f"{self.prefix}{len(self.items)}"
        self.items[label] = circuit
        return Barrier(circuit.num_qubits, label=label)

    def get(self, operation: Operation | CircuitInstruction) -> QuantumCircuit | None:
        """Return the circuit that a placeholder stands for, or None for anything else."""
        return self.items.get(operation.label) if operation.name == "barrier" else None


@dataclass(frozen=True)
class BlockBuilder:
    """Builds the gates of one placed circuit.

    Attributes:
        spare: The physical qubits that may hold copies of a control.
        opaque: Keeps the slices that have no definition.
    """

    expander: Expander
    device: Device | None
    router: Router | None
    spare: Collection[int]
    fanout: str
    opaque: Shelf

    def build(
        self, gate: RecipeGate, qubits: Sequence[int], wired: Wired | None
    ) -> tuple[QuantumCircuit, list[int]]:
        """Return a gate's circuit, and the physical qubits that it is on."""
        recipe, target, lower = gate._recipe, self.expander.target, self.expander.lowering()
        controls, system = tuple(qubits[: gate._controls]), tuple(qubits[gate._controls :])
        if self.device is None:
            setting, width = Setting(FanOut(controls, system), target=target), max(qubits) + 1
            programs = recipe.programs(gate.time, setting)
        else:
            width = self.device.size
            setting, programs = wired or wire(
                recipe, gate.time, self.device, target, (controls, system), self.spare, self.fanout
            )
        known, optimize = isinstance(recipe, KnownRecipe), bool(self.expander.level)

        def prepare(
            piece: QuantumCircuit, at: Sequence[int]
        ) -> tuple[QuantumCircuit, Sequence[int]]:
            piece = self._shelve_opaque(lower(piece), gate)
            if self.router is not None and not self.router.fits(piece, at):
                piece = fuse(piece)[0] if optimize else piece
                piece = self.router.route_home(QuantumCircuit(width).compose(piece, at))
                at = range(width)
            return fuse(piece)[0] if optimize and not known else piece, at

        if self.device is not None:
            warn_of_slow_layers(layer_time_ratio(setting.fanout, programs))
        block = assemble(programs, setting.fanout, gate._ctrl_state, width, prepare)
        block = fuse(block)[0] if optimize and known else block
        return _compact(block, qubits)

    def _is_routable(self, instruction: CircuitInstruction, gate: RecipeGate) -> bool:
        physical = isinstance(gate._recipe, BoxRecipe) and gate._recipe.box.source.physical
        native = instruction.name in self.expander.native
        return native and len(instruction.qubits) <= 2 and not physical

    def _shelve_opaque(self, piece: QuantumCircuit, gate: RecipeGate) -> QuantumCircuit:
        if piece.count_ops().keys() <= SMALL_OPERATIONS:
            return piece
        result = piece.copy_empty_like()
        for instruction in piece.data:
            # The target's own gates stay, so that they are routed and translated.
            if instruction.name not in SMALL_OPERATIONS and not self._is_routable(
                instruction, gate
            ):
                instruction = instruction.replace(self.opaque.put(alone(instruction.operation)))
            result._append(instruction)
        return result


def _compact(block: QuantumCircuit, kept: Sequence[int]) -> tuple[QuantumCircuit, list[int]]:
    """Drop the qubits that a block neither uses nor must keep."""
    busy = {qubit for instruction in block.data for qubit in instruction.qubits}
    used = [k for k, qubit in enumerate(block.qubits) if qubit in busy or k in kept]
    compact = QuantumCircuit(
        [block.qubits[k] for k in used], *block.cregs, global_phase=block.global_phase
    )
    for instruction in block.data:
        compact._append(instruction)
    return compact, used
