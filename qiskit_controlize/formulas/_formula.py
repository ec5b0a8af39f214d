"""Product formulas as lists of Pauli rotations, and what commuting allows to be done with them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from .. import pauli_bits
from ..pauli_bits import PauliBits
from ..synthesis import Time

# Letters, qubits and c, for exp(-i·c·t·term). Letters may be SparseObservable's projectors.
Term = tuple[str, Sequence[int], float]
# A Pauli and c, for exp(-i·c·t·Pauli).
Rotation = tuple[PauliBits, float]

_PROJECTORS = {
    "0": ("Z", 1),
    "1": ("Z", -1),
    "+": ("X", 1),
    "-": ("X", -1),
    "r": ("Y", 1),
    "l": ("Y", -1),
}


def expand(evolution: PauliEvolutionGate, time: float = 1.0) -> list[Term]:
    """List the terms of a gate's product formula at this time, per unit of time."""
    timed = PauliEvolutionGate(evolution.operator, time, label="")
    return [
        (letters, list(qubits), float(np.real(angle)) / 2 / time)
        for letters, qubits, angle in evolution.synthesis.expand(timed)
    ]


def evolution_of(terms: Iterable[Term], qubits: int, time: Time) -> PauliEvolutionGate:
    """Return the gate whose formula is these terms, once each and in order."""
    return PauliEvolutionGate(
        SparseObservable.from_sparse_list(list(terms), qubits), time, label=""
    )


def count_projectors(term: Term) -> int:
    """Count the letters of a term that are no Pauli."""
    return sum(letter in _PROJECTORS for letter in term[0])


def to_rotations(terms: Iterable[Term]) -> list[Rotation]:
    """Spell terms as Pauli rotations. A projector becomes a sum of commuting Paulis."""
    rotations = []
    for letters, qubits, angle in terms:
        parts = [(0, angle)]
        for letter, qubit in zip(letters, qubits, strict=True):
            axis, sign = _PROJECTORS.get(letter, (letter, 0))
            pauli = pauli_bits.from_letters(axis, [qubit])
            if not sign:
                parts = [(p | pauli, c) for p, c in parts]
            else:
                parts = [(p, c / 2) for p, c in parts] + [
                    (p | pauli, sign * c / 2) for p, c in parts
                ]
        rotations += parts
    return rotations


def to_terms(rotations: Iterable[Rotation]) -> list[Term]:
    """Spell Pauli rotations in Qiskit's sparse form."""
    terms: list[Term] = []
    for pauli, angle in rotations:
        sites = pauli_bits.support(pauli)
        letters = "".join(pauli_bits.LETTERS[pauli_bits.code_at(pauli, site)] for site in sites)
        terms.append((letters, sites, angle))
    return terms


def commuting_groups(terms: Sequence[Term], qubits: int) -> list[SparsePauliOp | SparseObservable]:
    """Cut a list of terms, in its order, into operators whose own terms commute."""
    groups: list[list[Term]] = []
    duals: list[int] = []
    for term in terms:
        paulis = [pauli for pauli, _ in to_rotations([term])]
        if not groups or any((p & dual).bit_count() & 1 for p in paulis for dual in duals):
            groups.append([])
            duals = []
        groups[-1].append(term)
        duals += map(pauli_bits.dual, paulis)
    kind = SparseObservable if any(map(count_projectors, terms)) else SparsePauliOp
    return [kind.from_sparse_list(group, qubits) for group in groups]


class Formula:
    """Rotations in the order in which they apply, with no identity among them."""

    def __init__(self, rotations: Iterable[Rotation], qubits: int) -> None:
        self.rotations = [(pauli, angle) for pauli, angle in rotations if pauli and angle]
        self.qubits = qubits
        index: dict[int, int] = {}
        self.ids = [index.setdefault(pauli, len(index)) for pauli, _ in self.rotations]
        self.terms = list(index)

    def __len__(self) -> int:
        return len(self.rotations)

    @cached_property
    def clashes(self) -> list[NDArray[np.integer]]:
        """For each distinct term, those that anticommute with it."""
        found: list[NDArray[np.integer]] = []
        for start in range(0, len(self.terms), 2048):
            block = pauli_bits.anticommutation(
                self.terms[start : start + 2048], self.terms, self.qubits
            )
            found += np.split(block.indices, block.indptr[1:-1])
        return found

    @cached_property
    def levels(self) -> list[int]:
        """For each rotation, the longest chain of anticommuting rotations that must precede it."""
        latest, levels = np.full(len(self.terms), -1), []
        for term in self.ids:
            latest[term] = latest[self.clashes[term]].max(initial=-1) + 1
            levels.append(int(latest[term]))
        return levels

    def merged(self) -> Formula:
        """Join the repeats of a term that nothing anticommuting separates."""
        angles: dict[tuple[int, int], float] = {}
        for (pauli, angle), level in zip(self.rotations, self.levels, strict=True):
            angles[pauli, level] = angles.get((pauli, level), 0.0) + angle
        return Formula(((pauli, angle) for (pauli, _), angle in angles.items()), self.qubits)

    def reversed(self, sign: float = 1) -> Formula:
        """Return the rotations last first, with their angles multiplied by ``sign``."""
        return Formula(
            ((pauli, sign * angle) for pauli, angle in self.rotations[::-1]), self.qubits
        )

    def head(self, length: int) -> Formula:
        """Return the first rotations."""
        return self if length >= len(self) else Formula(self.rotations[:length], self.qubits)

    def first_half(self) -> Formula | None:
        """Return the first half, if this merged formula is a palindrome up to commuting."""
        ours, theirs = (
            sorted(zip(f.levels, f.rotations, strict=True)) for f in (self, self.reversed())
        )
        if not all(
            (i, p) == (j, q) and math.isclose(a, b, rel_tol=1e-13)
            for (i, (p, a)), (j, (q, b)) in zip(ours, theirs, strict=True)
        ):
            return None
        halves, taken = Counter(self.ids), []
        for term, (pauli, angle) in zip(self.ids, self.rotations, strict=True):
            taken.append((pauli, angle * min(halves[term], 2) / 2 if halves[term] > 0 else 0))
            halves[term] -= 2
        return Formula(taken, self.qubits)


def rotation_circuit(rotations: Iterable[Rotation], qubits: int, time: Time) -> QuantumCircuit:
    """Have Qiskit build these rotations."""
    terms = to_terms(rotations)
    return evolution_of(terms, qubits, time).definition if terms else QuantumCircuit(qubits)
