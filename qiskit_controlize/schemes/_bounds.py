"""Error bounds with explicit constants. docs/error-bounds.md derives them, in the same notation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import pauli_bits
from ._cycle import Cycle

_Floats = NDArray[np.float64]

_MOST_PAIRS = 200_000_000
_MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Strength:
    """What is known of the size of H.

    Attributes:
        norm: A bound on ‖H‖, up to a multiple of the identity.
        paulis: The terms that may occur, or none if they are unknown.
        weights: A bound on the coefficient of each.
        qubits: The width of the terms.
        trotter: 0 for exact slices, 1 for any product formula, 2 for a palindromic one.
    """

    norm: float
    paulis: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    qubits: int = 0
    trotter: int = 0

    @cached_property
    def clash(self) -> Callable[[_Floats], _Floats]:
        """Map weights on the terms to, for each term, the weight that anticommutes with it."""
        load = pauli_bits.bit_matrix(self.paulis, 2 * self.qubits).astype(np.float64).sum(axis=0)
        if (load**2).sum() > _MOST_PAIRS:
            return lambda weights: np.broadcast_to(weights.sum(axis=0), weights.shape)
        matrix = pauli_bits.anticommutation(self.paulis, self.paulis, self.qubits).astype(
            np.float64
        )
        return lambda weights: matrix @ weights

    def trotter_error(self, time: float, piece: float, mirrored_after: int | None) -> float:
        """Bound what product-formula slices of length ``piece`` add to the error over ``time``.

        ``mirrored_after`` is the number of slices after which the order of terms turns around.
        """
        if not self.trotter:
            return 0.0
        weights = np.array(self.weights)
        clash = self.clash(weights)
        c1, d = 2 * piece * weights @ clash, clash.max()
        if self.trotter == 2:
            mirrored_after = 1
        if mirrored_after is None:
            return float(time * c1)
        c2 = 8 * piece**2 * (weights * clash) @ self.clash(weights)
        mean_g = c1 * (mirrored_after + 1) * piece / 2
        return float(time * min(c1, c2 / 2 + mean_g * (4 * d + 8 * piece * d**2)))


@dataclass(frozen=True)
class StepBounds:
    """Bounds on one step, as polynomials in the length τ of a slice.

    Attributes:
        first: The error of a plain cycle, over τ².
        second: The error of a mirrored cycle, at τ³ and τ⁴.
        mu: The part of that error which outer frames cancel, at τ³ and τ⁴.
        rho: The rest, at τ⁵ and τ⁶.
    """

    first: float
    second: tuple[float, float]
    mu: tuple[float, float]
    rho: tuple[float, float]

    def step(self, order: int, tau: float) -> float:
        """Bound the error of one step."""
        if order == 1:
            return self.first * tau**2
        return (self.second[0] + self.second[1] * tau) * tau**3

    def outer_cycle(self, steps: int, tau: float) -> float:
        """Bound the error of one pass through a complete set of outer frames."""
        mu = (self.mu[0] + self.mu[1] * tau) * tau**3
        return steps * (self.rho[0] + self.rho[1] * tau) * tau**5 + (steps * mu) ** 2 / 4


def step_bounds(cycle: Cycle, strength: Strength, any_order: bool) -> list[StepBounds]:
    """Return every bound that holds for this cycle, or for any order of its rows."""
    rows = len(cycle.rows)
    reach = np.minimum(np.arange(rows), np.arange(rows)[::-1]).astype(np.float64)
    # On qudits, the slices count as exact here and their own error is added afterwards.
    spread = int(bool(strength.trotter) and cycle.promise.dimension == 2)
    norm = sum(strength.weights) if spread else strength.norm
    c1 = 2 * (reach + spread) * norm**2
    c2 = 2 * (reach + 0.5 + spread / 2) * norm * c1
    bounds = [_combine(c1, c2, (reach + 1) * norm, c1 / 2, lambda terms: 1)]
    cells = rows * len(strength.paulis)
    if cycle.promise.dimension == 2 and 0 < cells <= _MOST_CELLS:
        ends = (reach, reach + 1) if any_order else _partial_sums(cycle, strength)
        bounds.append(_from_terms(strength, *ends, spread))
    return bounds


def _partial_sums(cycle: Cycle, strength: Strength) -> tuple[_Floats, _Floats]:
    """Return the size of each term's partial sum of signs before each slice, and after it."""
    frames = [pauli_bits.pack(row) for row in cycle.rows]
    signs = 1.0 - 2.0 * pauli_bits.anticommutation(strength.paulis, frames, cycle.sites).toarray()
    after = signs.cumsum(axis=1)
    return np.abs(after - signs), np.abs(after)


def _from_terms(strength: Strength, before: _Floats, after: _Floats, spread: int) -> StepBounds:
    clash = strength.clash
    w = np.array(strength.weights)[:, np.newaxis]
    u = largest = w * np.maximum(before, after)
    if not spread:
        # A slice commutes with its share of F only as a whole, so all terms take the same end.
        u = w * np.where((w * clash(w) * (after - before)).sum(axis=0) < 0, after, before)
    d = clash(largest)
    pairs = u * clash(w) + w * clash(u)
    c1, c2 = pairs.sum(axis=0), 4 * (d * pairs).sum(axis=0)
    return _combine(c1, c2, d.max(axis=0), clash(pairs).max(axis=0), lambda terms: terms)


def _combine(
    c1: _Floats, c2: _Floats, d: _Floats, gamma: _Floats, ell: Callable[[int], int]
) -> StepBounds:
    """Sum the bounds of single slices. ``ell`` is the factor for commuting with a product."""
    c3 = 2 * ell(3) * d * c2
    c4 = 2 * ell(4) * d * c3
    k1, g = c1 / 2, gamma.cumsum()
    third, fourth = 2 * (c2 / 3).sum(), 2 * (ell(2) * g * k1).sum()
    fifth = 2 * (c4 / 30 + 2 * ell(3) * g * c2 / 3).sum()
    sixth = 2 * (ell(4) * g * c3 / 4 + 4 * ell(4) * ell(2) * g**2 * k1 / 3).sum()
    return StepBounds(
        first=float(k1.sum()),
        second=(float(third), float(fourth)),
        mu=(float(third), float(fourth + c3.sum() / 4)),
        rho=(float(fifth), float(sixth)),
    )


def sampled_error(strength: Strength, time: float, samples: int) -> float:
    """Bound the diamond-norm distance of the channel averaged over all draws."""
    norm = sum(strength.weights) if strength.trotter else strength.norm
    return 4 * (norm * time) ** 2 / samples


def fewest(enough: Callable[[int], bool], start: int = 1, most: float = math.inf) -> int | None:
    """Find a small count that is enough, by doubling and then bisecting."""
    low, high = start - 1, start
    while not enough(high):
        if high >= most:
            return None
        low, high = high, int(min(2 * high, most))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
