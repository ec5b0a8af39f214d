"""Error against calls to the box, for the paper's schemes and ours."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from qiskit.quantum_info import SparsePauliOp
from tqdm import tqdm

from qiskit_controlize import (
    BlackBoxEvolution,
    ControlizeGate,
    Interactions,
    generate_controlize_pass_manager,
    orthogonal_array,
)
from qiskit_controlize.verification import spectral_error
from qiskit_controlize.visualization import plot_error

from ._report import Report
from ._workloads import PATCH_OF_8, Cost, Edges, all_terms, backend, chain, circuit_of

TIME = 4.0
PAPER, OURS = "second order", "ours (auto)"
SCHEMES = {
    "qDRIFT": (1, "sampled"),
    "first order": (1, "fixed"),
    "first order, shuffled": (1, "shuffled"),
    PAPER: (2, "fixed"),
    "second order, shuffled": (2, "shuffled"),
    OURS: (2, "auto"),
}
TARGETS = (1e-2, 1e-4, 1e-6)


def _gate(edges: Edges, scheme: str, steps: int) -> ControlizeGate:
    """Return our gate, or one of the paper's with its rows in counting order."""
    sites, promise = max(map(max, edges)) + 1, Interactions.graph(edges)
    box = BlackBoxEvolution.opaque("sample", sites, TIME, interactions=promise)
    colors = max(ControlizeGate(box, steps=1).plan().coloring) + 1
    array = None if scheme == OURS else orthogonal_array(colors)
    order, ordering = SCHEMES[scheme]
    return ControlizeGate(box, steps=steps, order=order, ordering=ordering, array=array, seed=0)


def _curve(edges: Edges, hamiltonian: SparsePauliOp, scheme: str, most: int) -> np.ndarray:
    """Return steps, calls and errors, doubling the steps until the last target is passed."""
    points = []
    for steps in (2**k for k in range(2, most.bit_length())):
        gate = _gate(edges, scheme, steps)
        points.append((steps, gate.plan().calls, spectral_error(gate, hamiltonian)))
        if points[-1][2] < TARGETS[-1] / 100:
            break
    return np.array(points).T


def _needed(curve: np.ndarray, target: float) -> str:
    """Return the first measured calls that reach a target, or extrapolate the last slope."""
    _, calls, errors = curve
    if errors[-1] <= target:
        return f"{calls[errors <= target][0]:,.0f}"
    # A flat end has not left saturation yet, and no scheme falls more slowly than one draw does.
    slope = max(math.log2(errors[-3] / errors[-1]) / 2, 0.5)
    return f"~{calls[-1] * (errors[-1] / target) ** (1 / slope):.0e}"


def _layer_gates(edges: Edges, scheme: str, curve: np.ndarray, most: int) -> list[float]:
    """Count the CZ gates in layers on FakeFez for each point, scaled up beyond ``most`` steps."""
    manager, counts = generate_controlize_pass_manager(1, backend(), seed_transpiler=1), []
    for steps in map(int, curve[0]):
        if steps <= most:
            counts.append(Cost(manager.run(circuit_of(_gate(edges, scheme, steps))), 0).gates)
        else:
            counts.append(2 * counts[-1])
    return counts


def _outer_sizes(systems: dict[str, Edges], tiny: bool) -> Iterator[list[object]]:
    """Yield the fewest steps at which each ordering is of fourth order."""
    chip = [edge for edge in backend().coupling_map.get_edges() if edge[0] < edge[1]]
    large = {} if tiny else {"chain of 40": chain(40), "all of FakeFez": chip}
    for name, edges in (systems | large).items():
        promise = Interactions.graph(edges)
        box = BlackBoxEvolution.opaque(
            "sample", max(map(max, edges)) + 1, TIME, interactions=promise
        )
        row: list[object] = [name]
        for ordering in ("nested", "auto"):
            plans = (ControlizeGate(box, steps=2**k, ordering=ordering).plan() for k in range(11))
            row.append(next((p.steps for p in plans if "whole third-order" in str(p)), "none"))
        yield row


def run(report: Report) -> None:
    """Plot the curves, and tabulate the gains and the calls needed."""
    systems = {
        "chain": chain(8),
        "heavy-hex patch": PATCH_OF_8,
        "dense": list(itertools.combinations(range(8), 2)),
    }
    if report.tiny:
        systems = {"chain": chain(2)}
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    grid, needed, gains = figure.subplots(2, len(systems), squeeze=False), [], []
    for column, (name, edges) in enumerate(systems.items()):
        hamiltonian, curves = all_terms(edges, seed=2026 + column), {}
        for scheme, (_, ordering) in tqdm(SCHEMES.items(), name, leave=False):
            most = 16 if report.tiny else 128 if ordering in ("sampled", "shuffled") else 2048
            curves[scheme] = _curve(edges, hamiltonian, scheme, most)
            needed.append([name, scheme, *(_needed(curves[scheme], target) for target in TARGETS)])
        for steps in [16] if report.tiny else [16, 32, 64, 256]:
            paper, ours = (
                spectral_error(_gate(edges, s, steps), hamiltonian) for s in (PAPER, OURS)
            )
            gains.append([name, steps, f"{paper:.1e}", f"{ours:.1e}", paper / ours])
        gates = {s: _layer_gates(edges, s, c, 4 if report.tiny else 32) for s, c in curves.items()}
        plot_error({s: (c[1], c[2]) for s, c in curves.items()}, ax=grid[0, column])
        plot_error({s: (gates[s], c[2]) for s, c in curves.items()}, ax=grid[1, column])
        grid[0, column].set(title=name, xlabel="calls to the box", ylabel="spectral error")
        grid[1, column].set(xlabel="CZ gates in layers, FakeFez", ylabel="spectral error")
    for axes in grid.flat:
        axes.get_legend().remove()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    report.plot("calls", figure)
    report.table("outer", ["Graph", '`"nested"`', '`"auto"`'], _outer_sizes(systems, report.tiny))
    report.table("nested", ["System", "Steps", "The paper's error", "Ours", "Lower by"], gains)
    report.table("calls", ["System", "Ordering", *(f"{t:.0e}" for t in TARGETS)], needed)
