"""How cautious the error bounds are."""

from __future__ import annotations

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_controlize import BlackBoxEvolution, ControlizeGate, Interactions
from qiskit_controlize.verification import calibrate, spectral_error

from ._report import Report
from ._workloads import all_terms, chain


def run(report: Report) -> None:
    """Tabulate the guaranteed steps beside those that suffice."""
    sites, error = (2, 0.1) if report.tiny else (5, 1e-3)
    hamiltonian, promise = all_terms(chain(sites), seed=3), Interactions.graph(chain(sites))
    norm = float(np.linalg.norm(hamiltonian.to_matrix(), 2))
    boxes = {
        "`norm`, the true ‖H‖": BlackBoxEvolution.opaque(
            "sample", sites, 1.0, interactions=promise, norm=norm
        ),
        "`term_norm=1`": BlackBoxEvolution.opaque(
            "sample", sites, 1.0, interactions=promise, term_norm=1
        ),
        "a Lie-Trotter source": BlackBoxEvolution(PauliEvolutionGate(hamiltonian)),
    }
    rows = []
    for name, box in boxes.items():
        stand_in = None if "source" in name else hamiltonian
        cases = [(1, "fixed", error * 100), (2, "fixed", error), (2, "nested", error**2)]
        for order, ordering, asked in cases if stand_in is not None else cases[1:2]:
            gate = ControlizeGate(box, error=asked, order=order, ordering=ordering)
            plan, enough = gate.plan(), calibrate(gate, stand_in, error=asked).steps
            looseness = plan.error_bound / spectral_error(gate, stand_in)
            rows.append(
                [name, f"{ordering}, order {order}", f"{asked:.0e}", plan.steps, enough, looseness]
            )
    header = ["Known of H", "Scheme", "`error`", "Steps", "Calibrated steps", "Bound / true error"]
    report.table("bounds", header, rows)
