"""The pass and the pass manager."""

from ._controlize import Controlize
from ._preset import generate_controlize_pass_manager

__all__ = ["Controlize", "generate_controlize_pass_manager"]
