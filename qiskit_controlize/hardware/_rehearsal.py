"""Go through a transpiled circuit with the target's figures: its time, and the control's noise.

A Hadamard test reads X on the control. Earlier in the circuit that observable also lies on the
control's copies, and on the sites where the two branches differ, by a Pauli frame or by evolution
that is still to come. An error costs signal only where it meets the observable, so each is weighed
by the observable's presence there. That is the loss on average over the system's states.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from ._growth import Growth
from ._observable import Observable

_NO_SIGNAL = 1e-9
# Following the observable takes most of the time, so it ends once less than 1e-4 of it is left.
_HOPELESS = math.log(1e4)


class Toll(NamedTuple):
    """What a circuit takes: two-qubit gates, seconds, and -log of the control's signal."""

    gates: float
    seconds: float
    loss: float


def rehearse(circuit: QuantumCircuit, target: Target, control: int, growth: Growth) -> Toll:
    """Return the toll of a circuit of the target's gates, each as late as possible."""
    rehearsal = _Rehearsal(target, control, growth)
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    for instruction in reversed(circuit.data):
        rehearsal.undo(instruction, tuple(index[qubit] for qubit in instruction.qubits))
    seconds = max(rehearsal.clocks.values(), default=0.0)
    return Toll(rehearsal.gates, seconds, rehearsal.loss + rehearsal.loss_by_growth())


def readout_loss(target: Target, qubit: int) -> float:
    """Return -log of the share of a signal that survives the measurement of a qubit."""
    return _loss(2 * _figures(target, "measure", (qubit,))[1])


class _Rehearsal:
    """Walks a circuit from its end. A clock holds the seconds from a qubit or bit to that end."""

    def __init__(self, target: Target, control: int, growth: Growth) -> None:
        self._target, self._observable, self._growth = target, Observable(control), growth
        self._system, self._coherence = frozenset(growth.qubits), target.qubit_properties
        # For each error that missed the frames: the loss up to then, its strength, and its sites.
        self._missed: list[tuple[float, float, int]] = []
        self._known: dict[tuple[str, tuple[int, ...]], tuple[float, float]] = {}
        # The bits whose values, by way of a correction, set the observable's sign.
        self._read: set[Clbit] = set()
        self.clocks: dict[int | Clbit, float] = defaultdict(float)
        self.gates, self.loss = 0, 0.0

    def undo(self, instruction: CircuitInstruction, qubits: tuple[int, ...]) -> None:
        """Go back over one instruction."""
        name, clocks, observable = instruction.name, self.clocks, self._observable
        # Corrections read their bits at the same time, so only a measurement waits for them.
        wires = (*qubits, *instruction.clbits) if name == "measure" else qubits
        end = max((clocks[wire] for wire in wires), default=0.0)
        for qubit in qubits:
            self._idle(qubit, end - clocks[qubit])
        if (name, qubits) not in self._known:
            self._known[name, qubits] = _figures(self._target, name, qubits)
        seconds, error = self._known[name, qubits]
        if name == "delay":
            seconds = self._delay(instruction)
            self._idle(qubits[0], seconds)
        elif name == "measure":
            read = instruction.clbits[0] in self._read
            self._read.discard(instruction.clbits[0])
            self.loss += read * _loss(2 * error)
            observable.unmeasure(qubits[0], read)
        elif name == "if_else":
            self._correction(instruction, qubits[0])
            clocks.update({bit: max(clocks[bit], end) for bit in instruction.clbits})
        elif instruction.is_standard_gate() and qubits:
            self.gates += len(qubits) == 2
            if self.loss < _HOPELESS:
                self._gate(instruction, qubits, error)
        for wire in wires:
            clocks[wire] = end + seconds

    def _gate(self, instruction: CircuitInstruction, qubits: tuple[int, ...], error: float) -> None:
        self._observable.undo(instruction, qubits)
        if error:
            # A depolarizing error of infidelity r shrinks each Pauli by r·d/(d - 1).
            shrink = error * (2 if len(qubits) == 1 else 4 / 3)
            presence = self._observable.presence(qubits)
            self.loss += _loss(shrink * presence)
            self._miss(qubits, shrink * (1 - presence))

    def _idle(self, qubit: int, seconds: float) -> None:
        if seconds <= 0 or self.loss >= _HOPELESS or not (properties := self._coherence):
            return
        if (figures := properties[qubit]) is not None:
            identity, x, y, z = self._observable.shares(qubit).tolist()
            t1 = figures.t1 or math.inf
            t2 = min(figures.t2 or math.inf, 2 * t1)
            self.loss += seconds * ((x + y) / t2 + z / t1)
            self._miss((qubit,), identity * seconds * (2 / t2 + 1 / t1) / 3)

    def _miss(self, qubits: tuple[int, ...], strength: float) -> None:
        if strength > 0 and (sites := len(self._system.intersection(qubits))):
            self._missed.append((self.loss, strength, sites))

    def loss_by_growth(self) -> float:
        """Return the loss from errors that miss the frames, but meet the evolution."""
        if not self._missed or not self.loss:
            return 0.0
        so_far, strengths, sites = np.array(self._missed).T
        # The branches part only while their frames differ, which is also when the loss rises.
        return float(strengths @ (1 - (1 - self._growth.at(so_far / self.loss)) ** sites))

    def _delay(self, instruction: CircuitInstruction) -> float:
        length, unit = instruction.operation.duration, instruction.operation.unit
        return length * (self._target.dt or 0) if unit == "dt" else apply_prefix(length, unit)

    def _correction(self, instruction: CircuitInstruction, qubit: int) -> None:
        """Go back over an X or a Z that acts if some bits have odd parity."""
        diagonal = all(gate.matrix[0, 0] for gate in instruction.operation.blocks[0].data)
        if self._observable.anticommutes(qubit, "z" if diagonal else "x"):
            self._read ^= set(instruction.clbits)


def _figures(target: Target, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
    """Return the seconds and the error of an instruction, or 0 for what the target lacks."""
    figures = target[name].get(qubits) if name in target else None
    return (0.0, 0.0) if figures is None else (figures.duration or 0.0, figures.error or 0.0)


def _loss(shrink: float) -> float:
    return -math.log(max(1 - shrink, _NO_SIGNAL))
