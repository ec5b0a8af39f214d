"""Choose the product formula that reaches an error in the fewest two-qubit gates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from .. import pauli_bits
from ..formulas import Formula, Rotation
from ..schemes import fewest_repetitions, suzuki, trotter_error
from ._formula_error import two_groups


class Choice(NamedTuple):
    """Suzuki's formula of an order, or Lie's for order 1, and a bound on its error."""

    order: int
    repetitions: int
    bound: float


class _Costs:
    """Estimates a controlled formula's cost from its merged rotations, without building it."""

    def __init__(self, terms: Sequence[Rotation], qubits: int) -> None:
        # A symmetric formula is controlled with no extra rotations. So is a first-order formula of
        # two commuting groups, and any other has each rotation split in two.
        split = 1 if two_groups(terms, qubits) else 2
        self._lines = {}
        for order, factor in ((1, split), (2, 1)):
            one, two = (factor * _gates(suzuki(terms, order) * n, qubits) for n in (1, 2))
            self._lines[order] = one, max(two - one, 1)

    def of(self, order: int, repetitions: int) -> int:
        first, further = self._lines[min(order, 2)]
        return first + further * (repetitions * _stages(order) - 1)

    def most_below(self, order: int, cost: int) -> int:
        """Return the most repetitions that are cheaper than ``cost``."""
        first, further = self._lines[min(order, 2)]
        return ((cost - 1 - first) // further + 1) // _stages(order)


def cheapest_formula(terms: Sequence[Rotation], qubits: int, time: float, error: float) -> Choice:
    """Return the cheapest formula over these terms, in their order, that is within ``error``."""

    def bound(order: int, repetitions: int) -> float:
        return trotter_error(suzuki(terms, order), repetitions, time)

    costs = _Costs(terms, qubits)
    best = 2, fewest_repetitions(terms, time, error, 2)
    for order in (4, 6, 1):
        if order > best[0] + 2:
            continue
        # One bound tells whether an order can win, where a search takes several.
        most = costs.most_below(order, costs.of(*best))
        if most > 0 and bound(order, most) <= error:
            best = order, min(most, fewest_repetitions(terms, time, error, order))
    return Choice(*best, bound(*best))


def _stages(order: int) -> int:
    """Count the second-order steps in one repetition."""
    return int(5 ** (math.ceil(order / 2) - 1))


def _gates(rotations: Sequence[Rotation], qubits: int) -> int:
    """Count each merged rotation's two ladders, and one gate for its share of the layers."""
    merged = Formula(rotations, qubits).merged()
    return sum(2 * pauli_bits.weight(pauli) - 1 for pauli, _ in merged.rotations)
