"""The result of Hadamard tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

RELATIVE = "relative to the unknown energy of the reference"


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """The result of :func:`hadamard_test`: read-only arrays with an entry for each time.

    The standard errors cover shot noise and the spread of instances. ``error_bounds`` covers the
    scheme or product formula. Neither covers the device's noise.

    Attributes:
        times: The times that were run. An idle box's are rounded to the device's clock.
        values: The complex estimates of ⟨ψ|exp(-iHt)|ψ⟩.
        real_errors: The standard errors of the real parts.
        imag_errors: The standard errors of the imaginary parts.
        error_bounds: How far the evolution's own error can move each value, or None if that has
            no bound.
        reference_energy: The energy of the reference, if there was one and it is known.
        relative: Whether the values are those of H - E, for the unknown energy E of a reference.

    Example:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.quantum_info import Pauli
        >>> from qiskit_controlize.algorithms import hadamard_test
        >>> signal = hadamard_test(PauliEvolutionGate(Pauli("Z")), "0", [0], shots=10_000, seed=1)
        >>> signal.values.real, signal.imag_errors.round(3)
        (array([1.]), array([0.01]))
    """

    times: NDArray[np.float64]
    values: NDArray[np.complex128]
    real_errors: NDArray[np.float64]
    imag_errors: NDArray[np.float64]
    error_bounds: NDArray[np.float64] | None = None
    reference_energy: float | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        for name in ("times", "values", "real_errors", "imag_errors", "error_bounds"):
            if vars(self)[name] is not None:
                vars(self)[name] = array = np.array(vars(self)[name])
                array.flags.writeable = False

    def __str__(self) -> str:
        return f"{self!r}, {RELATIVE}" if self.relative else repr(self)
