"""Sources of evolution that show their Hamiltonian."""

from __future__ import annotations

import copy
from collections import defaultdict
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import MatrixExponential, QDrift
from qiskit.transpiler import Target

from .._errors import ControlizeError
from ..schemes._schedule import BACKWARD, FORWARD, MIDDLE
from ..synthesis._formula import Formula, Rotation, commuting_groups, expand, to_rotations
from ..synthesis._lowering import alone
from ._evolution import Evolution
from ._shown import Shown, shown_matrix, shown_paulis
from ._sources import Source


def _no_matrix() -> NoReturn:
    raise CircuitError("This slice is a product formula: use Operator(gate).")


class PauliSource(Source):
    """A ``PauliEvolutionGate``.

    In the backward half of a mirrored cycle its terms run backward too. That keeps the step
    symmetric, and so of second order, even where each slice is of first order.
    """

    def __init__(self, gate: PauliEvolutionGate) -> None:
        if isinstance(gate.synthesis, QDrift):
            raise ControlizeError(
                "A box needs the same evolution in every slice, and QDrift draws a new one. Give "
                "the source LieTrotter or SuzukiTrotter, and sample with ordering='sampled'."
            )
        self._evolution = Evolution(gate)
        self.qubits = gate.num_qubits

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PauliSource) and self._evolution == other._evolution

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The operator H."""
        return self._evolution.hamiltonian

    @cached_property
    def _sum(self) -> list[Rotation]:
        totals: dict[int, float] = defaultdict(float)
        for pauli, coefficient in to_rotations(self._evolution.terms):
            totals[pauli] += coefficient
        return list(totals.items())

    @cached_property
    def _formula(self) -> Formula | None:
        """The product formula, or None where the slices are exact or cannot be read."""
        if not (self._evolution.readable and self._evolution.linear):
            return None
        formula = Formula(to_rotations(expand(self._evolution.at(1.0))), self.qubits)
        return formula if any(map(len, formula.clashes)) else None

    @cached_property
    def _symmetric(self) -> bool:
        return self._formula is None or self._formula.merged().first_half() is not None

    def shown(self, dimension: int) -> Shown:
        variation: dict[int, float] = defaultdict(float)
        for pauli, coefficient in self._sum if self._formula is None else self._formula.rotations:
            variation[pauli] += abs(coefficient)
        trotter = 0 if self._formula is None else 1 + self._symmetric
        evolution = self._evolution
        bounded = type(evolution.synthesis) is MatrixExponential or (
            evolution.readable and evolution.linear
        )
        return shown_paulis(
            self._sum, self.qubits, dimension, variation if bounded else None, trotter
        )

    @cached_property
    def _groups(self) -> dict[int, list[SparsePauliOp | SparseObservable]]:
        """The terms of a slice in each direction, in groups that commute.

        ``preserve_order=False`` sorts the terms within each group, which then changes nothing.
        """
        terms = expand(self._evolution.at(1.0))
        halves = [(letters, qubits, value / 2) for letters, qubits, value in terms[:-1]]
        orders = {FORWARD: terms}
        if not self._symmetric:
            orders |= {BACKWARD: terms[::-1], MIDDLE: [*halves, terms[-1], *halves[::-1]]}
        return {key: commuting_groups(order, self.qubits) for key, order in orders.items()}

    def slice(self, time: Any, direction: int, target: Target | None) -> QuantumCircuit:
        if self._formula is None:
            return alone(self._evolution.at(time))
        synthesis = copy.copy(self._evolution.synthesis)
        synthesis.reps, synthesis.order, synthesis.preserve_order = 1, 1, True
        operators = self._groups[FORWARD if self._symmetric else direction]
        gate = PauliEvolutionGate(operators, time, "exp(-iHt)", synthesis)
        # Operator and Statevector then go by the formula, and not by the exact exponential. This
        # is set on the instance because QPY writes an unreadable file for a subclass.
        gate.to_matrix = _no_matrix
        return alone(gate)


class MatrixSource(Source):
    """A ``HamiltonianGate``."""

    def __init__(self, gate: HamiltonianGate) -> None:
        self.hamiltonian = np.array(gate.params[0])
        self.qubits = gate.num_qubits

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatrixSource) and np.array_equal(
            self.hamiltonian, other.hamiltonian
        )

    def shown(self, dimension: int) -> Shown:
        return shown_matrix(self.hamiltonian, self.qubits, dimension)

    def slice(self, time: Any, direction: int, target: Target | None) -> QuantumCircuit:
        return alone(HamiltonianGate(self.hamiltonian, time))
