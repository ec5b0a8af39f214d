"""The schedules that each kind of gate makes of a box."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from qiskit.circuit import ParameterExpression

from .._errors import ControlizeError, ControlizeWarning
from ..recipes import Leg, Setting
from ..schemes import Options, Task, design, on_device
from ..synthesis import Time
from ._box import Box

Kind = Literal["whole", "control", "decouple", "reverse", "control_reverse"]


def legs_of(box: Box, kind: Kind, options: Options, time: Time, setting: Setting) -> list[Leg]:
    """Return the design of each schedule, and the branch in which its frames act."""
    promise = box.promised(_coupled(box, setting))
    number = None if isinstance(time, ParameterExpression) else time
    timing = box.source.timing(setting.target)
    task = Task(promise, box.sites, number, box.strength(promise), False, *timing)
    if kind == "whole":
        return []
    if kind in ("decouple", "reverse"):
        return [Leg(design(replace(task, reverse=kind == "reverse"), options), "always")]
    if kind == "control_reverse" and options.error is not None:
        options = replace(options, error=options.error / 2)
    forward = design(task, options)
    if setting.reorder:
        forward = on_device(forward, setting.fanout.cost)
    if kind == "control":
        return [Leg(forward, "off")]
    # Reversing takes longer, so it gets more steps. Rounded delays must undo the same time.
    backward = replace(task, reverse=True, time=number and number * forward.stretch)
    undoing = design(backward, options.powered(1 if forward.exact else forward.rows))
    if abs(undoing.stretch - 1) > 1e-12:
        raise ControlizeError(
            "After rounding to whole delays, the reversed and the forward evolution would "
            "not last equally long. Give steps, and a duration that they divide evenly."
        )
    return [Leg(undoing, "always"), Leg(forward, "on")]


def _coupled(box: Box, setting: Setting) -> Sequence[Sequence[int]] | None:
    """Return the pairs that ``Interactions.device()`` stands for."""
    if box.promise.kind != "device" or not setting.unplaced:
        return setting.coupled
    if box.visible is not None:
        return [sites[:2] for sites in box.visible.supports() if sites[1:]]
    warnings.warn(
        "Interactions.device() needs a layout, so all pairs are taken as coupled. Use "
        "generate_controlize_pass_manager, or give init_method='controlize' an initial_layout.",
        ControlizeWarning,
        stacklevel=2,
    )
    return None
