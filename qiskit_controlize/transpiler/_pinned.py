"""Build a pinned gate on its physical qubits, already routed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit

from .._circuits import alone
from .._errors import ControlizeWarning
from .._qiskit import append_unchecked
from ..hardware import Router
from ..planner import GateDecision
from ..recipes import SLOW_LAYERS
from ..synthesis import SMALL_OPERATIONS, assemble, fuse, shield
from ._shelf import Shelf, Waiting


def build_pinned(
    gate: GateDecision, waiting: Waiting, router: Router | None
) -> tuple[QuantumCircuit, list[int]]:
    """Return a gate's circuit, and the qubits of its wiring that the circuit is on."""
    context, fanout, recipe = waiting.context, gate.setting.fanout, gate.spec.recipe
    lower, width = context.lowering(), fanout.device.size if fanout.device else gate.spec.width
    fuse_pieces = context.fuses and recipe.stays_in_place
    # The target's own gates stay in the block, so that they are routed and translated.
    native = frozenset() if recipe.hidden else context.preferences.native

    def prepare(piece: QuantumCircuit, at: Sequence[int]) -> tuple[QuantumCircuit, Sequence[int]]:
        piece = _shelve_opaque(lower(piece), native, waiting.opaque)
        if router is not None and not router.fits(piece, at):
            piece = fuse(piece)[0] if context.fuses else piece
            piece, at = router.route_home(QuantumCircuit(width).compose(piece, at)), range(width)
        return fuse(piece)[0] if fuse_pieces else piece, at

    if (ratio := gate.layer_time_ratio or 0) >= SLOW_LAYERS:
        warnings.warn(
            f"The layers of this idle box last {ratio:.2g} times as long as its slices. The "
            "device's Hamiltonian acts during them too, so the result will be far from the "
            "evolution asked for. Use fewer steps, a stronger promise or a reference. A longer "
            "duration makes an energy more accurate, but not a signal.",
            ControlizeWarning,
            stacklevel=2,
        )
    block = assemble(gate.programs, fanout, gate.spec.ctrl_state, width, prepare)
    if context.fuses and not fuse_pieces:
        block = fuse(block)[0]
    if context.planning.counts_t:
        block = shield(block, counts_t=True)
    seats = (*fanout.controls, *fanout.system)
    if router is not None and gate.homes is not None:
        there = QuantumCircuit(width)
        for pair in router.swaps(dict(zip(gate.homes, seats, strict=True))):
            there.swap(*pair)
        block = there.compose(block).compose(there.inverse())
    return _compact(block, gate.homes or seats)


def _shelve_opaque(
    piece: QuantumCircuit, native: frozenset[str], shelf: Shelf[QuantumCircuit]
) -> QuantumCircuit:
    if piece.count_ops().keys() <= SMALL_OPERATIONS:
        return piece
    result = piece.copy_empty_like()
    for item in piece.data:
        if item.name not in SMALL_OPERATIONS and (item.name not in native or item.qubits[2:]):
            item = item.replace(shelf.put(alone(item.operation), len(item.qubits)))
        append_unchecked(result, item)
    return result


def _compact(block: QuantumCircuit, kept: Sequence[int]) -> tuple[QuantumCircuit, list[int]]:
    """Drop the qubits that a block neither uses nor must keep."""
    busy = {qubit for instruction in block.data for qubit in instruction.qubits}
    used = [k for k, qubit in enumerate(block.qubits) if qubit in busy or k in kept]
    compact = QuantumCircuit(
        [block.qubits[k] for k in used], *block.cregs, global_phase=block.global_phase
    )
    for instruction in block.data:
        append_unchecked(compact, instruction)
    return compact, used
