"""Turn what is under some controls into our gates, where that is cheaper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qiskit.circuit import AnnotatedOperation, ControlModifier, Operation, QuantumCircuit

from .._circuits import alone
from ..gates import RecipeGate, gate_of
from ..known import CircuitRecipe
from ..reading import Controlled, Matrix, Step, Unread, qubits_of, split_steps
from ..recipes import GateSpec
from ._costs import circuit_of, cost_as_written
from ._items import Item

# A price rests on the start of a formula, so within this factor the whole is built and counted.
_NEAR_TIE = 2


class Rebuilt(NamedTuple):
    """The items that take the place of others, and what they were read as."""

    items: list[Item]
    reading: str


def rebuilt(controlled: Controlled, written: Sequence[Item]) -> Rebuilt | str:
    """Return the same unitary as the written items, or the reason to leave those as they are."""
    controls, count = list(controlled.controls), len(controlled.controls)
    original = circuit_of(written)
    spare = [next((q for item in written for q in item.qubits if q not in controls), -1)]
    items, recipes, others = [], [], []
    needed = controlled.sure
    for part in split_steps(controlled.steps):
        if not isinstance(part, Unread):
            steps: Sequence[Step] = part if isinstance(part, list) else [part]
            system = qubits_of(steps) or spare
            recipes.append(CircuitRecipe.read(steps, system, original.parameters, count))
            gate = gate_of(GateSpec(recipes[-1], 1.0, count, controlled.state))
            items.append(Item.of(gate, [*controls, *system]))
            continue
        items.append(Item.of(_with_controls(part.operation, controlled), [*controls, *part.qubits]))
        if isinstance(part.operation, RecipeGate):
            needed = True  # Qiskit would put a control on every gate of its expansion
        else:
            others.append(items[-1])
    if not needed:
        theirs = cost_as_written(original)
        rest = cost_as_written(circuit_of(others))
        # The ceiling spares most circuits a search that the planner will make anyway.
        if rest + sum(recipe.ceiling(count) for recipe in recipes) >= theirs:
            ours = rest + sum(recipe.price(count) for recipe in recipes)
            if ours < theirs < _NEAR_TIE * ours:
                ours = cost_as_written(circuit_of(items))
            if ours >= theirs:
                return (
                    f"it takes about {theirs:,} two-qubit gates as it is, and {ours:,.0f} rebuilt"
                )
    parts = [part for recipe in recipes for part in recipe.parts]
    counts = {
        "Pauli rotations": sum(len(part) - 1 for part in parts if isinstance(part, tuple)),
        "matrices": sum(isinstance(part, Matrix) for part in parts),
        "gates of this package": len(items) - len(recipes) - len(others),
        "gates that Qiskit controls": len(others)
        + sum(len(p) for p in parts if isinstance(p, QuantumCircuit)),
    }
    return Rebuilt(items, ", ".join(f"{name}: {n:,}" for name, n in counts.items() if n))


def _with_controls(operation: Operation, controlled: Controlled) -> Operation:
    count, state = len(controlled.controls), controlled.state
    if isinstance(operation, RecipeGate):
        return operation.control(count, ctrl_state=state)
    if controlled.frozen:
        return alone(operation).to_gate().control(count, ctrl_state=state, annotated=False)
    return AnnotatedOperation(operation, ControlModifier(count, state))
