"""Choose physical qubits for systems, their controls and the rest of a circuit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import rustworkx as rx

from .._graphs import color, conflict_graph
from ._connectivity import parts_for
from ._device import Device, Edge
from ._embedding import approximate, embed
from ._fanout import FanOut
from ._request import Load, Request
from ._roomy import roomy_placements

Placed = dict[int, int]

_ANCHORS = 4
# Outweighs any estimated error, where copies were asked for and a layout leaves no room for them.
_NO_COPIES = 1e9
# Where copies were asked for, smaller layers are worth this factor in the estimated error.
_CLOSE = 1.2


class _Verdict(NamedTuple):
    """The estimated -log of the fidelity in a layout, and the size of its layers."""

    error: float
    size: float


def place(
    device: Device,
    qubits: int,
    requests: Sequence[Request],
    links: Collection[Edge],
    *,
    fanout: str = "auto",
    must_fit: bool = False,
) -> list[int] | None:
    """Return the physical qubit of each of the circuit's qubits.

    Args:
        device: The device, as ``usable`` returns it.
        qubits: The width of the circuit.
        requests: The gates to place.
        links: The pairs of qubits that the circuit needs connected.
        fanout: The fan-out to leave room for.
        must_fit: Whether to give up, and return None, if the systems' own gates need routing.
    """
    if (parts := parts_for(device, qubits, links)) is None:
        return None
    main = device.region()
    requests = [r for r in requests if parts.get(r.system[0], main) == main]
    edges = sum((request.edges for request in requests), Counter[Edge]())
    starts = _embeddings(device, qubits, edges, requests, fanout != "tree") if requests else [{}]
    if not starts:
        if must_fit:
            return None
        starts = [approximate(device, edges)]
    if fanout not in ("copies", "dynamic"):
        starts = [{qubit: spot for qubit, spot in s.items() if qubit < qubits} for s in starts]
    layouts = [_complete(device, qubits, start, requests, links, parts) for start in starts]
    judged = [(_judge(device, layout, requests, fanout), layout) for layout in layouts]
    (least, _), best = min(judged, key=lambda entry: entry[0].error)
    if fanout not in ("copies", "dynamic") or least >= _NO_COPIES:
        return best
    # Copies dephase, so the least error is often where few fit. But the user has asked for them.
    close = (entry for entry in judged if entry[0].error <= _CLOSE * least)
    return min(close, key=lambda entry: (entry[0].size, entry[0].error))[1]


def _embeddings(
    device: Device, qubits: int, edges: Counter[Edge], requests: Sequence[Request], copies: bool
) -> list[Placed]:
    """List ways to put every edge of the systems on a live edge.

    Numbers from ``qubits`` on stand for spare qubits that copies of the control could use.
    """
    region = device.region()
    if not edges:

        def quality(qubit: int) -> float:
            nearest = sorted(region, key=device.distances[qubit].__getitem__)[:qubits]
            return sum(_badness(device, other) for other in nearest)

        first = (*requests[0].controls, *requests[0].system)[0]
        return [{first: qubit} for qubit in sorted(region, key=quality)[: 2 * _ANCHORS]]
    graph = conflict_graph(sorted(edges), qubits)
    pieces = sorted(map(sorted, rx.connected_components(graph)), key=lambda p: (-len(p), p))
    main, *rest = ([e for e in sorted(edges) if e[0] in piece] for piece in pieces if piece[1:])
    if (plain := embed(device, main, region, insist=True)) is None:
        return []
    # The placement that is best for the system alone may leave no room beside it. So also ask for
    # the control at a central site, and for a spare qubit beside each site of one color.
    widest = max(map(device.graph.degree, region))
    open_sites = [site for site in pieces[0] if graph.degree(site) < widest]
    largest = max(requests, key=lambda request: request.load.layers)
    control = largest.controls[:1]
    extras: list[list[Edge]] = []
    if control and not graph.degree(control[0]):
        spans = rx.distance_matrix(graph).max(axis=1)
        extras += [
            [(site, control[0])] for site in sorted(open_sites, key=spans.__getitem__)[:_ANCHORS]
        ]
    proposals = [plain, *(embed(device, main + extra, region) for extra in extras)]
    if control and copies:
        colors = color(graph)
        beside = ([(s, qubits + s) for s in open_sites if colors[s] == side] for side in (0, 1))
        proposals += [embed(device, main + extra, region) for extra in beside]
        # The first and the last layer ride on the spreading, so two layers gain nothing by room.
        if not all(proposals[-2:]) and largest.load.layers > 2:
            proposals += roomy_placements(device, tuple(main))
    starts = []
    for found in filter(None, proposals):
        placed = dict(found)
        for part in rest:
            taken = [spot for qubit, spot in placed.items() if qubit < qubits]
            free = sorted(set(region) - set(taken))
            if (more := embed(device, part, free, near=taken)) is None:
                break
            placed |= more
        else:
            starts.append(placed)
    return starts or list(filter(None, [embed(device, sorted(edges), region, insist=True)]))


def _badness(device: Device, qubit: int) -> float:
    """Weigh a qubit by its best edge and its decoherence, in units of a typical edge."""
    best = min((cost for _, _, cost in device.graph.out_edges(qubit)), default=0.0)
    return (best + 5 * device.gate_time * device.rates[qubit]) / device.typical


def _complete(
    device: Device,
    qubits: int,
    start: Placed,
    requests: Sequence[Request],
    links: Collection[Edge],
    parts: Mapping[int, list[int]],
) -> list[int]:
    """Put each remaining qubit on a good free qubit near those that it works with."""
    placed = {qubit: spot for qubit, spot in start.items() if qubit < qubits}
    free = set(range(device.size)) - set(placed.values())
    reserved, main = set(start.values()), device.region()

    def settle(qubit: int, partners: Collection[int], measured: bool) -> None:
        if qubit in placed:
            return
        near = [placed[p] for p in partners if p in placed] or list(placed.values()) or main[:1]

        def score(spot: int) -> float:
            gaps = [device.distances[spot][other] for other in near]
            readout = measured * device.readout[spot] / device.typical / 4
            return 6 * min(gaps) + max(gaps) + _badness(device, spot) + readout

        spots = free.intersection(parts.get(qubit, main)) or free
        placed[qubit] = min(sorted(spots - reserved or spots), key=score)
        free.remove(placed[qubit])

    for request in requests:
        for qubit in request.system:
            settle(qubit, request.system, False)
    for request in sorted(requests, key=lambda request: -request.load.layers):
        for qubit in request.controls:
            settle(qubit, request.system, True)
    graph = conflict_graph(sorted(links), qubits)
    for qubit in [
        *(q for layer in rx.bfs_layers(graph, sorted(placed)) for q in sorted(layer)),
        *parts,
        *range(qubits),
    ]:
        settle(qubit, graph.neighbors(qubit), True)
    return [placed[qubit] for qubit in range(qubits)]


def _judge(device: Device, layout: list[int], requests: Sequence[Request], fanout: str) -> _Verdict:
    """Judge a layout by its largest gates."""
    spare, total, size = set(range(device.size)) - set(layout), 0.0, 0.0
    for request in sorted(requests, key=lambda request: -request.load.layers)[:_ANCHORS]:
        for (a, b), count in request.edges.items():
            total += count * device.price([(layout[a], layout[b])])[0]
        controls, system = (
            tuple(layout[q] for q in qs) for qs in (request.controls, request.system)
        )
        tree = FanOut.tree(device, controls, system, tries=2)
        copied = None if fanout == "tree" else tree.with_copies(spare, tries=1)
        wirings = list(filter(None, [tree, copied]))
        if fanout in ("copies", "dynamic") and controls:
            wirings, total = wirings[-1:], total + _NO_COPIES * (copied is None)
        wait = request.load.rounds * device.gate_time
        uses = [(wiring, _typical_layers(wiring, request.load)) for wiring in wirings]
        total += min(wiring.error(layers, wait) for wiring, layers in uses)
        total += sum(device.readout[qubit] for qubit in controls)
        size += min(wiring.size(layers) for wiring, layers in uses)
    return _Verdict(total, size)


def _typical_layers(wiring: FanOut, load: Load) -> Counter[int]:
    """Guess the layers: most act on the cheapest of one color or all sites, and the rest on all."""
    colors = color(conflict_graph(load.edges, len(wiring.system)))
    whole = (1 << 2 * len(colors)) - 1
    sides = [sum(3 << 2 * s for s, c in enumerate(colors) if c == side) for side in (0, 1)]
    cheapest = min(filter(None, [whole, *sides]), key=wiring.cost)
    most = 0 if load.layers <= 2 else 3 * load.layers // 4
    return Counter({whole: load.layers - most}) + Counter({cheapest: most})
