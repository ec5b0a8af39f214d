"""Add the bounds of single steps up to the bound of a whole schedule."""

from __future__ import annotations

from dataclasses import dataclass

from ._bounds import CycleBounds
from ._slice_error import SliceError
from ._step_bounds import StepBounds

# Two steps of this length under one outer frame have the third-order error of one whole step.
SHORT = 2 ** (-1 / 3)


@dataclass(frozen=True)
class Steps:
    """The steps of a schedule.

    Attributes:
        tau: The length of a slice in a whole step.
        doubled: The outer frames that serve two short steps.
        outer_rows: The number of outer frames if they are complete, or else 0.
    """

    count: int
    order: int
    tau: float
    doubled: int
    outer_rows: int

    def error(self, bounds: CycleBounds, exact: bool, reverse: bool) -> float:
        """Bound the error of the worse branch. An ``exact`` cycle errs only through its slices."""
        scheme = 0.0 if exact else min(map(self._scheme_error, bounds.exact_slices))
        if bounds.trotter is None:
            return scheme
        framed, unframed = map(self._summed, bounds.trotter)
        return scheme + framed if reverse else max(scheme + framed, unframed)

    def _summed(self, bounds: StepBounds | SliceError) -> float:
        short = 2 * self.doubled
        whole = (self.count - short) * bounds.step(self.order, self.tau)
        return whole + short * bounds.step(self.order, self.tau * SHORT) if short else whole

    def _scheme_error(self, bounds: StepBounds) -> float:
        plain = self._summed(bounds)
        if not self.outer_rows:
            return plain
        passes, left = divmod(self.count - self.doubled, self.outer_rows)
        cycles = passes * bounds.outer_cycle(self.outer_rows, self.tau)
        return min(plain, cycles + left * bounds.step(self.order, self.tau))
