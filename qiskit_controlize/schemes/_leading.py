"""Bounds on a step that compute its leading error, and bound only the remainder.

docs/derivations.md has the reasoning, under "The leading error", in the same notation.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..pauli_bits import PauliBits
from ._commutators import Commutators, Floats, commutators_of
from ._pauli_norm import pauli_norm
from ._step_bounds import StepBounds

# The commutators of three terms, times the slices.
_MOST_WORK = 100_000_000
# The Paulis in those, times the slices.
_MOST_CELLS = 8_000_000


def leading_bounds(
    paulis: tuple[PauliBits, ...], weights: Floats, signs: Floats, signed: bool
) -> StepBounds | None:
    """Bound a cycle with exact slices, or return None where the commutators are too many.

    Args:
        paulis: The terms.
        weights: Their coefficients if ``signed``, or else bounds on the magnitudes of those.
        signs: The sign of each term in each slice, slices by terms.
        signed: Whether H is known.
    """
    table = commutators_of(paulis)
    if not table.reach(2, _MOST_WORK // max(len(signs), 50)):
        return None
    if table.sizes[2] * len(signs) > _MOST_CELLS:
        return None
    slices = signs * weights
    ends = np.concatenate([np.zeros((1, len(paulis))), slices.cumsum(axis=0)])
    if signed:
        return _known(table, slices, ends)
    return _unknown(table, slices, ends)


def _known(table: Commutators, slices: Floats, ends: Floats) -> StepBounds:
    """Merge equal Paulis, so that the terms of a known H cancel as they really do."""
    once = np.array([table.commutator(f, h, 0) for f, h in zip(ends, slices, strict=False)])
    twice, leading = [], np.zeros(table.sizes[2])
    for j, inner in enumerate(once):
        before, after = (table.commutator(f, inner, 1) for f in ends[j : j + 2])
        twice.append((abs(before) + abs(after)) / 2)
        leading += (before + after) / 3
    g = once.cumsum(axis=0) / 2
    norms = pauli_norm(table, g[-1]), pauli_norm(table, leading)
    return _with_remainder(table, norms, ends, abs(once), np.array(twice), abs(g))


def _unknown(table: Commutators, slices: Floats, ends: Floats) -> StepBounds | None:
    """Merge equal products of coefficients, which cancel whatever values those have."""
    links, count = table.links(0), table.sizes[0]
    ordered = links.terms < links.sources
    p, q, products = links.terms[ordered], links.sources[ordered], links.targets[ordered]
    deeper = table.links(1)
    partners = sparse.csr_array(
        (deeper.signs, (deeper.sources, deeper.terms)), shape=(table.sizes[1], count)
    )
    if np.diff(partners.indptr)[products].sum() * max(len(slices), 16) > _MOST_WORK:
        return None
    pairs = 2 * links.signs[ordered] * (ends[:-1, p] * slices[:, q] - ends[:-1, q] * slices[:, p])
    middles = (ends[:-1] + ends[1:]) / 2

    triples = partners[products].tocoo()
    pair, r = triples.row, triples.col
    values = np.zeros(len(pair))
    for middle, inner in zip(middles, pairs, strict=True):
        values += middle[r] * inner[pair]
    kept = np.flatnonzero(values)
    factors = np.sort([p[pair[kept]], q[pair[kept]], r[kept]], axis=0)
    monomials = np.unique(np.ravel_multi_index(factors, (count,) * 3), return_inverse=True)[1]
    leading = 4 / 3 * abs(np.bincount(monomials, values[kept] * triples.data[kept])).sum()

    def on_paulis(rows: Floats) -> Floats:
        return np.array([np.bincount(products, abs(row), table.sizes[1]) for row in rows], float)

    once, g = on_paulis(pairs), on_paulis(pairs.cumsum(axis=0) / 2)
    twice = [table.commutator(abs(f), k, 1, False) for f, k in zip(middles, once, strict=True)]
    return _with_remainder(table, (g[-1].sum(), leading), ends, once, np.array(twice), g)


def _with_remainder(
    table: Commutators,
    leading: tuple[float, float],
    ends: Floats,
    once: Floats,
    twice: Floats,
    g_after: Floats,
) -> StepBounds:
    """Bound the higher commutators from the weights of [F, H], [F, [F, H]] and G in each slice."""
    count, clashes = table.sizes[0], abs(table.clashes(1)).astype(np.float64)
    f = np.maximum(abs(ends[:-1]), abs(ends[1:])).T
    g = np.maximum(g_after, np.pad(g_after[:-1], ((1, 0), (0, 0)))).T
    once, twice = once.T, twice.T
    # For each Pauli and slice, the weight in F and in G that anticommutes with it.
    d = table.summed(clashes @ f, 2)
    gamma = table.summed(clashes.T @ g, 2)
    d_next = table.summed(clashes @ (f * d[:count]), 2)
    gamma_next = table.summed(clashes @ (f * gamma[:count]), 2)
    gamma_once = gamma[: len(once)]

    c2, c3 = twice.sum(), 2 * (twice * d).sum()
    c4 = 4 * (twice * (d * d + d_next)).sum()
    g_k1, g_k2 = (once * gamma_once).sum(), 2 / 3 * (twice * gamma).sum()
    g_k3 = (twice * (d * gamma + gamma_next)).sum() / 2
    g_g_k1 = 2 * (once * gamma_once * (gamma_once + gamma_once.max(axis=0))).sum()
    return StepBounds(
        (float(once.sum()), float(c2), float(c3), float(c4)),
        (float(g_k1), float(g_k2), float(g_k3)),
        float(g_g_k1),
        (float(leading[0]), float(leading[1])),
    )
