"""The one place where gates, target and options become a decision."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

from ..hardware import edge
from ..recipes import GateSpec, Search
from ._decision import Decision, GateDecision
from ._job import Outline, PlanningOptions, Use
from ._layout import choose_layout
from ._routed import (
    beats_routing,
    check_movable,
    fitting_tree,
    own_tree,
    priced_after_routing,
    unpriced,
)
from ._seating import burdens_the_rest, connected_seats, with_networks_pinned
from ._wiring import wire

# Where gates on different qubits take turns at a network's seats: two swaps in, and two out.
_SEATING = 12


def decide(outline: Outline, options: PlanningOptions) -> Decision:
    """Choose the layout, and the wiring and the construction of each gate."""
    planner = _Planner(outline, options)
    gates = [planner.decide(use) for use in outline.uses]
    pinned = None
    if planner.layout is not None and any(gate.pinned for gate in gates):
        pinned = Decision(gates, planner.device, planner.layout)
    elif options.pins:
        pinned = with_networks_pinned(outline, options, gates)
    if pinned is not None:
        free = options.fanout == "auto" and not any(options.must_pin(gate.spec) for gate in gates)
        if free and burdens_the_rest(pinned, outline):
            return decide(outline, replace(options, pins=False))
        return pinned
    device = options.device
    fits = device is not None and outline.width <= len(device.region())
    return Decision(gates, layout=outline.layout, avoid_dead=fits and outline.layout is None)


class _Planner:
    """Decides the gates of one circuit. Gates of the same structure share their decisions."""

    def __init__(self, outline: Outline, options: PlanningOptions) -> None:
        self._outline, self._options = outline, options
        self.device, self.layout = choose_layout(outline, options)
        self._decided: dict[Hashable, GateDecision] = {}

    def decide(self, use: Use) -> GateDecision:
        """Return the decision for one gate."""
        if self._options.device is None:
            check_movable(use.spec, self._options)
            setting = self._options.all_to_all(use.spec)
            decision = partial(GateDecision, use.spec, setting, self._options.must_pin(use.spec))
            return self._shared(use.spec, "direct", decision)
        where = (use.qubits, use.boxed) if self.layout or self._outline.layout else "anywhere"
        return self._shared(use.spec, where, partial(self._on_device, use))

    def _shared(
        self, spec: GateSpec, where: Hashable, work: Callable[[], GateDecision]
    ) -> GateDecision:
        key = spec.recipe.structure(spec.time), spec.controls, spec.time == 0, where
        if key not in self._decided:
            return self._decided.setdefault(key, work())
        return self._decided[key].applied_to(spec)

    def _on_device(self, use: Use) -> GateDecision:
        spec, options, given = use.spec, self._options, self._outline.layout
        assert options.device is not None
        if options.must_pin(spec):
            return self._pinned(use)
        check_movable(spec, options)
        placed = given and [given[qubit] for qubit in use.qubits]
        if spec.recipe.stays_in_place:
            return unpriced(spec, options, placed)
        if spec.width > len(options.device.region()):
            return GateDecision(spec, spec.direct)
        seats = tuple(placed) if placed else None
        if seats and options.pins:
            seats = connected_seats(options.device, seats)
        alone = all(other.qubits == use.qubits for other in self._outline.uses)
        search = Search(options.effort, options.device, seats, 0 if alone else _SEATING)
        direct = partial(priced_after_routing, spec, options, spec.direct.fanout, search)
        routed = partial(self._shared, spec, search, direct)
        if self._fits(use):
            fitted = self._pinned(use)
            # Where Qiskit's own construction has won, that is made for a free router.
            if not any(program.layers for program in fitted.programs):
                return routed()
            if options.fanout == "tree":
                return fitted
        elif (tree := fitting_tree(spec, options.device, placed)) is not None:
            fitted = GateDecision(spec, options.setting(tree))
        else:
            return min(priced_after_routing(spec, options, own_tree(spec)), routed(), key=_price)
        return fitted if beats_routing(fitted) else min(fitted, routed(), key=_price)

    def _fits(self, use: Use) -> bool:
        if self.layout is None or self.device is None:
            return False
        pairs = (edge(self.layout[a], self.layout[b]) for a, b in use.request.edges)
        return all(pair in self.device.costs for pair in pairs)

    def _pinned(self, use: Use) -> GateDecision:
        layout, options = self.layout, self._options
        assert layout is not None
        assert self.device is not None
        spare = set(range(self.device.size)) - set(layout)
        if options.needs_copies:
            spare |= {layout[qubit] for qubit in self._outline.idle}
        # Copies would widen a box, and come under its annotations.
        if not options.clean or (use.boxed and not options.needs_copies):
            spare = set()
        return wire(use.spec, [layout[qubit] for qubit in use.qubits], self.device, spare, options)


def _price(decision: GateDecision) -> float:
    return decision.price
