"""Pictures of a placement, a schedule, and error against cost. They need the ``plot`` extra."""

from ._error import plot_error
from ._placement import plot_placement
from ._schedule import plot_schedule

__all__ = ["plot_error", "plot_placement", "plot_schedule"]
