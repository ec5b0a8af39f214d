"""What the user promises about the Hamiltonian."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from .._errors import ControlizeError, whole_number
from . import _paulis


@dataclass(frozen=True, repr=False)
class Interactions:
    """A promise about which terms the Hamiltonian has. The more it says, the cheaper the circuit.

    Build one with a class method. Sites count from 0 in the order of the box's qubits. Every
    promise but :meth:`terms` allows any one-site term on any site.

    ``dimension`` is the number of levels of a site. In a circuit a site is ⌈log₂ d⌉ neighbouring
    qubits that hold its level in binary, lowest bit first.

    Example:
        >>> Interactions.graph([(0, 1), (1, 2)])
        Interactions.graph([(0, 1), (1, 2)])
    """

    _kind: str
    _dimension: int = 2
    _k: int = 0
    _sets: tuple[tuple[int, ...], ...] = ()
    _paulis: tuple[int, ...] = ()
    _width: int = 0

    def __post_init__(self) -> None:
        if self._kind not in ("arbitrary", "local", "graph", "device", "terms"):
            raise ControlizeError(f"Build an Interactions with one of {CHOICES}.")
        object.__setattr__(self, "_dimension", whole_number("dimension", self._dimension, 2))

    @classmethod
    def arbitrary(cls, *, dimension: int = 2) -> Interactions:
        """Promise nothing. Frames are sampled from the whole Pauli group, one a step.

        Example:
            >>> Interactions.arbitrary()
            Interactions.arbitrary()
        """
        return cls("arbitrary", dimension)

    @classmethod
    def local(cls, k: int, *, dimension: int = 2) -> Interactions:
        """Promise that no term acts on more than ``k`` sites.

        Example:
            >>> Interactions.local(2, dimension=3)
            Interactions.local(2, dimension=3)
        """
        return cls("local", dimension, _k=whole_number("k", k))

    @classmethod
    def graph(cls, edges: Any, *, dimension: int = 2) -> Interactions:
        """Promise that each term acts within one of the given sets of sites.

        Args:
            edges: Pairs or larger sets of sites, a ``CouplingMap`` or a rustworkx graph.
            dimension: The levels of a site.

        Example:
            >>> Interactions.graph([(1, 0), {1, 2, 3}])
            Interactions.graph([(0, 1), (1, 2, 3)])
        """
        if hasattr(edges, "get_edges"):
            edges = edges.get_edges()
        elif hasattr(edges, "edge_list"):
            edges = edges.edge_list()
        try:
            listed = [tuple(edge) for edge in edges]
        except TypeError:
            raise ControlizeError(
                f"edges must hold sets of sites, such as [(0, 1), (1, 2)], got {edges!r}."
            ) from None
        sets = set()
        for edge in listed:
            sites = {whole_number(f"Each site of edge {edge}", site, 0) for site in edge}
            if not edge or len(sites) < len(edge):
                raise ControlizeError(f"Edge {edge} must name one or more sites, each once.")
            sets.add(tuple(sorted(sites)))
        return cls("graph", dimension, _sets=tuple(sorted(sets)))

    @classmethod
    def device(cls) -> Interactions:
        """Promise that terms act on pairs that are coupled where the box is placed.

        The graph is read when transpiling. Without a coupling map it is all pairs.

        Example:
            >>> Interactions.device()
            Interactions.device()
        """
        return cls("device")

    @classmethod
    def terms(cls, paulis: Any) -> Interactions:
        """Promise that only these Pauli terms occur, with unknown coefficients.

        Args:
            paulis: Labels in Qiskit's order, ``Pauli`` objects, a ``PauliList``, or an operator
                whose coefficients are ignored.

        Example:
            >>> Interactions.terms(["IZZ", "IIX"])
            Interactions.terms([X0, Z0 Z1])
        """
        if isinstance(paulis, SparseObservable):
            paulis = SparsePauliOp.from_sparse_observable(paulis)
        if isinstance(paulis, SparsePauliOp):
            paulis = paulis.paulis
        try:
            listed = [Pauli(p) for p in ([paulis] if isinstance(paulis, str | Pauli) else paulis)]
        except (QiskitError, TypeError) as error:
            raise ControlizeError(
                f"paulis must hold Pauli labels, such as ['ZZI', 'IIX']: {error}"
            ) from None
        widths = sorted({pauli.num_qubits for pauli in listed})
        if len(widths) != 1:
            raise ControlizeError(
                f"paulis must hold one or more terms of one width, got the widths {widths}."
            )
        packed = {_paulis.pack(pauli.x + 2 * pauli.z) for pauli in listed} - {0}
        sets = tuple(sorted(set(map(_paulis.support, packed))))
        return cls("terms", _sets=sets, _paulis=tuple(sorted(packed)), _width=widths[0])

    def __repr__(self) -> str:
        arguments = {
            "local": [str(self._k)],
            "graph": [_abridged(map(str, self._sets), "sets")],
            "terms": [_abridged(map(_paulis.describe, self._paulis), "terms")],
        }.get(self._kind, [])
        if self._dimension != 2:
            arguments.append(f"dimension={self._dimension}")
        return f"Interactions.{self._kind}({', '.join(arguments)})"

    @property
    def _site_qubits(self) -> int:
        return (self._dimension - 1).bit_length()

    def _on(self, sites: int) -> Interactions:
        """Return the promise for a box of this size, with no device left to read."""
        if self._kind == "terms" and self._width != sites:
            raise ControlizeError(
                f"The promised terms have width {self._width}, but the box has {sites} qubits. "
                "Give each label one letter a qubit."
            )
        for edge in self._sets:
            if edge[-1] >= sites:
                raise ControlizeError(
                    f"Edge {edge} lies outside the box, whose sites are 0 to {sites - 1}. "
                    "Number the sites in the order of the box's own qubits."
                )
        if self._kind == "device":
            return Interactions.local(min(2, sites))
        if self._kind == "local":
            return replace(self, _k=min(self._k, sites))
        return self

    def _locality(self, sites: int) -> int:
        if self._kind == "arbitrary":
            return sites
        return self._k or max(map(len, self._sets), default=1)

    def _term_count(self, sites: int) -> int:
        """Bound the number of Pauli terms that the promise allows."""
        if self._kind == "terms":
            return len(self._paulis)
        if self._kind == "graph":
            return 3 * sites + sum(4 ** len(edge) - 1 - 3 * len(edge) for edge in self._sets)
        return sum(math.comb(sites, k) * 3**k for k in range(1, self._locality(sites) + 1))

    def _terms(self, sites: int) -> list[int]:
        """List the qubit Pauli terms that the promise allows."""
        if self._kind == "terms":
            return list(self._paulis)
        sets: Iterable[tuple[int, ...]] = [*self._sets, *((site,) for site in range(sites))]
        if self._kind != "graph":
            sets = itertools.combinations(range(sites), self._locality(sites))
        generators = ([1 << 2 * site + bit for site in edge for bit in (0, 1)] for edge in sets)
        return sorted({term for basis in generators for term in _paulis.span(basis)} - {0})


CHOICES = (
    "Interactions.terms(paulis), Interactions.graph(edges), Interactions.device(), "
    "Interactions.local(k) or Interactions.arbitrary()"
)


def _abridged(items: Iterable[str], noun: str) -> str:
    listed = list(items)
    return f"[{', '.join(listed)}]" if len(listed) <= 6 else f"<{len(listed)} {noun}>"
