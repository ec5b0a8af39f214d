"""Slices that are not made of gates, and how a circuit shows them."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit.transpiler import Target

# The barrier that opens an idle slice has this label, followed by the slice's time.
IDLE_LABEL = "idle "
# From this ratio of the time in gates to the time in delays on, the user is warned.
SLOW_LAYERS = 0.5
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


@dataclass(frozen=True)
class HiddenSlices:
    """The slices of an opaque or idle box.

    Attributes:
        name: The name by which ``fill_slices`` knows them.
        unit: For delays, the unit of the box's time.
    """

    name: str
    unit: str | None = None

    @property
    def idle(self) -> bool:
        """Whether the slices are delays."""
        return self.unit is not None

    def tick(self, target: Target | None) -> float | None:
        """Return the device's ``dt`` in the box's unit, if both exist."""
        if self.unit in SECONDS:
            return target.dt / SECONDS[self.unit] if target is not None and target.dt else None
        return 1.0 if self.idle else None
