"""What slices that are product formulas add to the error of a step.

docs/derivations.md has the reasoning, under "Trotterized slices".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ._commutators import Floats
from ._pauli_norm import pauli_norm
from ._product_formula import ProductFormula

# The commutators of three terms, times the slices.
_MOST_WORK = 100_000_000


@dataclass(frozen=True)
class SliceError:
    """The distance of a step from the same step with exact slices.

    Attributes:
        formula: One slice. Unless it is symmetric, it runs backward in a step's second half.
        slices: The slices of one pass.
        drift: A bound on the integral of ‖[Γ, H]‖ over both passes, for slices of unit length.
    """

    formula: ProductFormula
    slices: int
    drift: float | None

    def step(self, order: int, tau: float) -> float:
        """Bound the distance for slices of length τ."""
        formula, m = self.formula, self.slices
        if order == 2 and formula.order > 1:
            return (2 * m - 2) * formula.step_error(tau) + formula.step_error(2 * tau)
        each_alone = order * m * formula.step_error(tau)
        if order == 1 or self.drift is None:
            return each_alone
        twisted = m * (m - 1) / 8 * _twist(formula) * tau**4
        return min(each_alone, self.drift * tau**3 + twisted + 2 * m * formula.curvature_error(tau))


def without_frames(formula: ProductFormula, slices: int) -> SliceError:
    """Bound the branch in which no frame acts."""
    return SliceError(formula, slices, slices * (slices / 2 - 1 / 6) * _unframed_drift(formula))


def in_any_frames(formula: ProductFormula, slices: int) -> SliceError:
    """Bound a step whose frames are any qubit Paulis."""
    return SliceError(formula, slices, slices * (slices / 2 - 1 / 6) * _any_drift(formula))


def in_frames(formula: ProductFormula, signs: Floats) -> SliceError:
    """Bound a step in which the formula's Paulis take these signs, slices by Paulis."""
    series = formula.series
    if formula.order > 1:
        return SliceError(formula, len(signs), None)
    if series is None or not series.table.reach(2, _MOST_WORK // max(len(signs), 50)):
        return in_any_frames(formula, len(signs))
    table = series.table
    h, g1 = (series.coefficients[m, : table.sizes[m]] for m in (0, 1))
    turned = 1 - 2 * (table.summed((1 - signs.T) / 2, 1).T % 2)
    sums = np.concatenate([np.zeros((1, len(g1))), turned.cumsum(axis=0)]) * g1
    drift = 0.0
    for j, row in enumerate(signs):
        before, after = (abs(table.commutator(row * h, s, 1)).sum() for s in sums[j : j + 2])
        drift += (2 * before + after) / 3
    return SliceError(formula, len(signs), float(drift))


def _any_drift(formula: ProductFormula) -> float:
    """Bound the commutator of H in one frame with G₁ in another."""
    if formula.series is None:
        return 3 * formula.sums[2]
    table = formula.series.table
    h, g1 = (abs(formula.series.coefficients[m, : table.sizes[m]]) for m in (0, 1))
    return 2 * float(g1 @ (abs(table.clashes(1)) @ h))


@lru_cache(maxsize=8)
def _unframed_drift(formula: ProductFormula) -> float:
    """Bound ‖[H, G₁]‖."""
    series = formula.series
    if formula.order > 1 or series is None or not series.table.reach(2):
        return _any_drift(formula)
    h, g1 = series.coefficients[:2]
    return pauli_norm(series.table, series.table.commutator(h, g1, 1))


@lru_cache(maxsize=8)
def _twist(formula: ProductFormula) -> float:
    """Bound the commutator of G₁ in one frame with G₁ in another."""
    if formula.series is None:
        return 6 * formula.sums[3]
    table = formula.series.table
    g1 = abs(formula.series.coefficients[1, : table.sizes[1]])
    clashing = table.summed(abs(table.clashes(1)).T @ g1, 1)
    return 2 * float(g1 @ np.minimum(clashing, g1.sum()))
