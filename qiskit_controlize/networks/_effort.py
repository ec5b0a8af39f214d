"""How long to search and in what manner, and where a search is not worth starting."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import rustworkx as rx

from .. import pauli_bits
from ._beam import Taste
from ._cover import cover
from ._request import NetworkRequest, Sweep
from ._shapes import Couplings, neighbours_of
from ._window import levels_of
from ._wires import Tree, Wires

# Each control doubles the rotations, while it adds little to a multi-controlled Pauli layer.
MOST_CONTROLS = 3
# Scoring every pair of qubits at every move gets slow beyond this.
_MOST_QUBITS = 128
# A sweep of more rotations, the controls' share included, takes many minutes.
_MOST_ROTATIONS = 100_000

# Fitted on stretches of molecular Hamiltonians. The results change little around these values.
_ALL_TO_ALL = Taste(0.75, slope=0.3, knee=1.0, patience=15, fading=1.85, focus=0.065, bonus=0.3)
_ON_A_TREE = Taste(1.05, slope=0.29, knee=4.5, patience=5, fading=1.0, focus=0.08, bonus=0.1)

# What a move costs whatever the width, in units of work.
_OVERHEAD = 128

_LATTICE_QUBITS, _LATTICE_DEGREE = 16, 4
_EMBEDDING_CALLS = 100_000


@dataclass(frozen=True)
class Effort:
    """The limits of a search.

    Attributes:
        width: The most candidates in a beam.
        runs: The most runs on a sweep, and the most trees on trial.
        quick: A sweep earns a further run for each so many rotations, which keeps small jobs quick.
        work: What a sweep may take. A unit is one move of one candidate, for each qubit and each
            64 rotations in view.
        unrolled: The most rotations for which all passes are also searched as one sweep.
    """

    width: int
    runs: int
    quick: int
    work: float
    unrolled: int

    def tries(self, rotations: int) -> int:
        """Return the most runs, or trees, for a sweep."""
        return min(1 + rotations // self.quick, self.runs)


EFFORTS = (
    Effort(width=2, runs=1, quick=1, work=5e4, unrolled=0),
    Effort(width=8, runs=1, quick=1, work=4e5, unrolled=0),
    Effort(width=48, runs=3, quick=80, work=2e6, unrolled=300),
    Effort(width=128, runs=8, quick=2, work=8e6, unrolled=1000),
)


def attempts(
    sweep: Sweep, wires: Wires, closings: float, effort: Effort, rng: np.random.Generator
) -> Iterator[tuple[Taste, int]]:
    """Yield a taste and a width for each run on a sweep.

    ``closings`` says how often the way back from the sweep's last frame is paid for, per pass.
    """
    on_tree, qubits, rotations = isinstance(wires, Tree), wires.qubits, len(sweep)
    taste = _ON_A_TREE if on_tree else _ALL_TO_ALL
    taste = replace(taste, view=min(max(6 * qubits, 64), 256))
    if not on_tree and not any(levels_of(sweep, qubits)):
        # Rotations that all commute leave so many equal moves that depth comes for free.
        taste = replace(taste, depth=1.0)
    moves = rotations * (1 + min(qubits, 24) / (5 if on_tree else 24))
    each = qubits * taste.view / 64 * (1 if on_tree else max(qubits / 32, 1)) * (1 + bool(closings))
    allowed = effort.work / moves
    width = int(min(max(allowed / each, 1), effort.width, 4 + rotations // 2))
    runs = int(min(max(allowed / (width * each + _OVERHEAD), 1), effort.tries(rotations)))
    for run in range(runs):
        # Staying near the first frame pays where the way back is a large part of the whole.
        home = closings * min(0.3 * qubits / rotations, 0.1) * (1, 3, 0.3)[run % 3]
        slope, patience, focus = np.exp(rng.normal(size=3) * (0.3, 0.5, 0.7) * bool(run)).tolist()
        varied = replace(
            taste,
            slope=taste.slope * slope,
            patience=taste.patience * patience,
            focus=taste.focus * focus,
            home=home,
        )
        yield varied, width


def worth_searching(request: NetworkRequest, device: Couplings | None = None) -> bool:
    """Tell quickly whether a network may beat Pauli frames at a bearable cost of search.

    It does not on a large, sparse model of one- and two-qubit terms that needs no routing: its
    terms cost two gates or fewer as they are, and a few frames control them all.
    """
    if not request.paulis or request.controls > MOST_CONTROLS or request.width > _MOST_QUBITS:
        return False
    if len(cover(request.paulis)[0]) << request.controls > _MOST_ROTATIONS:
        return False
    supports = set(map(pauli_bits.support, set(request.paulis)))
    if request.qubits < _LATTICE_QUBITS or any(len(sites) > 2 for sites in supports):
        return True
    bonds = [sites for sites in supports if len(sites) == 2]
    if 2 * len(bonds) > _LATTICE_DEGREE * request.qubits:
        return True
    model, chip = rx.PyGraph(multigraph=False), rx.PyGraph(multigraph=False)
    model.extend_from_edge_list(sorted(bonds))
    if device is None:
        # Small pieces are no lattice, and the control's gates are then most of the cost.
        return max(map(len, rx.connected_components(model)), default=0) < _LATTICE_QUBITS
    chip.extend_from_edge_list([(a, b) for a, near in neighbours_of(device).items() for b in near])
    return not rx.is_subgraph_isomorphic(
        chip, model, id_order=False, induced=False, call_limit=_EMBEDDING_CALLS
    )
