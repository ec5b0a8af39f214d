"""Find a network: choose the wires, search each sweep, and join the passes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ._beam import search_sweep
from ._closing import closing
from ._effort import EFFORTS, MOST_CONTROLS, Effort, attempts
from ._joining import gaps_of, join
from ._network import Network
from ._request import Leg, NetworkRequest, Sweep, as_one_leg, legs_of
from ._seating import Seating, sample_of, seat, seat_as_given
from ._shapes import Couplings, free_trees, neighbours_of, spanning_trees
from ._steps import Step, price
from ._wires import AllToAll, Wires

# Trees are compared by a search of lower effort through this many rotations.
_TRIAL = 256


def find_network(
    request: NetworkRequest,
    device: Couplings | None = None,
    *,
    layout: Sequence[int] | None = None,
    effort: int = 2,
    seed: int = 0,
) -> Network | None:
    """Search for a Pauli network. The same arguments give the same network.

    Args:
        request: The rotations and their controls.
        device: The live edges, as a graph or a list. By default all qubits are coupled.
        layout: The physical qubit of each control and then of each system qubit, if it is fixed.
        effort: From 0 to 3, as for Qiskit's optimization levels.
        seed: Seeds the choice of seats and the variation between runs.

    Returns:
        The network, or None if the device has too few connected qubits, the layout is not
        connected, or there are more than three controls.
    """
    if effort not in range(len(EFFORTS)):
        raise ValueError(f"effort must be 0, 1, 2 or 3, got {effort!r}.")
    if layout is not None and not len(layout) == len(set(layout)) == request.width:
        raise ValueError(f"layout must list {request.width} distinct qubits, got {list(layout)}.")
    if request.controls > MOST_CONTROLS:
        return None
    rng, legs = np.random.default_rng(seed), legs_of(request)
    wires: Wires = AllToAll(request.width)
    edges = None
    if device is not None and request.width > 1:
        if (seating := _choose_tree(legs, request.width, device, layout, effort, rng)) is None:
            return None
        wires, edges, layout = seating.wires, seating.wires.edges, seating.layout
    networks = []
    for way, spent in _ways(legs, request.width, effort):
        operations, loops = join(way, _search_sweeps(way, wires, spent, rng), wires)
        networks.append(
            Network(operations, request.width, len(request.paulis), edges, layout, loops)
        )
    return min(networks, key=lambda network: price(network.operations, request.width))


def _ways(legs: list[Leg], qubits: int, level: int) -> list[tuple[list[Leg], Effort]]:
    """List the passes as they are and as one long sweep, with the effort that each deserves."""
    effort = EFFORTS[level]
    if len(legs) == 2 and legs[0].sweep != legs[1].sweep:
        # Nothing would be reused, and the bridge between two networks costs more than a closing.
        return [([as_one_leg(legs, qubits)], effort)]
    if len(legs) > 1 and sum(len(leg.filled) for leg in legs) <= effort.unrolled:
        return [(legs, effort), ([as_one_leg(legs, qubits)], EFFORTS[level - 1])]
    return [(legs, effort)]


def _search_sweeps(
    legs: Sequence[Leg], wires: Wires, effort: Effort, rng: np.random.Generator
) -> dict[Sweep, list[Step]]:
    bridges = Counter(sweep for gap in gaps_of(legs) if gap[0] != gap[1] for sweep in gap)

    def best(sweep: Sweep, passes: int) -> list[Step]:
        def total(steps: list[Step]) -> float:
            back = price(closing(steps, wires), wires.qubits) if bridges[sweep] else 0
            return passes * price(steps, wires.qubits) + bridges[sweep] * back

        runs = attempts(sweep, wires, bridges[sweep] / passes, effort, rng)
        found = [search_sweep(sweep, wires, taste, width) for taste, width in runs]
        return min(found, key=total) if len(found) > 1 else found[0]

    return {sweep: best(sweep, n) for sweep, n in Counter(leg.sweep for leg in legs).items()}


def _choose_tree(
    legs: Sequence[Leg],
    qubits: int,
    device: Couplings,
    layout: Sequence[int] | None,
    effort: int,
    rng: np.random.Generator,
) -> Seating | None:
    graph, sweeps = neighbours_of(device), list(dict.fromkeys(leg.sweep for leg in legs))
    sample = sample_of(sweeps, qubits, rng)
    if layout is None:
        seatings = [seat(tree, sample, rng) for tree in free_trees(graph, qubits)]
    else:
        seatings = [seat_as_given(tree, layout, sample) for tree in spanning_trees(graph, layout)]
    seatings.sort(key=lambda seating: seating.cost)
    # The sample's cost is a rough guide, so trees that come close to the best get a trial.
    tries = EFFORTS[effort].tries(max(map(len, sweeps), default=0))
    close = [s for s in seatings[:tries] if s.cost <= 1.1 * seatings[0].cost]
    if len(close) < 2:
        return next(iter(seatings), None)

    def trial(seating: Seating) -> float:
        # There and back, so that no closing is counted.
        heads = [Leg(sweep[:_TRIAL], way, {}) for sweep in sweeps for way in (True, False)]
        found = _search_sweeps(heads, seating.wires, EFFORTS[effort - 1], rng)
        return sum(price(steps, qubits) for steps in found.values())

    return min(close, key=trial)
