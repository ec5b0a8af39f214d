"""Product formulas as lists of Pauli rotations. Nothing here is public."""

from ._evolution import Evolution as Evolution
from ._formula import (
    Formula as Formula,
    Rotation as Rotation,
    Term as Term,
    commuting_groups as commuting_groups,
    count_projectors as count_projectors,
    evolution_of as evolution_of,
    expand as expand,
    rotation_circuit as rotation_circuit,
    to_rotations as to_rotations,
    to_terms as to_terms,
)
from ._frontier import Frontier as Frontier
