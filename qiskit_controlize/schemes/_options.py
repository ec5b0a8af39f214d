"""The options that every gate of a black box shares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import ControlizeError, one_of, positive_number, whole_number
from ..arrays import OrthogonalArray

ORDERINGS = ("auto", "fixed", "shuffled", "sampled", "nested", "eulerian")


def scaled_count(count: int, exponent: float) -> int:
    """Scale a count of steps up to a whole one, without adding a step for rounding noise."""
    return max(1, math.ceil(count * exponent - 1e-9))


@dataclass(frozen=True)
class Options:
    """How a scheme is repeated.

    Attributes:
        root_steps: For a power of a gate, the steps of that gate.
    """

    steps: int | None = None
    error: float | None = None
    order: int = 2
    ordering: str = "auto"
    array: OrthogonalArray | None = None
    seed: int | None = None
    root_steps: int | None = None

    def __post_init__(self) -> None:
        if self.steps is not None and self.error is not None:
            raise ControlizeError(
                f"Give one of steps and error, got both steps={self.steps} and error={self.error}."
            )
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps))
        if self.error is not None:
            object.__setattr__(self, "error", positive_number("error", self.error))
        if whole_number("order", self.order) > 2:
            raise ControlizeError(
                f"order must be 1 or 2, got {self.order}: higher Suzuki orders need negative "
                "times, which a black box lacks. For a higher order use ordering='nested'."
            )
        one_of("ordering", self.ordering, ORDERINGS)
        if self.array is not None and not isinstance(self.array, OrthogonalArray):
            object.__setattr__(self, "array", OrthogonalArray(self.array))
        if self.seed is not None:
            object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))

    @classmethod
    def given(
        cls,
        steps: int | None,
        error: float | None,
        order: int,
        ordering: str,
        array: OrthogonalArray | None,
        seed: int | np.random.Generator | None,
    ) -> Options:
        """Read a gate's arguments. A generator gives its next number as the seed."""
        if isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**63))
        return cls(steps, error, order, ordering, array, seed)

    def powered(self, exponent: float) -> Options:
        """Return the options for ``exponent`` times the time, with slices that are no longer."""
        if self.steps is None:
            return self
        steps = scaled_count(self.steps, exponent)
        return replace(self, steps=steps, root_steps=self.root_steps or self.steps)
