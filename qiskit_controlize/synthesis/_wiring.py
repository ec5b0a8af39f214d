"""Choose the fan-out of a placed gate by its estimated error."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from qiskit.transpiler import Target

from .._errors import ControlizeError
from ._device import Device
from ._fanout import FanOut
from ._program import Program, Recipe, Setting, controlled_layers

Wired = tuple[Setting, list[Program]]

FANOUTS = ("auto", "tree", "copies", "dynamic")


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
        if choice == "auto":
            return plain
        raise ControlizeError(
            f"fanout={choice!r} needs a spare qubit in |0⟩ beside the system, and there is none. "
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
