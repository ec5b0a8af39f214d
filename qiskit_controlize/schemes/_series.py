"""The Taylor series of a product formula's generator, with equal Paulis merged.

docs/derivations.md has the reasoning, under "Product formulas".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import factorial

from ._commutators import Commutators, Floats
from ._pauli_norm import pauli_norm
from ._suzuki import Rotation

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Series:
    """G(s) = Σ G_m s^m up to some degree d, where the formula obeys S' = -iGS and G_0 is H.

    Attributes:
        table: The Paulis that the coefficients belong to.
        coefficients: G_0 to G_d, one a row.
        remainder: A bound on the norm of the rest, over |s|^(d + 1).
    """

    table: Commutators
    coefficients: Floats
    remainder: float

    @property
    def degree(self) -> int:
        """The highest power that is computed."""
        return len(self.coefficients) - 1

    @cached_property
    def order(self) -> int:
        """The first power after G_0 that is more than rounding, or else d + 1."""
        sums = np.abs(self.coefficients).sum(axis=1)
        scale = np.abs(self.coefficients[0]).max()
        powers = range(1, self.degree + 1)
        real = (m for m in powers if sums[m] > _ROUNDING * sums[0] * scale**m)
        return next(real, self.degree + 1)

    @cached_property
    def _norms(self) -> list[float]:
        rows = enumerate(self.coefficients)
        norms = [pauli_norm(self.table, g) if m >= self.order else abs(g).sum() for m, g in rows]
        return [*map(float, norms), self.remainder]

    def integral(self, tau: float, start: int = 1) -> float:
        """Bound the integral over a step of the norm of G's terms from a power on."""
        return sum(n * tau ** (m + 1) / (m + 1) for m, n in enumerate(self._norms) if m >= start)


def generator_series(table: Commutators, rotations: Sequence[Rotation], degree: int) -> Series:
    """Follow G through the rotations. Each turns what is there already, and adds its own term."""
    links, count = table.links(degree - 1), table.sizes[0]
    by_term = np.argsort(links.terms, kind="stable")
    cuts = np.bincount(links.terms, minlength=count).cumsum()[:-1]
    sources, targets = (np.split(part[by_term], cuts) for part in (links.sources, links.targets))
    signs = np.split(links.signs[by_term], cuts)
    # The deepest Paulis occur at the highest power alone, so all their turning is remainder.
    inner = table.sizes[degree - 1]
    deepest = table.clashes(degree)[inner:].tocsc()

    # Multiplying a series by cos(2as) or sin(2as) is a triangular matrix.
    powers = np.arange(degree + 1)
    lag, beyond = np.maximum(np.subtract.outer(powers, powers), 0), degree + 1 - powers
    taylor = np.tril((-1.0) ** (lag // 2) / factorial(lag))
    cosine, sine, tail = taylor * (1 - lag % 2), taylor * (lag % 2), 1 / factorial(beyond)

    index = {pauli: position for position, pauli in enumerate(table.paulis[:count])}
    series, remainder = np.zeros((degree + 1, table.sizes[degree])), 0.0
    highest = series[degree, inner:]
    for pauli, angle in rotations:
        term, scales = index[pauli], (2 * angle) ** lag
        turned = series[:, sources[term]]
        clashing = deepest.indices[deepest.indptr[term] : deepest.indptr[term + 1]]
        remainder += np.abs(turned).sum(axis=1) @ (tail * abs(2 * angle) ** beyond)
        remainder += np.abs(highest[clashing]).sum() * abs(2 * angle)
        series[:, sources[term]] = cosine * scales @ turned
        series[:, targets[term]] += sine * scales @ turned * signs[term]
        series[0, term] += angle
    return Series(table, series, float(remainder))
