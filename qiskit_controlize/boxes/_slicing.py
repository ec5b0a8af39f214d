"""From a schedule to a program, whether it controlizes, decouples or reverses."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from .. import pauli_bits
from ..schemes import Schedule, directions_of, site_pauli
from ..synthesis import Acts, Layer, Program


def scheduled_program(
    schedule: Schedule,
    make_slice: Callable[[float, int], QuantumCircuit],
    acts: Acts,
    controls: int,
    pause: QuantumCircuit | None = None,
) -> Program:
    """Put the change of frame between each two slices.

    Args:
        schedule: The frames and durations.
        make_slice: Gives the slice for a duration and a direction.
        acts: The branch in which the frames apply.
        controls: The number of controls.
        pause: What stands for a slice of no duration between two layers, if anything.
    """
    make_slice = cache(make_slice)
    frames = np.pad(schedule.frames, ((1, 1), (0, 0)))
    layers: list[Layer | QuantumCircuit]
    if schedule.dimension == 2:
        layers = [Layer(pauli_bits.pack(change)) for change in frames[1:] ^ frames[:-1]]
    else:
        change = _qudit_changes(schedule.dimension, frames.shape[1], acts, controls)
        rows = list(map(tuple, frames.tolist()))
        layers = list(map(change, rows[:-1], rows[1:]))
    items = layers[:1]
    for duration, direction, layer in zip(
        schedule.durations.tolist(), directions_of(schedule), layers[1:], strict=True
    ):
        between = make_slice(duration, direction) if duration else pause
        items += [layer] if between is None else [between, layer]
    return Program(items, acts)


def _qudit_changes(
    dimension: int, sites: int, acts: Acts, controls: int
) -> Callable[[tuple[int, ...], tuple[int, ...]], QuantumCircuit]:
    """Return the maker of the layer between two frames.

    Each site gets the exact product of its two Paulis, phase included, and its unused levels are
    left alone, so the layers of a schedule multiply to the identity on every state.
    """
    width = (dimension - 1).bit_length()
    controls = 0 if acts == "always" else controls
    acted = np.full(1 << controls, acts != "on")
    acted[-1] = acts != "off"

    @cache
    def site_gate(old: int, new: int) -> UnitaryGate:
        change = np.eye(1 << width, dtype=complex)
        change[:dimension, :dimension] = (
            site_pauli(new, dimension) @ site_pauli(old, dimension).conj().T
        )
        return UnitaryGate(
            np.kron(change, np.diag(acted)) + np.kron(np.eye(1 << width), np.diag(~acted)),
            label="frame",
        )

    @cache
    def layer(before: tuple[int, ...], after: tuple[int, ...]) -> QuantumCircuit:
        circuit = QuantumCircuit(controls + sites * width)
        for site, (old, new) in enumerate(zip(before, after, strict=True)):
            if old != new:
                start = controls + site * width
                circuit.append(
                    site_gate(old, new), [*range(controls), *range(start, start + width)]
                )
        return circuit

    return layer
