"""Known Hamiltonians on lattices, beside Qiskit's own control."""

from __future__ import annotations

import rustworkx as rx
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from ._report import Report
from ._workloads import by_color, chain, circuit_of, compile_by, heavy_hex_patch, heisenberg, ising


def run(report: Report) -> None:
    """Tabulate gates, depth and time."""
    sites, reps, side, patch = (4, 1, 2, 5) if report.tiny else (40, 10, 6, 100)
    strang, lie = SuzukiTrotter(2, reps=reps), LieTrotter(reps=reps)
    ring, square = [*chain(sites), (0, sites - 1)], by_color(rx.generators.grid_graph(side, side))
    workloads = [
        ("ising", ising(chain(sites)), strang, "FakeFez"),
        ("heisenberg", heisenberg(chain(sites)), strang, "FakeFez"),
        ("ising, Lie-Trotter", ising(chain(sites)), lie, "FakeFez"),
        ("heisenberg, Lie-Trotter", heisenberg(chain(sites)), lie, "FakeFez"),
        ("ising, ring", ising(ring), strang, "FakeFez"),
        ("heisenberg, ring", heisenberg(ring), strang, "FakeFez"),
        (f"ising, heavy-hex patch of {patch}", ising(heavy_hex_patch(patch)), strang, "FakeFez"),
        (f"heisenberg, patch of {patch}", heisenberg(heavy_hex_patch(patch)), strang, "FakeFez"),
        (f"ising, {side}×{side} on FakeNighthawk", ising(square), strang, "FakeNighthawk"),
        (
            f"heisenberg, {side}×{side} on FakeNighthawk",
            heisenberg(square),
            strang,
            "FakeNighthawk",
        ),
    ]
    rows = []
    for name, hamiltonian, formula, device in workloads[:: 4 if report.tiny else 1]:
        gate = PauliEvolutionGate(hamiltonian, 1.0, synthesis=formula)
        bare = compile_by("qiskit", circuit_of(gate), device)
        costs = [
            compile_by(w, circuit_of(gate.control()), device)
            for w in ("qiskit", "stage", "manager")
        ]
        gain = f"{costs[0].gates / costs[2].gates:.1f}× / {costs[0].depth / costs[2].depth:.0f}×"
        rows.append([name, bare, *costs, gain, " / ".join(f"{cost.seconds:.1f}" for cost in costs)])
    header = [
        "Workload",
        "Uncontrolled",
        "Qiskit",
        "Our stage",
        "Our pass manager",
        "Gain",
        "Seconds",
    ]
    report.table("known", header, rows)
