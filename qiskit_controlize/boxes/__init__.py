"""Black boxes: their sources, and the slices and layers made from them. Nothing here is public."""

from ._box import AS_EVOLUTION as AS_EVOLUTION, Box as Box
from ._exactness import holds_formula as holds_formula
from ._hidden_sources import IdleSource as IdleSource, OpaqueSource as OpaqueSource
from ._legs import Kind as Kind
from ._recipe import BoxRecipe as BoxRecipe
