"""Transpile the circuits of a sweep and fill their slices, here or on an executor."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import dill
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, Target

from .._batches import run_all
from ..verification import fill_slices
from ._idle import ELAPSED, idle_time, warn_if_gates_last

Timed = tuple[float, QuantumCircuit]

_worker = threading.local()


@dataclass(frozen=True)
class Compiler:
    """Makes a test ready for a primitive.

    ``hidden`` and ``idle`` are those of its probe, and ``tick`` is as for ``idle_time``.
    ``hamiltonian`` and ``during_gates`` go to ``fill_slices``. With ``clock``, a device and its
    tick, the gates around an idle box are timed.
    """

    pass_manager: PassManager
    hamiltonian: Any
    hidden: str | None
    idle: bool
    tick: float | None
    during_gates: Target | None
    clock: tuple[Target, float] | None

    def __call__(self, test: Timed) -> Timed:
        """Return the time that will really pass, and the circuit to run."""
        time, circuit = test
        circuit = self.pass_manager.run(circuit)
        if self.idle:
            time = idle_time(circuit, self.tick)
            circuit = circuit.assign_parameters({ELAPSED: time}, strict=False)
            if self.clock is not None and time:
                warn_if_gates_last(circuit, time, *self.clock)
        if self.hamiltonian is not None and time:
            circuit = fill_slices(
                circuit, self.hamiltonian, name=self.hidden, during_gates=self.during_gates
            )
        return time, circuit

    def sweep(
        self, tests: Sequence[Timed], executor: Executor | None, progress: bool
    ) -> list[Timed]:
        """Compile each test, longest first, so that one over the size limit fails at once."""
        order = sorted(range(len(tests)), key=lambda index: -tests[index][0])
        work = self if executor is None else partial(_compile_shipped, dill.dumps(self))
        done = run_all(work, [tests[index] for index in order], "transpiling", executor, progress)
        results = dict(zip(order, done, strict=True))
        return [results[index] for index in range(len(tests))]


def _compile_shipped(shipped: bytes, test: Timed) -> Timed:
    """Compile with this thread's own copy, since a pass manager keeps state while it runs."""
    if getattr(_worker, "shipped", None) != shipped:
        _worker.compiler, _worker.shipped = dill.loads(shipped), shipped
    return _worker.compiler(test)
