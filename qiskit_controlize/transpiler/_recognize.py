"""Recognize controlled evolutions that were written with Qiskit's own ``control()``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    Gate,
    Instruction,
    InverseModifier,
    Operation,
    ParameterExpression,
    QuantumCircuit,
)
from qiskit.circuit.library import GlobalPhaseGate, PauliEvolutionGate
from qiskit.quantum_info import SparseObservable

from .._circuits import alone
from ..formulas import Evolution, Term, evolution_of, expand
from ..gates import ControlizeGate, RecipeGate
from ..synthesis import Preferences, Time, follows_its_synthesis


@dataclass
class _Terms:
    """Rotations per unit of ``time``, on the qubits of the whole body."""

    terms: list[Term]
    time: Time


_Part = _Terms | tuple[Operation, tuple[int, ...]]


def rebuilt(operation: Operation, preferences: Preferences) -> QuantumCircuit | None:
    """Return the same unitary in terms of our gates, or None if that cannot be established."""
    if isinstance(operation, PauliEvolutionGate):
        gate = preferences.as_synthesized(operation)
        return None if gate is None else _from_projectors(gate)
    if isinstance(operation, ControlledGate) and _holds_evolution(operation.base_gate):
        if not preferences.opens(operation) or (base := _true_base(operation)) is None:
            return None
        parts = list(_parts(base, range(base.num_qubits), None))
        return _controlled(
            parts, operation.num_qubits, operation.num_ctrl_qubits, operation.ctrl_state, False
        )
    if isinstance(operation, AnnotatedOperation) and _holds_evolution(operation.base_op):
        return (
            _from_modifiers(operation, preferences) if preferences.by_default("annotated") else None
        )
    return None


def _readable(gate: PauliEvolutionGate) -> bool:
    evolution = Evolution(gate)
    return evolution.readable and (evolution.linear or not gate.is_parameterized())


def _read(gate: PauliEvolutionGate, qubits: Sequence[int]) -> _Terms:
    """Read a gate's formula as Qiskit would synthesize it."""
    unbound = isinstance(gate.time, ParameterExpression) and bool(gate.time.parameters)
    time = 1.0 if unbound else float(gate.time)
    terms = expand(gate, time) if time else []
    moved = [(letters, [qubits[q] for q in at], value * time) for letters, at, value in terms]
    return _Terms(list(moved), gate.time if unbound else 1.0)


def _from_projectors(gate: PauliEvolutionGate) -> QuantumCircuit | None:
    groups = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    if not all(isinstance(group, SparseObservable) for group in groups):
        return None
    marks = [
        {(qubit, letter) for letter, qubit in zip(letters, qubits, strict=True) if letter in "01"}
        for group in groups
        for letters, qubits, _ in group.to_sparse_list()
    ]
    shared = dict(sorted(set.intersection(*marks))) if marks else {}
    if not 0 < len(shared) < gate.num_qubits or not _readable(gate):
        return None
    system = [qubit for qubit in range(gate.num_qubits) if qubit not in shared]
    position = {qubit: index for index, qubit in enumerate(system)}
    part = _read(gate, range(gate.num_qubits))
    part.terms = [
        (
            "".join(letter for letter, q in zip(letters, at, strict=True) if q in position),
            [position[q] for q in at if q in position],
            value,
        )
        for letters, at, value in part.terms
    ]
    state = int("".join(shared.values())[::-1], 2)
    inner = _controlled([part], gate.num_qubits, len(shared), state)
    return QuantumCircuit(gate.num_qubits).compose(inner, [*shared, *system])


def _is_wrapper(operation: Operation) -> bool:
    return type(operation) in (Gate, Instruction) and operation.definition is not None


def _holds_evolution(operation: Operation) -> bool:
    if isinstance(operation, PauliEvolutionGate):
        return _readable(operation)
    if not _is_wrapper(operation):
        return isinstance(operation, RecipeGate)
    inner = (item for item in operation.definition.data if not item.is_standard_gate())
    return any(_holds_evolution(item.operation) for item in inner)


def _holds_draw(operation: Operation) -> bool:
    if isinstance(operation, PauliEvolutionGate):
        return Evolution(operation).random
    inner = operation.definition.data if _is_wrapper(operation) else ()
    return any(_holds_draw(item.operation) for item in inner if not item.is_standard_gate())


