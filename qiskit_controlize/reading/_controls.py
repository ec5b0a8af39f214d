"""Take the controls off an operation, where it is certain what they control."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import AnnotatedOperation, CircuitInstruction, ControlledGate, Operation
from qiskit.circuit.library import MCPhaseGate, PauliEvolutionGate
from qiskit.quantum_info import SparseObservable

from .._circuits import is_library_gate
from .._qiskit import RebuiltGate
from ..formulas import Term, angle_of, count_projectors
from ..synthesis import Preferences, is_evolution
from ._base_gate import holds_qdrift, true_base
from ._reader import MOST_PROJECTORS, Reader, modified, term_steps
from ._standard import STANDARD_GATES, standard_steps
from ._steps import Cnot, Matrix, Step, Turn, Unread, power_of, quarter_turns

_CONTROLLABLE = ["x", "y", "z", "h", "s", "sdg", "sx", "rx", "ry", "rz", "p", "u", "u1", "u3"]
_CONTROLLABLE += ["cx", "cz", "swap"]
# For each standard controlled gate, the gate that its first qubit controls.
_BASES = {f"c{name}": name for name in _CONTROLLABLE}
_BY_CLASS = {STANDARD_GATES[name].base_class: name for name in _BASES if "cc" not in name}
_SYMMETRIC = ("cp", "cu1", "cz", "cs", "csdg", "ccz")
_PHASES = ("p", "u1", "z", "s", "sdg", "t", "tdg", "cp", "cu1")

STALE_BASE = "its definition is not known to be the control of its base gate"

# The bit that each control qubit must hold.
Controls: TypeAlias = dict[int, int]


@dataclass(frozen=True)
class Controlled:
    """Steps that run where the controls are on.

    Attributes:
        frozen: Whether Qiskit has already unrolled them by their definitions.
        sure: Whether they were written as a formula, which we never build worse than Qiskit does.
    """

    controls: Controls
    steps: list[Step]
    frozen: bool = False
    sure: bool = False

    @cached_property
    def is_plain(self) -> bool:
        """Whether the steps are all turns and CX gates."""
        return all(isinstance(step, Turn | Cnot) for step in self.steps)

    @property
    def state(self) -> int:
        """The state in which the controls are on, with the first as the lowest bit."""
        return sum(bit << place for place, bit in enumerate(self.controls.values()))


def controls_of(qubits: Sequence[int], count: int, state: int) -> Controls:
    """Return the first qubits as controls that are on in this state."""
    return {qubit: state >> place & 1 for place, qubit in enumerate(qubits[:count])}


def under_controls(
    operation: Operation, qubits: Sequence[int], reader: Reader
) -> Controlled | str | None:
    """Return what an operation controls, or why that is not known, or None if it has no control."""
    preferences = reader.preferences or Preferences()
    if is_evolution(operation):
        return _from_projectors(operation, qubits, reader)
    if isinstance(operation, AnnotatedOperation):
        return _from_modifiers(operation, qubits, reader)
    if not isinstance(operation, ControlledGate):
        return None
    count = operation.num_ctrl_qubits
    controls = controls_of(qubits, count, operation.ctrl_state)
    name = "cp" if type(operation) is MCPhaseGate else _BY_CLASS.get(operation.base_class)
    if name is not None:
        return Controlled(controls, _base_steps(name, operation.params, qubits[count:]))
    if not preferences.opens(operation):
        return "the target or one of Qiskit's synthesis plugins builds it"
    base, frozen = operation.base_gate, replace(reader, preferences=None)
    if base is None or count + base.num_qubits != len(qubits):
        return STALE_BASE
    # Checking costs as much as control() did, so it is spared where nothing could be gained.
    if not any(map(is_promising, steps := frozen.operation(base, qubits[count:]))):
        return "it controls no rotation"
    if (true := true_base(operation)) is None:
        return STALE_BASE
    if inner := _further_controls(true, qubits[count:], frozen):
        return replace(inner, controls=controls | inner.controls, frozen=True)
    return Controlled(
        controls, steps if true is base else frozen.operation(true, qubits[count:]), True
    )


def is_promising(step: Step) -> bool:
    """Tell whether a step is one that we control better than Qiskit does."""
    if isinstance(step, Unread):
        return isinstance(step.operation, RebuiltGate | PauliEvolutionGate)
    if isinstance(step, Turn):
        # Clifford and T gates make arithmetic, which would take long to read and not gain.
        return bool(step.pauli) and (step.written or quarter_turns(2 * step.angle) is None)
    return isinstance(step, Matrix)


def standard_under(
    item: CircuitInstruction, qubits: Sequence[int], controls: Controls
) -> list[Step] | None:
    """Return what a standard gate does where the controls are on, if it acts only there."""
    name = item.name
    if not all(controls.values()):
        return None
    if name in _PHASES and controls.keys() == set(qubits):
        angle = (
            angle_of(item.params[0])
            if item.params
            else float(np.angle(STANDARD_GATES[name].to_matrix()[-1, -1]))
        )
        return [Turn(0, -angle, True)]
    if name not in _BASES or len(controls) > 1:
        return None
    if not (qubits[0] in controls or (name in _SYMMETRIC and controls.keys() <= set(qubits))):
        return None
    return _base_steps(name, item.params, [qubit for qubit in qubits if qubit not in controls])


def _base_steps(name: str, parameters: Sequence[Any], qubits: Sequence[int]) -> list[Step]:
    if name != "cu":
        return standard_steps(_BASES[name], parameters, qubits)
    *angles, phase = parameters
    return [Turn(0, -angle_of(phase), True), *standard_steps("u", angles, qubits)]


def _from_projectors(
    gate: PauliEvolutionGate, qubits: Sequence[int], reader: Reader
) -> Controlled | str | None:
    """``gate.control()`` gives an evolution whose terms all carry the same 0/1 projectors."""
    groups = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    if not all(isinstance(group, SparseObservable) for group in groups):
        return None
    marks = [
        {(qubit, letter) for letter, qubit in zip(letters, at, strict=True) if letter in "01"}
        for group in groups
        for letters, at, _ in group.to_sparse_list()
    ]
    shared = dict(sorted(set.intersection(*marks))) if marks else {}
    if not 0 < len(shared) < gate.num_qubits:
        return None
    if (found := reader.terms(gate)) is None:
        return "its synthesis, or the hls_config for it, does not list an exact formula"
    terms: list[Term] = []
    for letters, at, value in found[0]:
        kept = [(letter, q) for letter, q in zip(letters, at, strict=True) if q not in shared]
        terms.append(("".join(letter for letter, _ in kept), [q for _, q in kept], value))
    if (steps := term_steps(terms, found[1], qubits)) is None:
        return f"a term has more than {MOST_PROJECTORS} projectors"
    return Controlled(
        {qubits[qubit]: int(bit) for qubit, bit in shared.items()},
        steps,
        sure=not any(map(count_projectors, terms)),
    )


def _from_modifiers(
    operation: AnnotatedOperation, qubits: Sequence[int], reader: Reader
) -> Controlled | str | None:
    base, count, state, powers = modified(operation)
    controls, power = controls_of(qubits, count, state), math.prod(powers)
    if isinstance(base, RebuiltGate):  # one of our gates, which knows its own powers
        return Controlled(
            controls, [Unread(base.power(power) if power != 1 else base, tuple(qubits[count:]))]
        )
    if reader.preferences and not reader.preferences.by_default(operation.name):
        return "the hls_config names a method for annotated operations" if count else None
    if any(each % 1 for each in powers):
        return "it is a fractional power" if count else None
    if inner := _further_controls(base, qubits[count:], reader):
        steps = power_of(inner.steps, int(power))
        return replace(inner, controls=controls | inner.controls, steps=steps)
    if not count:
        return None
    steps = reader.operation(base, qubits[count:])
    if not any(map(is_promising, steps)):
        return "it controls no rotation"
    return Controlled(controls, power_of(steps, int(power)))


def _further_controls(base: Operation, qubits: Sequence[int], reader: Reader) -> Controlled | None:
    """Return what a base controls in its turn, if it is one controlled evolution and no more."""
    preferences = reader.preferences or Preferences()
    while not isinstance(base, ControlledGate | RebuiltGate) and preferences.opens(base):
        body = base.definition
        if is_library_gate(base) or len(body.data) != 1 or body.global_phase:
            return None
        (item,) = body.data
        base, qubits = item.operation, [qubits[body.find_bit(q).index] for q in item.qubits]
    plain = isinstance(base, RebuiltGate) or (is_library_gate(base) and not is_evolution(base))
    # A qDRIFT formula would be drawn a second time if this reading were not used.
    if plain or holds_qdrift(base):
        return None
    inner = under_controls(base, qubits, reader)
    return inner if isinstance(inner, Controlled) and inner.is_plain else None
