"""Build a decided gate as our pass manager would, to tell its gates, duration and signal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Barrier, ParameterExpression, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target, generate_preset_pass_manager

from .._qiskit import append_unchecked
from ..hardware import (
    Device,
    Growth,
    Router,
    Toll,
    coupling_of,
    readout_loss,
    rehearse,
    without_dead_edges,
)
from ..synthesis import SMALL_OPERATIONS, Lowering, Program, assemble, fuse, shield, thinnest
from ._decision import Decision
from ._excerpt import Excerpts
from ._job import PlanningOptions

# A larger gate is judged from two excerpts, which together are as large.
_BUILT_GATES = 15_000
# The pass manager's default level, and the angle below which it shields rotations at that level.
_LEVEL, _THIN = 2, 0.05
_UNBOUND_TIME = 1e-3


class Forecast(NamedTuple):
    """The fields of a ``Plan`` that come from the circuit, and what to know about them."""

    two_qubit_gates: int
    duration: float | None
    expected_signal: float | None
    notes: list[str]


def forecast(decision: Decision, options: PlanningOptions) -> Forecast:
    """Return the figures of a decision's one gate."""
    (gate,), target = decision.gates, options.target
    assert target is not None
    builder = _Builder(decision, target, options.device)
    excerpts = Excerpts(gate.programs, gate.setting.fanout, builder.ready)
    notes = []
    if (size := excerpts.size(excerpts.programs)) <= _BUILT_GATES:
        toll, readout = builder.toll(excerpts.programs)
    else:
        # Two sizes tell what grows with the steps from what is paid once, such as spreading.
        short, long = (excerpts.share(part * _BUILT_GATES / size) for part in (1 / 3, 2 / 3))
        (first, _), (second, readout) = builder.toll(short), builder.toll(long)
        beyond = (size - excerpts.size(long)) / max(excerpts.size(long) - excerpts.size(short), 1)
        toll = Toll(*(second + beyond * np.maximum(np.subtract(second, first), 0)).tolist())
        notes.append("Gates, duration and signal are scaled up from the gate's start and end.")
    if builder.opaque:
        notes.append("Gates, duration and signal leave out the opaque instructions.")
    figures = [f for name in target.operation_names for f in target[name].values() if f]
    timed, noisy = any(f.duration for f in figures), any(f.error for f in figures)
    signal = math.exp(-toll.loss - readout) if noisy and gate.spec.controls else None
    return Forecast(round(toll.gates), toll.seconds if timed else None, signal, notes)


class _Builder:
    """Turns programs of one gate into circuits of the target's own gates.

    Attributes:
        opaque: Whether a piece has held an instruction that only the device can run.
    """

    def __init__(self, decision: Decision, target: Target, device: Device | None) -> None:
        (self._gate,), self._device, self._target = decision.gates, decision.device, target
        self._in_place, self.opaque = self._gate.spec.recipe.stays_in_place, False
        self._lower = Lowering(None, device and coupling_of(device, device.region()), _LEVEL)
        if self._device is not None:
            self._router = Router(self._device, None, 4 + 4 * _LEVEL)
        elif decision.avoid_dead and device is not None:
            target = without_dead_edges(target, device)
        self._manager = generate_preset_pass_manager(
            1 if self._gate.pinned else _LEVEL,
            target=target,
            initial_layout=None if self._gate.pinned else decision.layout,
            seed_transpiler=0,
            qubits_initially_zero=False,
        )

    def ready(self, piece: QuantumCircuit) -> QuantumCircuit:
        """Return a piece in standard gates, with a barrier for each opaque instruction."""
        lowered = self._lower(piece)
        if not lowered.count_ops().keys() <= SMALL_OPERATIONS:
            self.opaque, data, lowered = True, lowered.data, lowered.copy_empty_like()
            for item in data:
                small = item.name in SMALL_OPERATIONS
                append_unchecked(
                    lowered, item if small else item.replace(Barrier(len(item.qubits)))
                )
        return fuse(lowered)[0] if self._in_place else lowered

    def toll(self, programs: Sequence[Program]) -> tuple[Toll, float]:
        """Return the toll of programs with ready pieces, and the loss in reading the control."""
        fanout, width = self._gate.setting.fanout, self._device.size if self._device else None
        circuit = assemble(programs, fanout, self._gate.spec.ctrl_state, width, self._prepare)
        qubits = [*fanout.controls, *fanout.system]
        fused, fragile = (circuit, False) if self._in_place else fuse(circuit)
        if self._device is not None:
            circuit = (self._manager.translation + self._manager.optimization).run(fused)
        else:
            shielded = not self._gate.pinned and (fragile or thinnest(circuit) < _THIN)
            circuit = self._manager.run(shield(fused) if shielded else fused)
            qubits = circuit.layout.final_index_layout() if circuit.layout else qubits
        if circuit.num_parameters:
            circuit.assign_parameters([_UNBOUND_TIME] * circuit.num_parameters, inplace=True)
        growth = self._growth(qubits[len(fanout.controls) :])
        toll = rehearse(circuit, self._target, qubits[0], growth)
        return toll, readout_loss(self._target, qubits[0])

    def _growth(self, system: Sequence[int]) -> Growth:
        """Without the terms or the time, the evolution is taken to be short."""
        spec = self._gate.spec
        hamiltonian, (off, on) = spec.recipe.system.hamiltonian, spec.recipe.multiples
        if isinstance(spec.time, ParameterExpression) or not isinstance(hamiltonian, SparsePauliOp):
            return Growth()
        return Growth.of(hamiltonian, (on - off) * spec.time, system)

    def _prepare(
        self, piece: QuantumCircuit, at: Sequence[int]
    ) -> tuple[QuantumCircuit, Sequence[int]]:
        piece = self._lower(piece)
        if self._device is None or self._router.fits(piece, at):
            return piece, at
        wide = QuantumCircuit(self._device.size).compose(fuse(piece)[0], at)
        routed = self._router.route_home(wide)
        return fuse(routed)[0] if self._in_place else routed, range(self._device.size)
