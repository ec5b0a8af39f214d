"""Run a schedule whose layers are drives that take time, while H keeps acting."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from .._errors import ControlizeError, one_of
from ..pauli_bits import Codes
from ..schemes import BACKWARD, FORWARD, Schedule, directions_of, frame_action, multiply
from ._propagation import Propagator, States

_DENSE = 256


@dataclass(frozen=True)
class Drives:
    """The share of the time that drives take, and whether one acts on a layer or on each site."""

    share: float = 0.0
    drive: str = "layer"

    def __post_init__(self) -> None:
        share = self.share
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) < 1:
            raise ControlizeError(f"pulse_share must be at least 0 and below 1, got {share!r}.")
        one_of("drive", self.drive, ("layer", "sites"))


class DrivenSchedule:
    """A schedule in which every layer is a constant drive of one length.

    The drives take their time from the slices, so that H acts for as long as without them. With
    ``reverse`` they add theirs, since there the slices alone set the time that is undone.
    """

    def __init__(
        self, schedule: Schedule, steps: int, reverse: bool, drives: Drives, propagator: Propagator
    ) -> None:
        self._propagator, self._drive, self._dimension = (
            propagator,
            drives.drive,
            schedule.dimension,
        )
        # Entry k is the layer that leads from frame k to frame k + 1, and then the slice in that.
        self._frames = frames = np.pad(schedule.frames, ((1, 1), (0, 0)))
        directions = np.array([FORWARD, *directions_of(schedule), BACKWARD])
        self._backward = (directions[:-1] != FORWARD) & (directions[1:] == BACKWARD)
        layers, share = int((frames[1:] != frames[:-1]).any(axis=1).sum()), drives.share
        scale = 1 if reverse or not layers else 1 - share
        self._durations = np.append(schedule.durations * scale, 0)
        self._length = self._durations.sum() * share / (1 - share) / max(layers, 1)
        entries = np.arange(len(schedule.frames))
        self._steps = [*np.split(entries, min(steps, len(entries))), np.array([len(entries)])]
        self._pulses: dict[tuple[bytes, bool], Callable[[States], States]] = {}

    def __call__(self, states: States) -> States:
        """Apply the schedule. A step that recurs is multiplied out once where that is cheaper."""
        size = self._propagator.size
        keys = [
            (self._frames[step[0] : step[-1] + 2].tobytes(), self._durations[step].tobytes())
            for step in self._steps
        ]
        repeats, products = Counter(keys), {}
        for step, key in zip(self._steps, keys, strict=True):
            if size > _DENSE or repeats[key] * states.shape[1] <= size:
                states = self._run(step.tolist(), states)
                continue
            if key not in products:
                products[key] = self._run(step.tolist(), np.eye(size, dtype=np.complex128))
            states = products[key] @ states
        return states

    def _run(self, entries: Sequence[int], states: States) -> States:
        propagator = self._propagator
        for entry in entries:
            before, after = self._frames[entry : entry + 2]
            if (change := multiply(after, before, self._dimension, sign=-1)).any():
                pulse = self._pulse(change, bool(self._backward[entry]))
                states = propagator.in_frame(before, pulse, states)
            if time := float(self._durations[entry]):
                states = propagator.in_frame(after, partial(propagator.evolve, time=time), states)
        return states

    def _pulse(self, change: Codes, backward: bool) -> Callable[[States], States]:
        """Return exp(iA) exp(-i(A + Hδ)): what H adds to the layer exp(-iA), with no phase."""
        if (key := (change.tobytes(), backward)) not in self._pulses:
            # In a step's backward half, each drive is the forward one with its sign changed.
            if backward:
                change = multiply(0 * change, change, self._dimension, sign=-1)
            parts = [change] if self._drive == "layer" else list(np.diag(change))
            area: sparse.csr_array = sum(
                _generator(part, self._dimension) for part in parts if part.any()
            )
            area = -area if backward else area
            both, alone = -1j * (area + self._length * self._propagator.matrix), 1j * area
            if self._propagator.size <= _DENSE:
                self._pulses[key] = (expm(alone.toarray()) @ expm(both.toarray())).__matmul__
            else:
                self._pulses[key] = lambda states: expm_multiply(alone, expm_multiply(both, states))
        return self._pulses[key]


def _generator(frame: Codes, dimension: int) -> sparse.csr_array:
    """Return a polynomial A in the frame F such that exp(-iA) is F up to a phase.

    For qubits it is ±(π/2) times the Hermitian Pauli.
    """
    origin, phases = frame_action(frame, dimension)
    matrix = sparse.csr_array((phases, (np.arange(len(origin)), origin)))
    powers = [sparse.eye_array(len(origin), format="csr", dtype=np.complex128)]
    for _ in range(dimension):
        powers.append(powers[-1] @ matrix)
    # F^d is ±1. Over this root, F has the d-th roots of unity as its eigenvalues.
    root = 1 if powers.pop()[0, 0].real > 0 else np.exp(1j * np.pi / dimension)
    angles = -2 * np.pi * (np.arange(dimension) - (dimension - 1) / 2) / dimension
    weights = np.fft.fft(angles) / dimension / root ** np.arange(dimension)
    return sum(weight * power for weight, power in zip(weights[1:], powers[1:], strict=True))
