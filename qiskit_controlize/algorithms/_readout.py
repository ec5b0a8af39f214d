"""Read ⟨X⟩ and ⟨Y⟩ of the control with a Sampler or an Estimator."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    BaseSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target
from tqdm import tqdm

from .._batches import QUIET_SECONDS
from .._errors import ControlizeError, whole_number
from .._qiskit import backend_of
from ._jobs import JobPlanner
from ._probe import REGISTER
from ._runtime import RuntimeOptions

Table = NDArray[np.float64]


class Readout:
    """A primitive, and the shots to ask of it.

    Attributes:
        measured: Whether the circuits must end in a measurement.
        native_only: Whether the primitive takes only the device's own gates, even to simulate.
        runtime: The options of the primitive, if it is IBM's.
    """

    def __init__(self, primitive: Any, shots: int | None, seed: int) -> None:
        self._shots = None if shots is None else whole_number("shots", shots)
        if primitive is None:
            from qiskit_aer.primitives import SamplerV2

            primitive = SamplerV2(seed=seed)
        if not isinstance(primitive, BaseSamplerV2 | BaseEstimatorV2):
            raise ControlizeError(
                f"primitive must be a V2 Sampler or Estimator, got {primitive!r}. "
                "Wrap a backend in one, as in qiskit_ibm_runtime.SamplerV2(backend) or "
                "qiskit.primitives.BackendSamplerV2(backend=backend)."
            )
        self._primitive, self.measured = primitive, isinstance(primitive, BaseSamplerV2)
        self.runtime = RuntimeOptions.of(primitive)
        self.native_only = self.runtime is not None and not self.measured

    def backend(self) -> BackendV2 | Target:
        """Return what to transpile for: the primitive's backend, or else an ideal simulator."""
        from qiskit_aer import AerSimulator

        backend = backend_of(self._primitive) or AerSimulator()
        # Aer builds its target anew when asked, and a pass manager asks hundreds of times.
        return backend.target if isinstance(backend, AerSimulator) else backend

    def target(self) -> Target:
        """Return the target of what :meth:`backend` returns."""
        return found if isinstance(found := self.backend(), Target) else found.target

    def run(
        self, circuits: Sequence[QuantumCircuit], qubits: int, progress: bool
    ) -> tuple[Table, Table]:
        """Return the means and their variances: a row for each circuit, with X and then Y."""
        if any(circuit.has_control_flow_op() for circuit in circuits):
            self._check_dynamic()
        with _stopwatch(f"running {len(circuits)} tests", progress):
            pairs = self._sample(circuits) if self.measured else self._estimate(circuits, qubits)
        means, variances = np.array(pairs).T.reshape(2, len(circuits), 2)
        return means, variances

    def _check_dynamic(self) -> None:
        """Refuse a primitive that takes no dynamic circuit."""
        if self.native_only:
            who, remedy = "IBM's Estimator", "use IBM's Sampler"
        elif isinstance(self._primitive, StatevectorEstimator | StatevectorSampler):
            who, remedy = type(self._primitive).__name__, "use Aer's SamplerV2"
        elif self.runtime and self.runtime.decoupling:
            who = "IBM's Sampler with dynamical decoupling"
            remedy = "set primitive.options.dynamical_decoupling.enable = False"
        elif self.runtime and self.runtime.twirled and self.runtime.client_side:
            who = "IBM's Sampler with twirling"
            remedy = "set primitive.options.twirling.enable_gates and enable_measure to False"
        else:
            return
        raise ControlizeError(
            f"The tests are dynamic circuits, as fanout='dynamic' makes them, and {who} cannot "
            f"run those. Make pass_manager with fanout='auto', or {remedy}."
        )

    def _results(self, jobs: Sequence[tuple[list[Any], dict[str, Any]]]) -> list[Any]:
        """Queue all jobs, each given as its pubs and keywords, and return every pub's result."""
        sent = []
        try:
            for pubs, keywords in jobs:
                sent.append(self._primitive.run(pubs, **keywords))
        except Exception:
            for job in sent:  # nobody could read them, and they would still be charged
                with suppress(Exception):
                    job.cancel()
            raise
        return [result for job in sent for result in job.result()]

    def _sample(self, circuits: Sequence[QuantumCircuit]) -> list[tuple[float, float]]:
        pubs = [test.assign_parameters([axis]) for test in circuits for axis in (0, math.pi / 2)]
        jobs = [(pubs, {"shots": self._shots})]
        if self.runtime:
            planner = JobPlanner(circuits, self.runtime, self.target())
            portions = planner.portions(self._shots or self.runtime.default_shots)
            jobs = [
                (pubs[part], {"shots": portion if portions[1:] else self._shots})
                for portion in portions
                for part in planner.jobs((index // 2 for index in range(len(pubs))), portion)
            ]
        outcomes = [result.data[REGISTER] for result in self._results(jobs)]
        pairs = []
        for index in range(len(pubs)):
            parts = outcomes[index :: len(pubs)]
            shots = sum(bits.num_shots for bits in parts)
            ones = sum(int(bits.bitcount().sum()) for bits in parts)
            # Laplace's rule keeps the variance above 0 where every shot agrees.
            chance = (ones + 1) / (shots + 2)
            pairs.append((1 - 2 * ones / shots, 4 * chance * (1 - chance) / shots))
        return pairs

    def _estimate(
        self, circuits: Sequence[QuantumCircuit], qubits: int
    ) -> list[tuple[float, float]]:
        axes = [SparsePauliOp("I" * (qubits - 1) + letter) for letter in "XY"]
        pubs = [(c, [axis.apply_layout(c.layout, c.num_qubits) for axis in axes]) for c in circuits]
        precision = None if self._shots is None else self._shots**-0.5
        parts = [slice(None)]
        if self.runtime:
            planner = JobPlanner(circuits, self.runtime, self.target())
            parts = planner.jobs(range(len(pubs)), self._shots or self.runtime.default_shots, 2)
        pairs: list[tuple[float, float]] = []
        for result in self._results([(pubs[part], {"precision": precision}) for part in parts]):
            errors = np.asarray(result.data.stds)
            # StatevectorEstimator adds noise of the size asked for, but reports an error of 0.
            errors = np.where(errors > 0, errors, result.metadata.get("target_precision") or 0)
            pairs += zip(result.data.evs, errors**2, strict=True)
        return pairs


@contextmanager
def _stopwatch(description: str, progress: bool) -> Iterator[None]:
    """Show the time that has passed, once it is long. A job tells no more of its progress."""
    stop = threading.Event()

    def tick() -> None:
        line = f"{description} [{{elapsed}}]"
        with tqdm(bar_format=line, leave=False, delay=QUIET_SECONDS, disable=not progress) as bar:
            while not stop.wait(1):
                bar.update()

    (clock := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        clock.join()
