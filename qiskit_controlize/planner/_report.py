"""Tell the user what the planner decides for one gate."""

from __future__ import annotations

from dataclasses import replace

from .._errors import ControlizeError
from ..recipes import GateSpec, Plan
from ..synthesis import controlled_layers
from ._job import Outline, PlanningOptions, Use
from ._planner import decide


def plan_alone(spec: GateSpec, options: PlanningOptions, layout: list[int] | None) -> Plan:
    """Describe what our pass manager builds for a circuit that holds just this gate."""
    if options.device is None:
        if layout is not None:
            raise ControlizeError("initial_layout needs a backend with a coupling map.")
        # With nothing to choose, no circuit is built, so even a gate over the limit has a plan.
        return spec.recipe.plan(spec.time, replace(spec.direct, target=options.target))
    use = Use(spec, tuple(range(spec.width)))
    decision = decide(Outline(spec.width, [use], use.request.links, layout=layout), options)
    (gate,) = decision.gates
    plan, fanout = spec.recipe.plan(spec.time, gate.settled), gate.setting.fanout
    plan = replace(
        plan,
        fanout=fanout.name if controlled_layers(gate.programs) else None,
        layout=None if decision.layout is None else tuple(decision.layout),
    )
    if not gate.pinned:
        note = "Qiskit will place and route this gate, since that takes fewer gates than pinning."
        return replace(plan, notes=(*plan.notes, note))
    return replace(
        plan,
        copies=fanout.copies,
        tree=tuple(fanout.forest.parents.items()) if fanout.forest else (),
        layer_time_ratio=gate.layer_time_ratio,
    )
