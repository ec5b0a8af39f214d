"""Choose the fan-out of a placed gate by its estimated error."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from qiskit.transpiler import Target

from .._errors import ControlizeError, ControlizeWarning
from ._device import Device
from ._fanout import FanOut
from ._program import Program, Recipe, Setting, controlled_layers

Wired = tuple[Setting, list[Program]]

FANOUTS = ("auto", "tree", "copies", "dynamic")

_SLOW_LAYERS = 0.5


def layer_time_ratio(fanout: FanOut, programs: list[Program]) -> float | None:
    """Estimate the time in layers over the time in delays, if there are any."""
    if not (wait := sum(program.wait for program in programs)):
        return None
    layers = sum(len(program.layers) for program in programs)
    return fanout.seconds(controlled_layers(programs), layers) / wait


def warn_of_slow_layers(ratio: float | None) -> None:
    """Warn where the device's Hamiltonian acts about as long in layers as in slices, or longer."""
    if ratio is not None and ratio >= _SLOW_LAYERS:
        warnings.warn(
            f"The layers of this idle box last {ratio:.2g} times as long as its slices. The "
            "device's Hamiltonian acts during them too, so the result will be far from the "
            "evolution asked for. Use a longer duration, fewer steps or a stronger promise.",
            ControlizeWarning,
            stacklevel=2,
        )


def wire(
    recipe: Recipe,
    time: Any,
    device: Device,
    target: Target | None,
    qubits: tuple[tuple[int, ...], tuple[int, ...]],
    spare: Collection[int],
    choice: str,
) -> Wired:
    """Return the best setting for a gate on these controls and system qubits, and its programs."""
    coupled = device.coupled(qubits[1])
    busy = recipe.load(time).rounds * device.gate_time

    def expand(fanout: FanOut) -> Wired:
        setting = Setting(fanout, coupled, target, reorder=fanout.forest is not None)
        return setting, recipe.programs(time, setting)

    def usage(programs: list[Program]) -> tuple[Counter[int], float]:
        return controlled_layers(programs), busy + sum(program.wait for program in programs)

    tree = FanOut.tree(device, *qubits)
    plain = expand(tree)
    if choice == "tree" or not usage(plain[1])[0]:
        return plain
    copies = tree.with_copies(spare)
    if copies is None:
        # Where the control is as near as any spare qubit, a copy has nothing to add.
        if choice == "auto" or set(spare) & set(device.region(qubits[1][0])):
            return plain
        raise ControlizeError(
            f"fanout={choice!r} needs a spare qubit in |0⟩, and there is none. "
            "Use fanout='tree', or a layout that leaves one, with qubits_initially_zero=True."
        )
    copied = expand(replace(copies, dynamic=choice == "dynamic"))
    if choice == "dynamic":
        return copied
    if (fewer := copies.pruned(*usage(copied[1]))).copies != copies.copies:
        copied = expand(fewer)
    if choice == "copies":
        return copied
    return min(plain, copied, key=lambda option: option[0].fanout.error(*usage(option[1])))
