"""Build, verify and read orthogonal arrays."""

from ._array import OrthogonalArray
from ._build import orthogonal_array

__all__ = ["OrthogonalArray", "orthogonal_array"]
