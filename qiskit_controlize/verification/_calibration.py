"""Find the steps that a Hamiltonian really needs, by simulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from qiskit.circuit import Gate

from .._errors import ControlizeError, positive_number, whole_number
from ..gates import BlackBoxEvolution, ControlizeGate, gate_of, spec_of
from ..schemes import fewest
from ._drives import Drives
from ._model import Model, checked, propagator_for
from ._spectral import model_error


@dataclass(frozen=True)
class Estimate:
    """The result of :func:`calibrate`: an estimate for one Hamiltonian, and no guarantee.

    Attributes:
        steps: The fewest steps found.
        error: The spectral error measured at those steps.
        calls: The calls to the box at those steps.

    Example:
        >>> print(Estimate(steps=3, error=0.004, calls=93))
        estimate, not a guarantee: 3 steps (93 calls) gave an error of 0.004
    """

    steps: int
    error: float
    calls: int

    def __str__(self) -> str:
        return (
            f"estimate, not a guarantee: {self.steps} steps ({self.calls:,} calls) "
            f"gave an error of {self.error:.2g}"
        )


def calibrate(
    gate: Gate,
    hamiltonian: Any = None,
    *,
    error: float,
    max_steps: int = 4096,
    pulse_share: float = 0.0,
    drive: str = "layer",
) -> Estimate:
    """Estimate the fewest steps that reach an error, for a Hamiltonian like the box's.

    The search doubles the steps and then bisects, so one step fewer is known to miss the error.
    For a random ordering it measures the draw of the gate's own seed.

    Args:
        gate: A box, or a gate made from one whose order and ordering are to be used.
        hamiltonian: The stand-in, as for :func:`spectral_error`.
        error: The spectral error to reach.
        max_steps: Where to give up.
        pulse_share: The share of the time that the layers take, as for :func:`spectral_error`.
        drive: What drives them, as for :func:`spectral_error`.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_controlize import Interactions
        >>> box = BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=Interactions.local(2))
        >>> calibrate(box, SparsePauliOp(["ZZ", "XI", "IY"]), error=1e-3).error < 1e-3
        True
    """
    error, max_steps = positive_number("error", error), whole_number("max_steps", max_steps)
    ours = checked(ControlizeGate(gate, steps=1) if isinstance(gate, BlackBoxEvolution) else gate)
    spec, drives = spec_of(ours), Drives(pulse_share, drive)
    propagator = propagator_for(ours, hamiltonian)

    @cache
    def measure(steps: int) -> Estimate:
        trial = replace(spec, recipe=spec.recipe.with_steps(steps))
        measured = model_error(
            Model(gate_of(trial), propagator, hamiltonian is not None, drives), propagator
        )
        return Estimate(steps, measured, sum(leg.calls for leg, _ in trial.legs))

    steps = fewest(lambda count: measure(count).error <= error, most=max_steps)
    if steps is None:
        raise ControlizeError(
            f"max_steps={max_steps} gave an error of {measure(max_steps).error:.2g}, above "
            f"error={error}. Raise either, and check that the Hamiltonian keeps the box's promise."
        )
    return measure(steps)
