"""A gate on the map of a device."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from colorsys import hsv_to_rgb
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from .._circuits import alone
from .._errors import ControlizeError
from ..gates import PlannedGate
from ..hardware import Device, Edge, edge
from ..recipes import Plan
from ..transpiler import generate_controlize_pass_manager
from ._canvas import PALETTE, canvas
from ._map import draw_edges, draw_qubits, fit_with_legend
from ._positions import positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INK, _UNUSED, _DEAD, _SPREAD = "#222222", "#d4d4d4", "#d62728", "#c3a6e8"
_MARGIN = 2.5
_SMALLEST = np.array([10, 6])  # room for the title and the legend
_LISTED_COLORS = 8


def plot_placement(
    gate: Gate,
    backend: BackendV2 | Target,
    *,
    initial_layout: Sequence[int] | None = None,
    fanout: str = "auto",
    crop: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Draw ``gate.plan(backend)``: the coloring, the fan-out tree and the control's copies.

    The fan-out tree carries each layer. A wide band marks the edges that carry the control to its
    copies in the first layer, and back in the last. Dashed lines join several controls to the tree.

    Qubits show their physical numbers, and the qubits of one qudit share its color. A chip that is
    numbered row by row, as IBM's heavy-hex and square ones are, is drawn on its lattice, and any
    other by its graph distances.

    Args:
        gate: A ``ControlizeGate``, ``DecoupleGate`` or ``TimeReversalGate``.
        backend: A backend or a target with a coupling map.
        initial_layout: As for ``gate.plan``.
        fanout: As for ``gate.plan``.
        crop: Whether to show only the part of the device around the gate.
        ax: The axes to draw on. By default those of a new figure.

    Example:
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> from qiskit.transpiler import CouplingMap
        >>> from qiskit_controlize import BlackBoxEvolution
        >>> backend = GenericBackendV2(12, coupling_map=CouplingMap.from_grid(3, 4), seed=1)
        >>> gate = BlackBoxEvolution.idle(6, 3200, steps=1).control()
        >>> plot_placement(gate, backend, fanout="tree").axes[0].get_title()
        '6 system qubits, 2 colors, fan-out: tree'
    """
    if not isinstance(gate, PlannedGate):
        raise ControlizeError(
            "gate must be a ControlizeGate, DecoupleGate or TimeReversalGate, got "
            f"{type(gate).__name__}. Wrap a box or a PauliEvolutionGate in ControlizeGate."
        )
    target = getattr(backend, "target", backend)
    device = Device.read(target, None) if isinstance(target, Target) else None
    if device is None:
        raise ControlizeError(
            f"backend must have a coupling map to draw, got {type(backend).__name__}. "
            "Pass a device, a fake backend or the Target of one."
        )
    plan = gate.plan(target, initial_layout=initial_layout, fanout=fanout)
    if plan.layout is None:  # the gate is left to Qiskit, so show where that puts it
        routed = generate_controlize_pass_manager(target=target, seed_transpiler=0).run(alone(gate))
        plan = replace(plan, layout=tuple(routed.layout.initial_index_layout(True)))
    controls = getattr(gate, "num_ctrl_qubits", 0)
    points = positions(device.size, [*device.costs, *device.dead])
    groups = _groups(plan, controls)
    used = [qubit for qubits, _ in groups.values() for qubit in qubits]

    low, high = points.min(axis=0) - 0.5, points.max(axis=0) + 0.5
    if crop:
        low = np.maximum(low, points[used].min(axis=0) - _MARGIN)
        high = np.minimum(high, points[used].max(axis=0) + _MARGIN)
    padding = np.maximum(_SMALLEST - (high - low), 0) / 2
    low, high = low - padding, high + padding
    width, height = (high - low) * min(0.42, 12 / (high - low).max())
    figure, ax = canvas(ax, (width + 0.2, height + 1.3))
    ax.set_title(_title(plan, gate))
    ax.set_axis_off()

    visible = ((low < points) & (points < high)).all(axis=1)
    shown = [pair for pair in device.costs if visible[list(pair)].all()]
    draw_edges(ax, points, shown, color=_UNUSED, linewidth=1.5)
    routed_pairs = _routed(plan, controls, device)
    band, tree = (set(pairs) - routed_pairs for pairs in (plan.copy_tree, plan.tree))
    draw_edges(ax, points, band, color=_SPREAD, linewidth=9, label="path to the copies")
    draw_edges(ax, points, tree, color=_INK, linewidth=3, label="fan-out tree")
    draw_edges(ax, points, routed_pairs, color=_INK, linewidth=1.5, linestyle="--", label="routed")
    dead = [pair for pair in device.dead if visible[list(pair)].all()]
    draw_edges(ax, points, dead, color=_DEAD, linewidth=2, linestyle=(0, (1, 1)), label="dead edge")
    spare = sorted(set(np.flatnonzero(visible).tolist()) - set(used))
    draw_qubits(ax, points, spare, {"facecolor": "#f4f4f4", "edgecolor": _UNUSED}, "#8a8a8a")
    handles = ax.get_legend_handles_labels()[0]
    for label, (qubits, style) in groups.items():
        draw_qubits(ax, points, qubits, style, "white" if label == "control" else "black")
        if not label.startswith("color") or max(plan.coloring or [0]) < _LISTED_COLORS:
            marker = {f"marker{name}": style[name] for name in ("facecolor", "edgecolor")}
            handles += ax.plot([], [], "o", markersize=10, label=label, **marker)
    fit_with_legend(ax, low, high, handles)
    return figure


