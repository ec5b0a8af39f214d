"""Our gates in a plain ``transpile()``, which can neither pin qubits nor protect thin slices."""

from __future__ import annotations

import warnings

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.transpiler import CouplingMap

from .._errors import ControlizeError, ControlizeWarning
from ..gates._base import RecipeGate
from ..synthesis._lowering import Lowering
from ._shield import thinnest

_LOST = 2e-4
_SAMPLED_GATES = 200


def cannot_pin(subject: str = "This box acts on particular physical qubits") -> ControlizeError:
    """Return the error for a route that might move a physical box."""
    return ControlizeError(
        f"{subject}, and this way of transpiling may move them between slices. Use "
        "qiskit_controlize.generate_controlize_pass_manager(optimization_level, backend)."
    )


def check_reloaded(operation: Operation) -> None:
    """Refuse an idle box that has lost its class, as in QPY, and so cannot be pinned any more."""
    definition = getattr(operation, "definition", None)
    if definition is not None and "delay" in definition.count_ops():
        raise ControlizeError(
            "This gate was stored as its expansion, which does not keep an idle box on its "
            "qubits. Store the output of generate_controlize_pass_manager, or build the gate anew."
        )


def synthesize(
    operation: Operation, coupling_map: CouplingMap | None, optimization_level: int
) -> QuantumCircuit | None:
    """Return a gate's definition, once it is known to be safe."""
    if coupling_map is not None:
        if not isinstance(operation, RecipeGate):
            check_reloaded(operation)
        elif operation._recipe.physical:
            raise cannot_pin()
    definition = getattr(operation, "definition", None)
    if definition is None:
        return None
    sample = definition
    if blocks := [gate for gate in definition.data if not gate.is_standard_gate()]:
        sample = definition.copy_empty_like()
        for instruction in blocks[:: 1 + len(blocks) // _SAMPLED_GATES]:
            if not instruction.is_parameterized():
                sample._append(instruction)
    if optimization_level >= 2 and (angle := thinnest(Lowering(unitaries=True)(sample))) < _LOST:
        warnings.warn(
            f"The slices hold rotations as small as {angle:.1e}, which optimization levels 2 and 3 "
            "delete, so the result may be wrong. Pass init_method='controlize', use "
            "generate_controlize_pass_manager, or use level 0 or 1.",
            ControlizeWarning,
            stacklevel=2,
        )
    return definition
