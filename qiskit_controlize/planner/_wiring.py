"""Choose the fan-out of a pinned gate by its estimated error."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from .._errors import ControlizeError
from ..hardware import Device, FanOut
from ..pauli_bits import PauliBits
from ..recipes import GateSpec
from ..synthesis import controlled_layers
from ._decision import GateDecision
from ._job import PlanningOptions


def wire(
    spec: GateSpec, qubits: Sequence[int], device: Device, spare: set[int], options: PlanningOptions
) -> GateDecision:
    """Return the best decision for a gate on these physical qubits."""
    controls, system = tuple(qubits[: spec.controls]), tuple(qubits[spec.controls :])
    coupled, choice = device.coupled(system), options.fanout
    busy = spec.request().load.rounds * device.gate_time

    def wired(fanout: FanOut) -> GateDecision:
        setting = options.setting(fanout, coupled=coupled, reorder=fanout.forest is not None)
        return GateDecision(spec, setting, pinned=True)

    def usage(option: GateDecision) -> tuple[Counter[PauliBits], float]:
        return controlled_layers(option.programs), busy + sum(p.wait for p in option.programs)

    tree = FanOut.tree(device, controls, system)
    plain = wired(tree)
    if choice == "tree" or not usage(plain)[0]:
        return plain
    if (copies := tree.with_copies(spare)) is None:
        # Where the control is as near as any spare qubit, a copy has nothing to add.
        if choice == "auto" or spare.intersection(device.region(system[0])):
            return plain
        raise ControlizeError(
            f"fanout={choice!r} needs a spare qubit in |0⟩, and there is none. "
            "Use fanout='tree', or a layout that leaves one, with qubits_initially_zero=True."
        )
    copied = wired(replace(copies, dynamic=choice == "dynamic"))
    if choice == "dynamic":
        return copied
    if (fewer := copies.pruned(*usage(copied), lean=choice == "copies")).copies != copies.copies:
        copied = wired(fewer)
    if choice == "copies":
        return copied
    return min(plain, copied, key=lambda option: option.setting.fanout.error(*usage(option)))