def _routed(plan: Plan, controls: int, device: Device) -> set[Edge]:
    """Return the pairs that a layer joins by routing: all but a tree's own edges."""
    assert plan.layout is not None
    pairs = {*plan.tree, *plan.copy_tree}
    roots = [qubit for qubit, parent in pairs if parent == plan.layout[0]]
    further = {(root, control) for root in roots for control in plan.layout[1:controls]}
    coupled = device.dead.union(device.costs)
    return further | {pair for pair in pairs if edge(*pair) not in coupled}


def _groups(plan: Plan, controls: int) -> dict[str, tuple[Sequence[int], dict[str, Any]]]:
    """Return the qubits and the look of each entry of the legend."""
    assert plan.layout is not None
    system, colored = plan.layout[controls:], defaultdict(list)
    for index, qubit in enumerate(system):
        color = plan.coloring[index * len(plan.coloring) // len(system)] if plan.coloring else 0
        colored[color].append(qubit)
    passed = {qubit for pair in plan.tree + plan.copy_tree for qubit in pair} - {
        *plan.layout,
        *plan.copies,
    }
    groups: dict[str, tuple[Sequence[int], Any, str]] = {
        "control": (plan.layout[:controls], _INK, _INK),
        "control's copy": (plan.copies, _SPREAD, _INK),
        "passed through": (sorted(passed), "white", _INK),
    }
    for color in sorted(colored):
        fill = _fill(color, len(colored))
        groups[f"color {color}" if plan.coloring else "system"] = colored[color], fill, fill
    return {
        label: (qubits, {"facecolor": face, "edgecolor": rim, "linewidth": 1.5})
        for label, (qubits, face, rim) in groups.items()
        if qubits
    }


def _fill(color: int, colors: int) -> Any:
    return PALETTE[color] if colors <= len(PALETTE) else hsv_to_rgb(color / colors, 0.5, 0.95)


def _title(plan: Plan, gate: Gate) -> str:
    qubits = gate.num_qubits - getattr(gate, "num_ctrl_qubits", 0)
    parts = [f"{qubits} system qubit{'s' * (qubits > 1)}"]
    if plan.coloring:
        if len(plan.coloring) != qubits:
            parts[0] += f", {qubits // len(plan.coloring)} a site"
        parts.append(f"{max(plan.coloring) + 1} color{'s' * (max(plan.coloring) > 0)}")
    if plan.fanout:
        parts.append(f"fan-out: {plan.fanout}")
    return ", ".join(parts)
