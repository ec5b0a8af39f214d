"""A promise as the package works with it. ``Interactions`` is how users make one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from .. import pauli_bits
from .._errors import ControlizeError, whole_number
from ..pauli_bits import PauliBits


@dataclass(frozen=True, repr=False)
class Promise:
    """Which terms a Hamiltonian may have.

    Attributes:
        kind: The method of ``Interactions`` that it came from.
        dimension: The levels of a site.
        k: For ``local``, the most sites of a term.
        sets: For ``graph`` and ``terms``, the sets of sites that hold the terms.
        paulis: For ``terms``, the terms, which are ``width`` qubits wide.
    """

    kind: Literal["arbitrary", "local", "graph", "device", "terms"]
    dimension: int = 2
    k: int = 0
    sets: tuple[tuple[int, ...], ...] = ()
    paulis: tuple[PauliBits, ...] = ()
    width: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dimension", whole_number("dimension", self.dimension, 2))

    def __repr__(self) -> str:
        arguments = {
            "local": [str(self.k)],
            "graph": [_abridged(map(str, self.sets), "sets")],
            "terms": [_abridged(map(pauli_bits.describe, self.paulis), "terms")],
        }.get(self.kind, [])
        if self.dimension != 2:
            arguments.append(f"dimension={self.dimension}")
        return f"Interactions.{self.kind}({', '.join(arguments)})"

    @property
    def site_qubits(self) -> int:
        """The qubits that hold one site."""
        return (self.dimension - 1).bit_length()

    def on(self, sites: int) -> Promise:
        """Return the promise for a box of this size, with no device left to read."""
        if self.kind == "terms" and self.width != sites:
            raise ControlizeError(
                f"The promised terms have width {self.width}, but the box has {sites} qubits. "
                "Give each label one letter a qubit."
            )
        for edge in self.sets:
            if edge[-1] >= sites:
                raise ControlizeError(
                    f"Edge {edge} lies outside the box, whose sites are 0 to {sites - 1}. "
                    "Number the sites in the order of the box's own qubits."
                )
        if self.kind == "device":
            return Promise("local", k=min(2, sites))
        if self.kind == "local":
            return replace(self, k=min(self.k, sites))
        return self

    def locality(self, sites: int) -> int:
        """Return the most sites that a term may act on."""
        if self.kind == "arbitrary":
            return sites
        return self.k or max(map(len, self.sets), default=1)

    def term_count(self, sites: int) -> int:
        """Bound the number of Pauli terms that the promise allows."""
        if self.kind == "terms":
            return len(self.paulis)
        if self.kind == "graph":
            return 3 * sites + sum(4 ** len(edge) - 1 - 3 * len(edge) for edge in self.sets)
        return sum(math.comb(sites, k) * 3**k for k in range(1, self.locality(sites) + 1))

    def terms(self, sites: int) -> list[int]:
        """List the qubit Pauli terms that the promise allows."""
        if self.kind == "terms":
            return list(self.paulis)
        sets: Iterable[tuple[int, ...]] = [*self.sets, *((site,) for site in range(sites))]
        if self.kind != "graph":
            sets = itertools.combinations(range(sites), self.locality(sites))
        generators = ([1 << 2 * site + bit for site in edge for bit in (0, 1)] for edge in sets)
        return sorted({term for basis in generators for term in pauli_bits.span(basis)} - {0})


def _abridged(items: Iterable[str], noun: str) -> str:
    listed = list(items)
    return f"[{', '.join(listed)}]" if len(listed) <= 6 else f"<{len(listed)} {noun}>"
