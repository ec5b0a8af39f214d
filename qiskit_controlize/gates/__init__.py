"""The public gates."""

from ..recipes import Plan
from ._base import RecipeGate as RecipeGate, gate_of as gate_of, spec_of as spec_of
from ._black_box import BlackBoxEvolution
from ._controlize import ControlizeGate
from ._decoupling import DecoupleGate, TimeReversalGate
from ._known import controlled_spec as controlled_spec, known_spec as known_spec
from ._planned import PlannedGate as PlannedGate

# Only these are public. The other names above serve the package's own folders.
__all__ = ["BlackBoxEvolution", "ControlizeGate", "DecoupleGate", "Plan", "TimeReversalGate"]