def _true_base(gate: ControlledGate) -> Gate | None:
    """Return the gate that this one is the control of, or None if that cannot be established.

    ``base_gate`` is only a hint: binding and ``reverse_ops()`` leave it stale, and anyone may give
    another definition. So each guess is controlled again, and held against what Qiskit will run.
    """
    base = gate.base_gate
    if gate.num_ctrl_qubits + base.num_qubits != gate.num_qubits or _holds_draw(base):
        return None
    body = base.definition if _is_wrapper(base) else alone(base)
    guesses = [body]
    if 0 < body.num_parameters == len(base.params) and list(body.parameters) != base.params:
        guesses.insert(0, body.assign_parameters(base.params))
    closed = gate.to_mutable()
    closed.ctrl_state = None
    for guess in guesses:
        bound = guess.to_gate()
        bound.name = "body"
        if bound.control(gate.num_ctrl_qubits, annotated=False).definition == closed.definition:
            return bound
    return None


def _parts(
    operation: Operation, qubits: Sequence[int], preferences: Preferences | None
) -> Iterator[_Part]:
    """List what an operation does. Without preferences, it goes by definitions alone."""
    gate = None
    if isinstance(operation, PauliEvolutionGate) and _readable(operation):
        if preferences is not None:
            gate = preferences.as_synthesized(operation)
        elif follows_its_synthesis(operation):
            gate = operation
    if gate is not None:
        yield _read(gate, qubits)
    elif (preferences or Preferences()).is_wrapper(operation) and _holds_evolution(operation):
        body = operation.definition
        if body.global_phase != 0:
            yield GlobalPhaseGate(body.global_phase), ()
        for item in body.data:
            at = [qubits[body.find_bit(q).index] for q in item.qubits]
            yield from _parts(item.operation, at, preferences)
    else:
        yield operation, tuple(qubits)


def _inverse(part: _Part) -> _Part:
    if isinstance(part, _Terms):
        return _Terms([(letters, at, -value) for letters, at, value in part.terms[::-1]], part.time)
    operation, qubits = part
    if isinstance(operation, RecipeGate):
        return operation.inverse(), qubits
    return AnnotatedOperation(operation, InverseModifier()), qubits


def _from_modifiers(
    operation: AnnotatedOperation, preferences: Preferences
) -> QuantumCircuit | None:
    modifiers, base = operation.modifiers, operation.base_op
    if not isinstance(base, RecipeGate) and (
        not any(isinstance(modifier, ControlModifier) for modifier in modifiers)
        or any(getattr(modifier, "power", 0) % 1 for modifier in modifiers)
    ):
        return None
    parts, controls, state = list(_parts(base, range(base.num_qubits), preferences)), 0, 0
    for modifier in modifiers:
        if isinstance(modifier, ControlModifier):
            controls += modifier.num_ctrl_qubits
            state = state << modifier.num_ctrl_qubits | modifier.ctrl_state
            continue
        power = -1 if isinstance(modifier, InverseModifier) else modifier.power
        if isinstance(base, RecipeGate):
            base = base.power(power)
            parts = [(base, tuple(range(base.num_qubits)))]
        else:
            parts = (parts if power > 0 else [_inverse(p) for p in parts[::-1]]) * abs(int(power))
    return _controlled(parts, operation.num_qubits, controls, state)


def _controlled(
    parts: list[_Part], width: int, controls: int, state: int, annotated: bool = True
) -> QuantumCircuit:
    joined: list[_Part] = []
    for part in parts:
        last = joined[-1] if joined else None
        if not isinstance(part, _Terms):
            joined.append(part)
        elif isinstance(last, _Terms) and last.time == part.time:
            last.terms += part.terms
        else:
            joined.append(_Terms(list(part.terms), part.time))
    circuit = QuantumCircuit(width)
    for part in joined:
        if isinstance(part, _Terms):
            qubits: Sequence[int] = range(width - controls)
            evolution = evolution_of(part.terms, len(qubits), part.time)
            gate = ControlizeGate(evolution, num_ctrl_qubits=controls, ctrl_state=state)
        else:
            gate, qubits = part
            if isinstance(gate, RecipeGate):
                gate = gate.control(controls, ctrl_state=state)
            elif not annotated and gate.num_qubits:
                gate = alone(gate).to_gate().control(controls, ctrl_state=state, annotated=False)
            elif gate.name != "barrier":
                gate = AnnotatedOperation(gate, ControlModifier(controls, state))
            else:
                continue
        circuit.append(gate, [*range(controls), *(controls + qubit for qubit in qubits)])
    return circuit
