"""The Hadamard test."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager, Target

from .._errors import ControlizeError, whole_number
from ..transpiler import generate_controlize_pass_manager
from ._compile import Compiler
from ._probe import Probe
from ._readout import Readout


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """The result of :func:`hadamard_test`: read-only arrays with an entry for each time.

    The standard errors cover shot noise and the spread of instances. They leave out the error of
    the scheme or product formula, and the device's noise.

    Attributes:
        times: The times that were run. An idle box's are rounded to the device's clock.
        values: The complex estimates of ⟨ψ|exp(-iHt)|ψ⟩.
        real_errors: The standard errors of the real parts.
        imag_errors: The standard errors of the imaginary parts.

    Example:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.quantum_info import Pauli
        >>> signal = hadamard_test(PauliEvolutionGate(Pauli("Z")), "0", [0], shots=10_000, seed=1)
        >>> signal.values.real, signal.imag_errors.round(3)
        (array([1.]), array([0.01]))
    """

    times: NDArray[np.float64]
    values: NDArray[np.complex128]
    real_errors: NDArray[np.float64]
    imag_errors: NDArray[np.float64]

    def __post_init__(self) -> None:
        for name, given in list(vars(self).items()):
            vars(self)[name] = array = np.array(given)
            array.flags.writeable = False


def hadamard_test(
    evolution: Gate,
    state: QuantumCircuit | Statevector | str | ArrayLike,
    times: ArrayLike,
    *,
    primitive: BaseSamplerV2 | BaseEstimatorV2 | None = None,
    pass_manager: PassManager | None = None,
    shots: int | None = None,
    hamiltonian: Any = None,
    instances: int = 1,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Signal:
    """Measure ⟨ψ|exp(-iHt)|ψ⟩ at each time, with one control qubit and one job.

    The evolution's own time only sets the length of a step: each time is reached through
    ``power``, which adds steps or repetitions. Unless a box shows its Hamiltonian, the signal is
    that of the traceless part of H.

    Args:
        evolution: A ``BlackBoxEvolution`` with ``steps`` or ``error``, a ``PauliEvolutionGate``,
            or a ``ControlizeGate`` with one control. The control is qubit 0 of each circuit.
        state: ψ, as a circuit that prepares it, a label such as ``"0+1"``, or a vector.
        times: One or more times of 0 or more, in the evolution's unit.
        primitive: Any V2 Sampler or Estimator. By default Aer's Sampler.
        pass_manager: By default ``generate_controlize_pass_manager`` at level 1, for the
            primitive's backend or else for Aer.
        shots: The shots for each time, instance and part. An Estimator is asked for a precision
            of 1/√shots. By default the primitive decides.
        hamiltonian: For a simulator, what acts in the slices of an opaque or idle box. It goes to
            :func:`~qiskit_controlize.verification.fill_slices` after transpiling. IBM's Estimator
            cannot take it, even on a fake backend.
        instances: For a random ordering, the independent draws to average at each time. With one,
            the gate's own draw runs, and the standard errors miss its deviation.
        seed: Fixes the draws, the default primitive and the default pass manager.
        executor: Spreads the transpiling over threads, processes or a Dask cluster.
        progress: Whether to show a bar on long work.

    Example:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.primitives import StatevectorEstimator
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_controlize import BlackBoxEvolution
        >>> box = BlackBoxEvolution(PauliEvolutionGate(SparsePauliOp("ZZ"), time=1.0), steps=1)
        >>> signal = hadamard_test(box, "00", [0.5, 2.0], primitive=StatevectorEstimator())
        >>> np.allclose(signal.values, np.exp(-1j * signal.times))
        True
    """
    probe, asked = Probe(evolution, state, instances), _checked_times(times)
    if not isinstance(seed, np.random.Generator | None):
        seed = whole_number("seed", seed, 0)
    rng = np.random.default_rng(seed)
    simulator_seed, transpiler_seed = rng.integers(2**31, size=2).tolist()
    readout = Readout(primitive, shots, simulator_seed)
    _check_hidden(probe, hamiltonian, None if primitive is None else readout)
    if not isinstance(executor, Executor | None):
        raise ControlizeError(
            f"executor must be a concurrent.futures.Executor, got {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
    if pass_manager is None:
        device = readout.backend()
        where: dict[str, Any] = {"target" if isinstance(device, Target) else "backend": device}
        pass_manager = generate_controlize_pass_manager(1, seed_transpiler=transpiler_seed, **where)
    elif not isinstance(pass_manager, PassManager):
        raise ControlizeError(
            f"pass_manager must be a PassManager, got {type(pass_manager).__name__}. "
            "Make one with generate_controlize_pass_manager(1, backend)."
        )

    tests = [(t, test) for t in asked for test in probe.circuits(t, readout.measured, rng)]
    compiler = Compiler(pass_manager, hamiltonian, probe.hidden, probe.idle)
    passed, circuits = zip(*compiler.sweep(tests, executor, progress), strict=True)
    tables = readout.run(circuits, probe.gate.num_qubits, progress)

    means, noise = (table.reshape(len(asked), instances, 2) for table in tables)
    variances = noise.mean(axis=1)
    if instances > 1:
        # The spread already holds the shot noise, but a few draws can agree by chance.
        variances = np.maximum(variances, means.var(axis=1, ddof=1))
    real_errors, imag_errors = np.sqrt(variances / instances).T
    return Signal(
        times=np.array(passed[::instances]),
        values=means.mean(axis=1) @ np.array([1, 1j]),
        real_errors=real_errors,
        imag_errors=imag_errors,
    )


def _checked_times(times: ArrayLike) -> list[float]:
    try:
        given = np.atleast_1d(times)
    except ValueError:
        given = np.empty(0)
    if given.ndim > 1 or not given.size or given.dtype.kind not in "iuf":
        raise ControlizeError(f"times must list one or more real numbers, got {times!r:.80}.")
    if (bad := given[~np.isfinite(given) | (given < 0)]).size:
        raise ControlizeError(
            f"times must be finite and at least 0, got {bad[0]}. "
            "The signal at -t is the complex conjugate of that at t."
        )
    return given.astype(float).tolist()


def _check_hidden(probe: Probe, hamiltonian: Any, chosen: Readout | None) -> None:
    """Refuse a Hamiltonian that has no slices to fill, and slices in which nothing would act."""
    if probe.hidden is None and hamiltonian is not None:
        raise ControlizeError(
            "hamiltonian fills the slices of an opaque or idle box, but this evolution has a "
            "source of its own. Leave hamiltonian out."
        )
    if hamiltonian is not None and chosen is not None and chosen.native_only:
        raise ControlizeError(
            "hamiltonian puts gates in the slices that the device lacks, and primitive is IBM's "
            "Estimator, which takes none. Use its Sampler, or Aer's EstimatorV2.from_backend."
        )
    if probe.hidden is None or hamiltonian is not None:
        return
    if chosen is None or not (probe.idle or probe.hidden in chosen.backend().operation_names):
        raise ControlizeError(
            f"hamiltonian is None, so nothing acts in the {probe.hidden!r} slices. Give one to "
            "simulate, or a primitive for a device that runs them."
        )
