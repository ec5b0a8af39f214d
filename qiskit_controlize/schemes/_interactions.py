"""What the user promises about the Hamiltonian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from .. import pauli_bits
from .._errors import ControlizeError, whole_number
from ._promise import Promise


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

    _promise: Promise

    def __post_init__(self) -> None:
        if not isinstance(self._promise, Promise):
            raise ControlizeError(f"Build an Interactions with one of {CHOICES}.")

    def __repr__(self) -> str:
        return repr(self._promise)

    @classmethod
    def arbitrary(cls, *, dimension: int = 2) -> Interactions:
        """Promise nothing. Frames are sampled from the whole Pauli group, one a step.

        Example:
            >>> Interactions.arbitrary()
            Interactions.arbitrary()
        """
        return cls(Promise("arbitrary", dimension))

    @classmethod
    def local(cls, k: int, *, dimension: int = 2) -> Interactions:
        """Promise that no term acts on more than ``k`` sites.

        Example:
            >>> Interactions.local(2, dimension=3)
            Interactions.local(2, dimension=3)
        """
        return cls(Promise("local", dimension, k=whole_number("k", k)))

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
        return cls(Promise("graph", dimension, sets=tuple(sorted(sets))))

    @classmethod
    def device(cls) -> Interactions:
        """Promise that terms act on pairs that are coupled where the box is placed.

        The graph is read when transpiling. Without a coupling map it is all pairs.

        Example:
            >>> Interactions.device()
            Interactions.device()
        """
        return cls(Promise("device"))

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
        packed = {pauli_bits.pack(pauli.x + 2 * pauli.z) for pauli in listed} - {0}
        sets = tuple(sorted(set(map(pauli_bits.support, packed))))
        return cls(Promise("terms", sets=sets, paulis=tuple(sorted(packed)), width=widths[0]))


def promise_of(interactions: Interactions) -> Promise:
    """Return what the user has promised."""
    return interactions._promise


CHOICES = (
    "Interactions.terms(paulis), Interactions.graph(edges), Interactions.device(), "
    "Interactions.local(k) or Interactions.arbitrary()"
)
