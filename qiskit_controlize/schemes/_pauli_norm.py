"""A bound on the spectral norm of a sum of Paulis, from the spectra of small clusters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from ._commutators import Commutators, Floats

# The qubits of a cluster. A small system has few clusters, so they may be wider.
_WIDTH, _SMALL_WIDTH, _SMALL_SYSTEM = 6, 8, 16
_NEGLIGIBLE = 1e-9


def pauli_norm(table: Commutators, coefficients: Floats) -> float:
    """Bound the norm of a sum of the table's Paulis, by no more than the sum of magnitudes."""
    sizes = np.abs(coefficients)
    width = _SMALL_WIDTH if table.qubits <= _SMALL_SYSTEM else _WIDTH
    x_bits = (4**table.qubits - 1) // 3
    by_support = defaultdict(list)
    for position in np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0)).tolist():
        pauli = table.paulis[position]
        if (support := (pauli | pauli >> 1) & x_bits).bit_count() <= width:
            by_support[support].append(position)
    lowest = highest = 0.0
    for supports in _clusters(by_support, width):
        members = [position for support in supports for position in by_support[support]]
        bits = table.bits[members]
        sites = np.unique(bits.indices // 2)
        x, z = (bits[:, 2 * sites + part].toarray().astype(bool) for part in (0, 1))
        cluster = SparsePauliOp(PauliList.from_symplectic(z, x), coefficients[members])
        energies = np.linalg.eigvalsh(cluster.to_matrix(force_serial=True))
        lowest, highest = lowest + energies[0], highest + energies[-1]
        sizes[members] = 0
    return float(max(highest, -lowest) + sizes.sum())


def _clusters(supports: Iterable[int], width: int) -> list[list[int]]:
    """Gather sets of sites, widest first, each into the cluster that it widens least."""
    covered: list[int] = []
    clusters: list[list[int]] = []
    at_site: dict[int, set[int]] = defaultdict(set)
    for support in sorted(supports, key=lambda sites: (-sites.bit_count(), sites)):
        ends = (support & -support).bit_length(), support.bit_length()
        near = at_site[ends[0]] | at_site[ends[1]]
        fitting = [k for k in near if (covered[k] | support).bit_count() <= width]
        chosen = min(
            fitting, key=lambda k: ((support & ~covered[k]).bit_count(), k), default=len(covered)
        )
        if not fitting:
            covered.append(0)
            clusters.append([])
        added = support & ~covered[chosen]
        while added:
            at_site[added.bit_length()].add(chosen)
            added ^= 1 << added.bit_length() - 1
        covered[chosen] |= support
        clusters[chosen].append(support)
    return clusters
