"""Split work into jobs within the limits of IBM's service.

The figures are from https://quantum.cloud.ibm.com/docs/guides/job-limits and IBM's page on the
maximum execution time.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from .._errors import ControlizeError
from ._runtime import RuntimeOptions

LIMITS = {
    "executions": 10_000_000,
    "seconds": 3 * 3600,
    "control instructions on one qubit": 26_800_000,
    "two-qubit gates": 5_000_000,
    "rz gates": 30_000_000,
    "sx gates": 20_000_000,
}
# Control instructions for each operation. Any other counts as a gate of its width.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_ONE_QUBIT, _TWO_QUBIT, _INITIALIZATION = 2, 5, 50
# What may join each two-qubit gate on a qubit: rz sx rz sx rz, and an XY4 sequence with its delays.
_TWIRL, _DECOUPLING = 7, 17
_REPETITION_SECONDS = 250e-6

# How much of each limit some work takes. The key of a limit on a qubit includes that qubit.
Load = dict[tuple[str, int | None], float]


class JobPlanner:
    """Shares circuits and shots out among jobs.

    Args:
        circuits: Transpiled circuits.
        options: Those of the primitive.
        target: The device, for the durations.

    Raises:
        ControlizeError: One circuit alone is over a limit.
    """

    def __init__(
        self, circuits: Sequence[QuantumCircuit], options: RuntimeOptions, target: Target
    ) -> None:
        self._options = options
        self._loads = [_load(circuit, options) for circuit in circuits]
        self._seconds = [_shot_seconds(circuit, target) for circuit in circuits]

    def portions(self, shots: int) -> list[int]:
        """Split the shots of a circuit so that each portion fits a job."""
        options = self._options
        most = min(LIMITS["executions"], LIMITS["seconds"] / max(self._seconds))
        if options.executions(1) > most:
            raise ControlizeError(
                f"With primitive's options a circuit runs at least {options.executions(1):,} "
                f"times, and IBM's limit for a job allows {int(most):,}. Set "
                "primitive.options.twirling.num_randomizations and shots_per_randomization to "
                "'auto', or use shorter times."
            )
        count = math.ceil(shots / most)
        while options.executions(math.ceil(shots / count)) > most:
            count += 1
        return [(shots + index) // count for index in range(count)]

    def jobs(self, pubs: Iterable[int], shots: int, settings: int = 1) -> list[slice]:
        """Cut a list of pubs, each given as its circuit's index, into consecutive jobs.

        ``settings`` is the number of measurement bases in a pub.
        """
        runs = settings * len(self._options.noise_factors) * self._options.executions(shots)
        starts: list[int] = []
        total: Load = {}
        end = 0
        for end, index in enumerate(pubs, 1):
            load = {key: settings * size for key, size in self._loads[index].items()}
            load |= {("executions", None): runs, ("seconds", None): runs * self._seconds[index]}
            total = {key: total.get(key, 0) + load.get(key, 0) for key in total | load}
            if not starts or any(size > LIMITS[name] for (name, _), size in total.items()):
                starts.append(end - 1)
                total = load
        return [slice(*ends) for ends in zip(starts, [*starts[1:], end], strict=True)]


def _load(circuit: QuantumCircuit, options: RuntimeOptions) -> Load:
    """Return the most that a circuit can take, and refuse it if the least is over a limit."""
    counts = _count(circuit, range(circuit.num_qubits))
    copies, folds = len(options.noise_factors), sum(options.noise_factors)
    twirled = bool(options.gate_twirling)
    least: Load = {}
    most: Load = {}

    def add(name: str, qubit: int | None, size: float, extra: float = 0) -> None:
        key = (name, qubit)
        least[key] = least.get(key, 0) + size
        most[key] = most.get(key, 0) + size + extra

    instructions = "control instructions on one qubit"
    for qubit in {qubit for _, qubits in counts for qubit in qubits}:
        add(instructions, qubit, _INITIALIZATION * copies)
    for (name, qubits), count in counts.items():
        paired = len(qubits) == 2 and name != "barrier"
        size = count * (folds if paired else copies)
        weight = _INSTRUCTIONS.get(name, _TWO_QUBIT if paired else _ONE_QUBIT)
        added = paired * (twirled * _TWIRL + options.decoupling * _DECOUPLING)
        for qubit in qubits:
            add(instructions, qubit, size * weight, size * added)
        if paired:
            add("two-qubit gates", None, size)
            add("rz gates", None, 0, 6 * size * twirled)
            add("sx gates", None, 0, 4 * size * twirled)
        elif name in ("rz", "sx"):
            add(f"{name} gates", None, size)
    for (name, _), size in least.items():
        if size > LIMITS[name]:
            folding = " Switching ZNE off also helps." if folds > 1 else ""
            raise ControlizeError(
                f"One circuit has {round(size):,} {name}, over IBM's limit of {LIMITS[name]:,} for "
                f"a job. Use shorter times, a larger precision, or fewer steps or reps.{folding}"
            )
    return most


def _count(circuit: QuantumCircuit, places: Iterable[int]) -> Counter[tuple[str, tuple[int, ...]]]:
    """Count each operation on each tuple of qubits, in every branch."""
    place = dict(zip(circuit.qubits, places, strict=True))
    counts: Counter[tuple[str, tuple[int, ...]]] = Counter()
    for item in circuit.data:
        qubits = tuple(place[qubit] for qubit in item.qubits)
        if item.is_control_flow():
            for block in item.operation.blocks:
                counts.update(_count(block, qubits))
        else:
            counts[item.name, qubits] += 1
    return counts


def _shot_seconds(circuit: QuantumCircuit, target: Target) -> float:
    try:
        return _REPETITION_SECONDS + circuit.estimate_duration(target)
    except QiskitError:  # control flow and filled slices have no duration
        return _REPETITION_SECONDS
