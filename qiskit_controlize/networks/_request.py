"""What is asked of a network, and the passes that give it under its controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from ._cover import Pass, cover
from ._steps import Z
from ._window import levels_of

Way = Literal["controlled", "fold", "signed", "two_sided"]
# A function of the controls, as the coefficient of each product of their Z.
Polynomial = dict[int, float]
Sweep = tuple[int, ...]


@dataclass(frozen=True)
class NetworkRequest:
    """Rotations exp(-i·angle·Pauli) on a system, without their angles.

    Let U be their product, and R their product in the opposite order. The controls are on when all
    are 1. They come first in the circuit, and the system follows.

    ============  ==========  ==============================
    ``way``       on          off
    ============  ==========  ==============================
    controlled    U           the identity
    fold          U, then R   the identity
    signed        U           U with every angle negated
    two_sided     U           the inverse of U
    ============  ==========  ==============================

    So "fold" takes the first half of a symmetric formula, and "signed" gives a whole symmetric
    formula's inverse at about half the cost of "two_sided". With no control, the circuit is the
    column "on".

    Attributes:
        paulis: The Paulis in the order in which they apply, with no identity among them.
        qubits: The size of the system.
        controls: The number of controls.
        way: What the circuit does.
    """

    paulis: Sequence[int]
    qubits: int
    controls: int = 1
    way: Way = "controlled"

    def __post_init__(self) -> None:
        if self.way not in get_args(Way):
            raise ValueError(f"way must be one of {get_args(Way)}, got {self.way!r}.")
        if self.qubits < 1 or self.controls < 0:
            raise ValueError(
                f"A network needs qubits >= 1 and controls >= 0, got {self.qubits} and "
                f"{self.controls}."
            )
        if not all(0 < pauli < 4**self.qubits for pauli in set(self.paulis)):
            raise ValueError(
                f"Each Pauli must act on some of the {self.qubits} qubits and on no other. Give "
                "the identity's phase to the circuit itself."
            )

    @property
    def width(self) -> int:
        """The number of qubits, controls included."""
        return self.controls + self.qubits


class Leg(NamedTuple):
    """A pass through Paulis on the controls and the system.

    ``filled`` maps a place in the sweep to the number of an angle, and a factor for that angle.
    """

    sweep: Sweep
    forward: bool
    filled: dict[int, tuple[int, float]]


def legs_of(request: NetworkRequest) -> list[Leg]:
    """List passes that together do what is asked."""
    terms, passes = cover(request.paulis)
    sweeps: dict[tuple[int, ...], Sweep] = {}

    def leg(run: Pass, scale: Polynomial) -> Leg:
        if (key := tuple(scale)) not in sweeps:
            sweeps[key] = tuple(t << 2 * request.controls | z for t in terms for z in scale)
        filled = {
            place * len(scale) + part: (index, factor)
            for place, index in run.filled.items()
            for part, factor in enumerate(scale.values())
        }
        return Leg(sweeps[key], run.forward, filled)

    on, mirrored = _all_on(request.controls), [Pass(not f, x) for f, x in reversed(passes)]
    if request.way == "fold":
        # Both halves run where the other controls are on, and the last one signs the second half.
        first = second = _all_on(max(request.controls - 1, 0))
        if request.controls:
            second = {z | Z << 2 * (request.controls - 1): -c for z, c in first.items()}
        return [leg(run, first) for run in passes] + [leg(run, second) for run in mirrored]
    if request.way == "controlled" or not request.controls:
        return [leg(run, on) for run in passes]
    if request.way == "signed":
        sign = {z: 2 * c - (z == 0) for z, c in on.items() if 2 * c != (z == 0)}
        return [leg(run, sign) for run in passes]
    # The two branches commute, so each pass of the inverse can be the way back from one of U.
    off = {z: c - (z == 0) for z, c in on.items()}
    pairs = zip(passes, mirrored, strict=True)
    return [each for run, back in pairs for each in (leg(run, on), leg(back, off))]


def as_one_leg(legs: Sequence[Leg], qubits: int) -> Leg:
    """Write passes as a single sweep."""
    rotations = [
        (leg.sweep[place], leg.filled[place])
        for leg in legs
        for place in sorted(leg.filled, reverse=not leg.forward)
    ]
    # Rotations of one level commute. Side by side, the parts of a term share most of their moves.
    levels = levels_of([pauli for pauli, _ in rotations], qubits)
    order = sorted(range(len(rotations)), key=lambda k: (levels[k], rotations[k][1][0]))
    filled = {place: rotations[k][1] for place, k in enumerate(order)}
    return Leg(tuple(rotations[k][0] for k in order), True, filled)


def _all_on(controls: int) -> Polynomial:
    """Expand the product of (1 - Z)/2 over the first controls."""
    parts = {0: 1.0}
    for control in range(controls):
        parts = {
            z | own: c * half
            for z, c in parts.items()
            for own, half in ((0, 0.5), (Z << 2 * control, -0.5))
        }
    return parts
