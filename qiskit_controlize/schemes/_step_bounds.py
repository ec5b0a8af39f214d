"""Bounds on one step of a scheme. docs/derivations.md derives them, in the same notation."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class StepBounds:
    """Integrals over one pass through a cycle whose slices are exact and last one unit of time.

    Attributes:
        c: Bounds on the integrals of ‖adᵏ H‖, for k from 1 to 4.
        g_k: Bounds on those of ‖[G, K_k]‖, for k from 1 to 3.
        g_g_k: A bound on that of ‖[G, [G, K₁]]‖.
        leading: Bounds on the leading error of a step at orders 1 and 2, if those were computed.
    """

    c: tuple[float, float, float, float]
    g_k: tuple[float, float, float]
    g_g_k: float
    leading: tuple[float, float] = (math.inf, math.inf)

    def step(self, order: int, tau: float) -> float:
        """Bound the error of one step with slices of length τ."""
        k1, k2 = self.c[0] / 2 * tau**2, self.c[1] / 3 * tau**3
        if order == 1:
            return min(k1, self.leading[0] * tau**2 + k2 + k1**2 / 2)
        whole = 2 * k2 + self.g_k[0] * tau**4
        return min(whole, self.leading[1] * tau**3 + self._rho(tau) + self._mu(tau) ** 2 / 2)

    def outer_cycle(self, steps: int, tau: float) -> float:
        """Bound the error of one pass through a complete set of outer frames."""
        return steps * self._rho(tau) + (steps * self._mu(tau)) ** 2 / 4

    def _mu(self, tau: float) -> float:
        return 2 * tau**3 * (self.c[1] / 3 + (self.c[2] / 8 + self.g_k[0] / 2) * tau)

    def _rho(self, tau: float) -> float:
        return 2 * tau**5 * (self.c[3] / 30 + self.g_k[1] + (self.g_k[2] + self.g_g_k / 3) * tau)
