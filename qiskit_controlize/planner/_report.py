"""Tell the user what the planner decides for one gate."""

from __future__ import annotations

from dataclasses import replace

from qiskit.transpiler import TranspilerError

from .._errors import ControlizeError
from ..recipes import GateSpec, Plan
from ..synthesis import controlled_layers
from ._decision import Decision
from ._forecast import forecast
from ._job import Outline, PlanningOptions, Use
from ._planner import decide


def plan_alone(spec: GateSpec, options: PlanningOptions, layout: list[int] | None) -> Plan:
    """Describe what our pass manager builds for a circuit that holds just this gate."""
    use = Use(spec, tuple(range(spec.width)))
    if options.device is None:
        if layout is not None:
            raise ControlizeError("initial_layout needs a backend with a coupling map.")
        # With nothing to choose, no circuit is needed, so even a gate over the limit has a plan.
        setting = spec.direct if options.target is None else options.all_to_all(spec)
        plan = spec.recipe.plan(spec.time, setting)
        return _with_forecast(plan, decide(Outline(spec.width, [use], []), options), options)
    decision = decide(Outline(spec.width, [use], use.request.links, layout=layout), options)
    (gate,) = decision.gates
    plan, fanout = spec.recipe.plan(spec.time, gate.settled), gate.setting.fanout
    layered = bool(controlled_layers(gate.programs))
    plan = replace(
        plan,
        fanout=fanout.name if layered else None,
        layout=None if decision.layout is None else tuple(decision.layout),
    )
    plan = _with_forecast(plan, decision, options)
    if not gate.pinned:
        note = "Qiskit will place and route this gate, since that takes fewer gates than pinning."
        return replace(plan, notes=(*plan.notes, note))
    return replace(
        plan,
        copies=fanout.copies,
        tree=fanout.edges if layered else (),
        copy_tree=fanout.spreading_edges,
        layer_time_ratio=gate.layer_time_ratio,
    )


def _with_forecast(plan: Plan, decision: Decision, options: PlanningOptions) -> Plan:
    if options.target is None:
        return plan
    try:
        gates, duration, signal, notes = forecast(decision, options)
    except (ControlizeError, TranspilerError) as error:
        note = f"The gates are not counted, since the circuit cannot be built: {error}"
        return replace(plan, notes=(*plan.notes, note))
    return replace(
        plan,
        two_qubit_gates=gates,
        duration=duration,
        expected_signal=signal,
        notes=(*plan.notes, *notes),
    )
