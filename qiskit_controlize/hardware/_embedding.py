"""Find a graph in a device, with Qiskit's layout passes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CZGate, XGate
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import AnalysisPass, CouplingMap, InstructionProperties, Target
from qiskit.transpiler.passes import SabreLayout, VF2Layout

from ._device import Device, Edge

# The calls allowed to find a first match, and then to improve on it.
_EFFORT = (400_000, 100_000)
_LAST_RESORT = (5_000_000, 100_000)
# A qubit idles for about this many two-qubit gates for each one that it takes part in.
_IDLING = 5


def embed(
    device: Device,
    edges: Sequence[Edge],
    allowed: Sequence[int],
    near: Collection[int] = (),
    insist: bool = False,
) -> dict[int, int] | None:
    """Return a low-error placement that puts each edge on a live edge among the allowed qubits.

    The search improves on its first match only locally, so it first runs without the worst edges.
    """
    found = _embed(device, tuple(edges), tuple(allowed), tuple(near), insist)
    return found and dict(found)


@lru_cache(maxsize=256)
def _embed(
    device: Device, edges: Sequence[Edge], allowed: Sequence[int], near: Sequence[int], insist: bool
) -> dict[int, int] | None:
    index = {qubit: position for position, qubit in enumerate(allowed)}
    usable = {(a, b): c for (a, b), c in device.costs.items() if a in index and b in index}
    degrees = [Counter(q for pair in pairs for q in pair).values() for pairs in (edges, usable)]
    if (
        len(edges) > len(usable)
        or len(degrees[0]) > len(allowed)
        or max(degrees[0]) > max(degrees[1])
    ):
        return None
    idle = [device.rates[q] * device.gate_time * _IDLING for q in allowed]
    if near:
        gaps = (min(device.distances[q][other] for other in near) for q in allowed)
        idle = [cost + gap * device.typical for cost, gap in zip(idle, gaps, strict=True)]

    def search(worst: float, seed: int, effort: tuple[int, int]) -> dict[int, int] | None:
        target = Target(num_qubits=len(allowed))
        links = {
            (index[a], index[b]): _figures(cost)
            for (a, b), cost in usable.items()
            if cost + idle[index[a]] + idle[index[b]] <= worst
        }
        if len(links) < len(edges):
            return None
        target.add_instruction(CZGate(), links)
        target.add_instruction(XGate(), {(k,): _figures(cost) for k, cost in enumerate(idle)})
        placed = _run(VF2Layout(target=target, seed=seed, call_limit=effort, max_trials=0), edges)
        return placed and {site: allowed[position] for site, position in placed.items()}

    totals = sorted(cost + idle[index[a]] + idle[index[b]] for (a, b), cost in usable.items())
    limits = dict.fromkeys(totals[int(share * (len(totals) - 1))] for share in (0.85, 0.95, 1))
    attempts = [(worst, -1, _EFFORT) for worst in limits]
    if insist:
        attempts += [(totals[-1], seed, _LAST_RESORT) for seed in range(-1, 3)]
    return next(filter(None, (search(*attempt) for attempt in attempts)), None)


def approximate(device: Device, edges: Collection[Edge]) -> dict[int, int]:
    """Place a graph that does not fit, so that routing its edges takes few swaps."""
    region = device.region()
    placed = _run(
        SabreLayout(
            coupling_of(device, region), seed=0, skip_routing=True, swap_trials=4, layout_trials=16
        ),
        edges,
    )
    assert placed is not None
    return {site: region[position] for site, position in placed.items()}


def coupling_of(device: Device, region: Sequence[int]) -> CouplingMap:
    """Return the live edges of a connected region, numbered by position in it."""
    index = {qubit: position for position, qubit in enumerate(region)}
    pairs = [(index[a], index[b]) for a, b in device.costs if a in index]
    return CouplingMap([*pairs, *(pair[::-1] for pair in pairs)])


def _figures(cost: float) -> InstructionProperties:
    return InstructionProperties(error=min(cost, 0.9))


def _run(layout_pass: AnalysisPass, edges: Collection[Edge]) -> dict[int, int] | None:
    sites = sorted({site for pair in edges for site in pair})
    index = {site: position for position, site in enumerate(sites)}
    circuit = QuantumCircuit(len(sites))
    circuit.x(circuit.qubits)
    for a, b in edges:
        circuit.cz(index[a], index[b])
    layout_pass.run(circuit_to_dag(circuit))
    layout = layout_pass.property_set["layout"]
    return layout and {
        site: layout[qubit] for site, qubit in zip(sites, circuit.qubits, strict=True)
    }
