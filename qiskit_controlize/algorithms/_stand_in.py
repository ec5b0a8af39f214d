"""The Hamiltonian that a simulator puts in the slices of an opaque or idle box."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .._errors import ControlizeWarning
from ..boxes import Box
from ..schemes import level_indices


def on_qubits(hamiltonian: Any, box: Box) -> Any:
    """Pad a matrix on true qudit sites with zeros for the unused levels of their qubits."""
    dimension, size = box.promise.dimension, 1 << box.source.qubits
    levels = dimension**box.sites
    if levels == size or not isinstance(hamiltonian, np.ndarray | list):
        return hamiltonian
    if np.shape(hamiltonian) != (levels, levels):
        return hamiltonian
    used, padded = level_indices(dimension, box.sites), np.zeros((size, size), dtype=np.complex128)
    padded[np.ix_(used, used)] = hamiltonian
    return padded


def fits_box(hamiltonian: Any, box: Box, whole: bool) -> bool:
    """Tell whether H is as the box describes it, and warn if not.

    That is no refusal, since a user may want to see what a broken promise does.
    """
    if (fault := box.contradiction(hamiltonian, whole)) is not None:
        warnings.warn(
            f"hamiltonian is not what the box describes, so the result may be wrong. {fault}",
            ControlizeWarning,
            stacklevel=4,
        )
    return fault is None
