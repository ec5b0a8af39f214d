"""The public gates."""

from ._box import BlackBoxEvolution
from ._controlize import ControlizeGate
from ._plan import Plan
from ._uncontrolled import DecoupleGate, TimeReversalGate

__all__ = ["BlackBoxEvolution", "ControlizeGate", "DecoupleGate", "Plan", "TimeReversalGate"]
