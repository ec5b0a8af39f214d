"""Robust phase estimation."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager, Target

from .._errors import ControlizeError, ControlizeWarning, positive_number
from ._experiment import Experiment
from ._ladder import SLACK, realizable_ladder
from ._probe import Probe
from ._signal import RELATIVE, Signal

# With every phase this close to the truth, each doubling of the time picks the right turn.
_TOLERANCE = math.pi / 3
# A phase is read only from a signal above this many standard errors.
_SIGNIFICANT = 4
# The signal 2p - 1 of the least overlap p that keeps the phase within the tolerance.
_WEAKEST = 7 - 4 * math.sqrt(3)
_MOST_DOUBLINGS = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyEstimate:
    """The result of :func:`estimate_energy`.

    Attributes:
        energy: The estimate, in radians per unit of the evolution's time.
        uncertainty: A bound on its error, given that every phase was within π/3 of the truth.
            It is infinite where the phases prove that they were not.
        standard_error: The statistical error alone. It describes the whole error only for an
            eigenstate, an accurate evolution and a device without noise.
        signal: The Hadamard tests behind the estimate.

    Example:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.quantum_info import Pauli
        >>> spin = PauliEvolutionGate(Pauli("Z"))
        >>> result = estimate_energy(spin, "1", energy_range=(-2, 2), precision=0.1, seed=1)
        >>> round(result.energy, 1), round(result.uncertainty, 6), len(result.signal.times)
        (-1.0, 0.1, 5)
    """

    energy: float
    uncertainty: float
    standard_error: float
    signal: Signal

    @property
    def relative(self) -> bool:
        """Whether ``energy`` is measured from the unknown energy of a reference."""
        return self.signal.relative

    def __str__(self) -> str:
        origin = f"{RELATIVE} " if self.relative else ""
        return (
            f"{self.energy:.6g} ± {self.uncertainty:.2g} {origin}"
            f"(standard error {self.standard_error:.2g}, {len(self.signal.times)} times)"
        )


def estimate_energy(
    evolution: Gate,
    state: QuantumCircuit | Statevector | str | ArrayLike,
    *,
    energy_range: tuple[float, float],
    precision: float,
    reference: QuantumCircuit | Statevector | str | ArrayLike | None = None,
    reference_energy: float | None = None,
    primitive: BaseSamplerV2 | BaseEstimatorV2 | None = None,
    pass_manager: PassManager | None = None,
    shots: int | None = None,
    hamiltonian: Any = None,
    during_gates: BackendV2 | Target | None = None,
    instances: int = 1,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> EnergyEstimate:
    """Estimate the energy of the eigenstate that dominates a state, from one control qubit.

    This is robust phase estimation. It runs Hadamard tests at times that double up to
    π / (3 ``precision``). Each phase gives the energy up to whole turns, and the estimate from the
    time before tells the turn. That works while every phase is within π/3 of the eigenstate's.

    Other eigenstates shift a phase by up to arcsin((1 - p) / p), where p = ``|⟨E|ψ⟩|²``. So p must
    exceed 0.536, and p = 0.75 leaves two thirds of the margin for shot noise, the device's noise
    and the error of the scheme. The energy is the ground state's only if that state dominates.

    An idle box's delays are rounded to the device's clock, so it gets nearby times that still at
    most double. A range too wide for the shortest such time is refused.

    Where the signal sinks into the noise, longer times are left out and the uncertainty grows.
    That gives a ``ControlizeWarning``, as do phases that fit no energy in the range.

    Args:
        evolution: As for :func:`hadamard_test`.
        state: ψ, as a circuit that prepares it, a label such as ``"0+1"``, or a vector.
        energy_range: The lowest and highest energy that the dominant eigenstate can have, such as
            ``(-norm, norm)``. It sets the shortest time t. An energy outside it can come out
            shifted by a multiple of 2π/t, with no warning. Unless a box shows its Hamiltonian,
            energies are those of the traceless part of H.
        precision: The uncertainty to reach.
        reference: An eigenstate of H that lets the evolution run uncontrolled, as for
            :func:`hadamard_test`. Energies then include the identity term.
        reference_energy: Its energy E, which visible terms give by themselves. Where it stays
            unknown, the estimate and ``energy_range`` are measured from E.
        primitive: Any V2 Sampler or Estimator. By default Aer's Sampler.
        pass_manager: By default ``generate_controlize_pass_manager`` for the primitive's backend.
        shots: The shots for each time, instance and part. By default the primitive decides.
        hamiltonian: For a simulator, what acts in the slices of an opaque or idle box.
        during_gates: A backend, for whose gate durations ``hamiltonian`` acts outside an idle box's
            delays too, as on a device. The default pass manager is then for this backend.
        instances: For a random ordering, the independent draws to average at each time.
        seed: Fixes the draws, the default primitive and the default pass manager.
        executor: Spreads the transpiling over threads, processes or a Dask cluster.
        progress: Whether to show a bar on long work.

    Example:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_controlize import BlackBoxEvolution
        >>> source = PauliEvolutionGate(SparsePauliOp(["ZZ", "IZ"], [1.0, 0.4]), time=1.0)
        >>> box = BlackBoxEvolution(source, steps=1)
        >>> result = estimate_energy(box, "01", energy_range=(-2, 2), precision=0.1, seed=1)
        >>> round(result.energy, 1)
        -1.4
    """
    low, high = _checked_range(energy_range)
    precision = positive_number("precision", precision)
    # The middle of the range serves as the estimate before the first, so it must be as good.
    halvings = math.log2(high - low) - math.log2(precision) - 2
    if halvings > _MOST_DOUBLINGS:
        raise ControlizeError(
            f"precision={precision} is below the resolution of a float across "
            f"energy_range={energy_range}. Raise it, or narrow the range."
        )
    experiment = Experiment(
        Probe(evolution, state, instances, reference, reference_energy, hamiltonian),
        primitive=primitive,
        pass_manager=pass_manager,
        shots=shots,
        hamiltonian=hamiltonian,
        during_gates=during_gates,
        seed=seed,
        executor=executor,
        progress=progress,
    )
    times = (
        _TOLERANCE / precision / 2.0 ** np.arange(max(math.ceil(halvings), 0), -1, -1)
    ).tolist()
    if experiment.probe.idle:
        tests = realizable_ladder(experiment, times, 4 * _TOLERANCE / (high - low))
    else:
        tests = experiment.compile(times)
    if tests[-1].time * SLACK < times[-1]:
        warnings.warn(
            f"The device's clock allows no next time after {tests[-1].time:.3g}, so the estimate "
            f"stops short of precision={precision}. Give the box a longer duration or fewer steps.",
            ControlizeWarning,
            stacklevel=2,
        )
    return _unwind(experiment.run(tests), low, high)


def _unwind(signal: Signal, low: float, high: float) -> EnergyEstimate:
    """Follow the phase through the times, and keep the energies that every time allows."""
    energy, uncertainty, standard_error = (low + high) / 2, (high - low) / 2, math.inf
    problem = None
    for time, value, real_error, imag_error in zip(
        signal.times, signal.values, signal.real_errors, signal.imag_errors, strict=True
    ):
        if abs(value) <= max(_WEAKEST, _SIGNIFICANT * max(real_error, imag_error)):
            problem = (
                f"At time {time:.3g} the signal is only {abs(value):.2g}, so the estimate stops "
                f"at an uncertainty of {uncertainty:.2g}. Use more shots, or a better state."
            )
            break
        energy -= np.angle(value * np.exp(1j * energy * time)) / time
        uncertainty = _TOLERANCE / time
        across = math.hypot(value.imag * real_error, value.real * imag_error)
        standard_error = across / abs(value) ** 2 / time
        low, high = max(low, energy - uncertainty), min(high, energy + uncertainty)
    if low > high:
        uncertainty = math.inf
        problem = (
            "No energy in energy_range fits the phases at all times. Widen the range, or use a "
            "state closer to an eigenstate, more steps or more shots."
        )
    if problem:
        warnings.warn(problem, ControlizeWarning, stacklevel=3)
    return EnergyEstimate(
        energy=float(energy),
        uncertainty=float(uncertainty),
        standard_error=float(standard_error),
        signal=signal,
    )


def _checked_range(energy_range: Any) -> tuple[float, float]:
    try:
        low, high = map(float, energy_range)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < high - low < math.inf:
        raise ControlizeError(
            "energy_range must be two finite numbers, the lower first, such as (-norm, norm), "
            f"got {energy_range!r}."
        )
    return low, high
