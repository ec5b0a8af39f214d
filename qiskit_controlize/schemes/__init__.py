"""Schemes as values: promises, and the schedules of Pauli frames that they lead to."""

from ._interactions import Interactions
from ._schedule import Schedule

__all__ = ["Interactions", "Schedule"]
