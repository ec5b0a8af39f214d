"""The pass and the pass manager."""

from ._controlize import Controlize
from ._explain import explain
from ._findings import Explanation, Finding
from ._plugin_entry import (
    InitStage as InitStage,
    expand_in_plain_transpile as expand_in_plain_transpile,
)
from ._preset import generate_controlize_pass_manager

# Only these are public. The other names above serve the package's own folders.
__all__ = ["Controlize", "Explanation", "Finding", "explain", "generate_controlize_pass_manager"]
