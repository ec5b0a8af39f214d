"""Everything that the user has said about a black box, checked."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._errors import ControlizeError, positive_number
from ..schemes import Interactions
from ..schemes._bounds import Strength
from ..schemes._interactions import CHOICES
from ._exactness import is_approximate
from ._shown import Shown
from ._sources import Source
from ._visible import PauliSource

_LISTED_TERMS = 100_000


@dataclass(frozen=True)
class BoxSpec:
    """A source, the promise about it, and the user's bounds on it."""

    source: Source
    promise: Interactions
    norm: float | None
    term_norm: float | None
    shown: Shown | None = field(compare=False)

    @classmethod
    def checked(
        cls,
        source: Source,
        promise: Interactions | None,
        norm: float | None,
        term_norm: float | None,
    ) -> BoxSpec:
        """Check the parts against each other."""
        if not isinstance(promise, Interactions | None) or (
            promise is None and not isinstance(source, PauliSource)
        ):
            raise ControlizeError(
                f"interactions must say which terms the box may have, got {promise!r}. "
                f"Pass {CHOICES}."
            )
        if not source.qubits or (promise is not None and source.qubits % promise._site_qubits):
            raise ControlizeError(
                f"The box has {source.qubits} qubits, but its width must be a positive multiple "
                f"of {promise._site_qubits if promise else 1}, the qubits that hold one site."
            )
        shown = source.shown(promise._dimension if promise else 2)
        if promise is None:
            assert shown is not None
            promise = Interactions.graph(sites for sites in shown.supports() if sites[1:])
        norm = None if norm is None else positive_number("norm", norm)
        term_norm = None if term_norm is None else positive_number("term_norm", term_norm)
        if term_norm is not None and promise._dimension != 2:
            raise ControlizeError("term_norm is for qubits. For sites of more levels, give norm.")
        spec = cls(source, promise, norm, term_norm, shown)
        spec.promised(None)
        if shown is not None:
            _check_bound("norm", norm, float(np.linalg.norm(shown.sizes)))
            _check_bound("term_norm", term_norm, shown.sizes.max(initial=0))
        return spec

    @property
    def sites(self) -> int:
        """The number of sites."""
        return self.source.qubits // self.promise._site_qubits

    @cached_property
    def bounded(self) -> bool:
        """Whether the slices are exact, or have an error that the bounds cover."""
        if self.shown is not None:
            return self.shown.strength is not None
        return not is_approximate(self.source)

    def promised(self, coupled: list[tuple[int, int]] | None) -> Interactions:
        """Return the promise, given which of the box's qubits the device couples."""
        promise = self.promise._on(self.sites)
        if self.promise._kind == "device" and coupled is not None:
            promise = Interactions.graph(coupled)
        if self.shown is not None:
            self.shown.check(promise)
        return promise

    def strength(self, promise: Interactions) -> Strength | None:
        """Return the best bounds on H that are known."""
        known = None if self.shown is None else self.shown.strength
        if self.shown is None and self.term_norm is not None:
            count = promise._term_count(self.sites)
            known = Strength(self.term_norm * min(count, 10**100))
            if count <= _LISTED_TERMS:
                terms = tuple(promise._terms(self.sites))
                weights = (self.term_norm,) * len(terms)
                known = Strength(sum(weights), terms, weights, self.sites)
        if self.norm is None or (known is None and self.shown is not None):
            return known
        if known is None:
            return Strength(self.norm)
        return replace(known, norm=min(known.norm, self.norm))


def _check_bound(name: str, given: float | None, least: float) -> None:
    if given is not None and given < least * (1 - 1e-9):
        raise ControlizeError(
            f"{name}={given} is no bound: the source's own terms reach {least:.6g} or more. "
            f"Leave {name} out, and it is read from them."
        )
