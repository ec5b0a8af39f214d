"""Our gates in a plain ``transpile()``, which tells a plugin little of what will follow."""

from __future__ import annotations

import warnings

from qiskit.circuit import Operation, QuantumCircuit

from .._errors import ControlizeWarning
from ..gates._base import RecipeGate
from ..synthesis._lowering import Lowering
from ._expander import Expander, cannot_pin
from ._find import is_ours
from ._shield import thinnest

_LOST = 2e-4
_SAMPLED_GATES = 200


def synthesize(operation: Operation, expander: Expander) -> QuantumCircuit | None:
    """Return a gate's expansion, or None for a gate that only shares a name with ours."""
    if not is_ours(operation):
        return None
    physical = isinstance(operation, RecipeGate) and operation._recipe.physical
    if physical and expander.device is not None:
        raise cannot_pin()
    expansion = expander.expand(operation, None)
    if (expander.level or 0) >= 2 and (angle := _thinnest_slice(operation.definition)) < _LOST:
        warnings.warn(
            f"The slices hold rotations as small as {angle:.1e}, which optimization levels 2 and 3 "
            "can delete, and a plain transpile() cannot rule that out. Pass "
            "init_method='controlize', use generate_controlize_pass_manager, or use level 0 or 1.",
            ControlizeWarning,
            stacklevel=2,
        )
    return expansion


def _thinnest_slice(definition: QuantumCircuit) -> float:
    blocks = [item for item in definition.data if not item.is_standard_gate()]
    if not blocks:
        return thinnest(definition)
    sample = definition.copy_empty_like()
    for instruction in blocks[:: 1 + len(blocks) // _SAMPLED_GATES]:
        if not instruction.is_parameterized():
            sample._append(instruction)
    return thinnest(Lowering(unitaries=True)(sample))
