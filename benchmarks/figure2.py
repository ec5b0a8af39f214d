"""Figure 2 of the paper: decoupling 8 qubits by six orderings."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib.figure import Figure
from qiskit.quantum_info import random_statevector
from tqdm import tqdm

from qiskit_controlize import BlackBoxEvolution, DecoupleGate, Interactions, orthogonal_array
from qiskit_controlize.verification import instances, trace_distance

from ._report import Report
from ._workloads import all_terms

TIME = 0.1
# The order, the ordering, and the steps that make one block of 64 calls.
SCHEMES = {
    "first order": (1, "fixed", 2),
    "first order, shuffled": (1, "shuffled", 2),
    "second order": (2, "fixed", 1),
    "second order, shuffled": (2, "shuffled", 1),
    "qDRIFT, array": (1, "sampled", 2),
    "qDRIFT, Pauli group": (1, "sampled", 64),
}


def _gate(scheme: str, blocks: int) -> DecoupleGate:
    order, ordering, steps = SCHEMES[scheme]
    whole = scheme.endswith("group")
    promise = Interactions.arbitrary() if whole else Interactions.local(2)
    box = BlackBoxEvolution.opaque("sample", 8, TIME, interactions=promise)
    array = None if whole else orthogonal_array(9)
    return DecoupleGate(box, steps=steps * blocks, order=order, ordering=ordering, array=array)


def run(report: Report) -> None:
    """Plot both panels, and tabulate the last points and slopes."""
    blocks, count, states = ([1, 2], 2, 1) if report.tiny else ([1, 2, 4, 8], 100, 10)
    dense = all_terms(list(itertools.combinations(range(8), 2)), seed=0, low=0, high=2 * np.pi)
    sparse = dense[24 + np.random.default_rng(0).permutation(len(dense) - 24)[:40]]
    inputs = [random_statevector(256, seed=seed) for seed in range(states)]
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = {"(a) 40 random terms": sparse, "(b) all terms": dense}
    rows = {scheme: [scheme] for scheme in SCHEMES}
    with tqdm(desc="figure 2", total=2 * len(SCHEMES) * sum(blocks), leave=False) as bar:
        for axes, (title, hamiltonian) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            for index, scheme in enumerate(SCHEMES):
                distances = []
                for size in blocks:
                    gates = [_gate(scheme, size)]
                    if SCHEMES[scheme][1] != "fixed":
                        gates = instances(gates[0], count, seed=size)
                    distances.append(
                        trace_distance(gates, hamiltonian, states=inputs, progress=False)
                    )
                    bar.update(size)
                mean = np.mean(distances, axis=1)
                axes.loglog(blocks, distances, color=f"C{index}", alpha=0.15, linewidth=0.7)
                axes.loglog(
                    blocks, mean, "--" if index == 5 else "-", color=f"C{index}", label=scheme
                )
                rows[scheme] += [f"{mean[-1]:.1e}", f"{np.log2(mean[-1] / mean[-2]):.2f}"]
            axes.set(title=title, xlabel="blocks of 64 slices", ylabel="trace distance")
            axes.set_xticks(blocks, map(str, blocks))
            axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    report.plot("figure2", figure)
    header = [
        "Ordering",
        *(
            f"{panel} {what}"
            for panel in ("(a)", "(b)")
            for what in (f"at {blocks[-1]} blocks", "slope")
        ),
    ]
    report.table("figure2", header, rows.values())
