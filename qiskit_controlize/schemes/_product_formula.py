"""Commutator bounds on one step of a product formula.

docs/derivations.md has the reasoning, under "Product formulas".
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property, lru_cache

import numpy as np

from ._clashes import clashes_of
from ._commutators import commutators_of
from ._series import Series, generator_series
from ._suzuki import Rotation, recognized, stages

_HIGHEST_DEGREE = 6
# The overlaps of Paulis that all rotations together may cost: for the degrees that the leading
# error needs, and for those that only shrink the remainder.
_NEEDED_WORK, _SPARE_WORK = 400_000_000, 40_000_000
_SPARE_PRODUCTS = 300_000


class ProductFormula:
    """Rotations per unit of time, in the order in which they apply, and the sum H of them.

    Args:
        rotations: Joined rotations, one or more.
        symmetric: Whether the formula is known to equal its own reverse.
        spare: The degrees to compute past the leading error, where that is cheap.
    """

    def __init__(self, rotations: tuple[Rotation, ...], symmetric: bool, spare: int) -> None:
        self.rotations, self._spare = rotations, spare
        self.terms, self.suzuki_order = recognized(rotations)
        self.order = max(self.suzuki_order, 1 + symmetric)
        weights: dict[int, float] = defaultdict(float)
        for pauli, coefficient in self.terms:
            weights[pauli] += abs(coefficient)
        self.paulis = tuple(sorted(weights))
        self._weights = tuple(weights[pauli] for pauli in self.paulis)

    @cached_property
    def sums(self) -> list[float]:
        """N_m, for one pass through the terms."""
        clashes = clashes_of(self.paulis, self._weights)
        return clashes.nested_sums(np.array(self._weights), max(self.order, 3))

    @cached_property
    def series(self) -> Series | None:
        """The generator's series as far as it is affordable, if that shows the formula's order."""
        table, series = commutators_of(self.paulis), None
        order = min(self.order, _HIGHEST_DEGREE)
        while (degree := self._affordable_degree(order)) > (series.degree if series else 0):
            if degree < min(order, 4) - 1:
                break
            series = generator_series(table, self.rotations, degree)
            # A formula that was not recognized may show a higher order here.
            order = min(series.order + series.order % 2 * (series.order > 1), _HIGHEST_DEGREE)
        return series

    def _affordable_degree(self, order: int) -> int:
        table, uses = commutators_of(self.paulis), len(self.rotations) / len(self.paulis)
        wanted = min(max(order + self._spare, 2), _HIGHEST_DEGREE)
        for degree in range(1, wanted + 1):
            needed = degree <= max(order, 2)
            work = _NEEDED_WORK if needed else _SPARE_WORK
            if not (table.reach(degree) if needed else table.reach(degree, _SPARE_PRODUCTS)):
                return degree - 1
            if not table.has_clashes(degree) or table.overlaps(degree) * uses > work:
                return degree - 1
        return wanted

    def step_error(self, tau: float) -> float:
        """Bound ‖S(τ) - exp(-iHτ)‖ for τ ≥ 0."""
        if not self.sums[1]:
            return 0.0
        lengths = stages(max(self.suzuki_order, 2))
        x = tau * sum(map(abs, lengths))
        bounds = [self.sums[m] * x ** (m + 1) / (m + 1) for m in range(1, self.order + 1)]
        if self.suzuki_order >= 4:
            cubes = sum(abs(length) ** 3 for length in lengths) * self.sums[2] * tau**3 / 3
            bounds.append(_stage_constant(self.suzuki_order) * self.sums[4] * tau**5 + cubes**2 / 2)
        if self.series is not None:
            bounds.append(self.series.integral(tau))
        return min(bounds)

    def curvature_error(self, tau: float) -> float:
        """Bound the part of a step's error that G_0 + s·G_1 leaves out."""
        x = tau * sum(map(abs, stages(max(self.suzuki_order, 2))))
        coarse = self.sums[2] * x**3 / 3
        return coarse if self.series is None else min(coarse, self.series.integral(tau, 2))


@lru_cache
def _stage_constant(order: int) -> float:
    """Bound the sum over the stages of ∫(10s²t² + 5s³|t| + s⁴), by an upper Riemann sum."""
    lengths = np.array(stages(order))[:, np.newaxis]
    grid = lengths * np.linspace(0, 1, 101)
    from_middle = np.abs(lengths.cumsum(axis=0) - lengths + grid - 0.5)
    s, t = np.abs(grid[:, 1:]), np.maximum(from_middle[:, 1:], from_middle[:, :-1])
    return float((abs(lengths) * (10 * s**2 * t**2 + 5 * s**3 * t + s**4)).mean(axis=1).sum())


@lru_cache(maxsize=8)
def product_formula(
    rotations: tuple[Rotation, ...], symmetric: bool = False, spare: int = 0
) -> ProductFormula:
    """Return the bounds of a formula, which are computed once for all times and repetitions."""
    return ProductFormula(rotations, symmetric, spare)
