"""Run a schedule on state vectors of true d-level sites."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..pauli_bits import Codes
from ..schemes import Schedule, frame_action, hermitian_matrix, multiply
from ._chebyshev import Chebyshev

States = NDArray[np.complex128]

_DENSE = 1024
_KEPT = 8


@lru_cache(maxsize=8192)
def _half_action(codes: tuple[int, ...], dimension: int) -> tuple[NDArray[np.intp], States]:
    return frame_action(np.array(codes, dtype=int), dimension)


class Propagator:
    """Applies evolutions under the traceless part of H to states, which are columns."""

    def __init__(self, hamiltonian: Any, dimension: int, sites: int) -> None:
        matrix = hermitian_matrix(hamiltonian, dimension, sites)
        self.size, self._dimension = matrix.shape[0], dimension
        self.identity = float(matrix.trace().real / self.size)
        self.matrix = matrix - self.identity * sparse.eye_array(self.size, format="csr")
        self._slices: dict[float, States] = {}
        self._tolerance = 0.0

    @cached_property
    def _spectrum(self) -> tuple[NDArray[np.float64], States]:
        energies, vectors = np.linalg.eigh(self.matrix.toarray())
        return energies, vectors

    @cached_property
    def _series(self) -> Chebyshev:
        return Chebyshev(self.matrix, self._dimension)

    @contextmanager
    def within(self, tolerance: float) -> Iterator[None]:
        """Let each evolution or schedule be off by this much, where that saves time."""
        before, self._tolerance = self._tolerance, tolerance
        try:
            yield
        finally:
            self._tolerance = before

    def evolve(self, states: States, time: float) -> States:
        """Apply exp(-iHt)."""
        if self.size > _DENSE:
            return self._series.evolve(states, time, self._tolerance)
        if time not in self._slices:
            if len(self._slices) >= _KEPT:
                self._slices.clear()
            energies, vectors = self._spectrum
            self._slices[time] = vectors * np.exp(-1j * time * energies) @ vectors.conj().T
        return self._slices[time] @ states

    def run(self, schedule: Schedule, steps: int, states: States) -> States:
        """Apply a schedule of this many steps.

        A step that recurs, up to an outer frame, is multiplied out once where that is cheaper.
        """
        frames = schedule.frames.reshape(
            min(steps, len(schedule.frames)), -1, schedule.frames.shape[1]
        )
        durations = schedule.durations.reshape(len(frames), -1)
        inner = multiply(frames, frames[:, :1], self._dimension, sign=-1)
        keys = [(a.tobytes(), b.tobytes()) for a, b in zip(inner, durations, strict=True)]
        repeats, products = Counter(keys), {}
        for step, key in enumerate(keys):
            if self.size > _DENSE or repeats[key] * states.shape[1] <= self.size:
                with self.within(self._tolerance / durations.size):
                    states = self._slices_of(frames[step], durations[step], states)
                continue
            if key not in products:
                products[key] = self._slices_of(
                    inner[step], durations[step], np.eye(self.size, dtype=complex)
                )
            states = self.in_frame(frames[step, 0], products[key].__matmul__, states)
        return states

    def _slices_of(self, frames: Codes, durations: NDArray[np.float64], states: States) -> States:
        for frame, duration in zip(frames, durations.tolist(), strict=True):
            states = self.in_frame(frame, lambda s, t=duration: self.evolve(s, t), states)
        return states

    def in_frame(self, frame: Codes, operation: Any, states: States) -> States:
        """Apply F† operation F."""
        codes, cut = tuple(frame.tolist()), len(frame) // 2
        (low, low_phases), (high, high_phases) = (
            _half_action(half, self._dimension) for half in (codes[:cut], codes[cut:])
        )
        origin = np.add.outer(high * len(low), low).ravel()
        phases = np.outer(high_phases, low_phases).reshape(-1, 1)
        result = np.empty_like(states)
        result[origin] = phases.conj() * operation(phases * states[origin])
        return result
