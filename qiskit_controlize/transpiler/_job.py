"""What the passes of our pass manager share."""

from __future__ import annotations

from dataclasses import dataclass, field

from qiskit.transpiler import PassManagerConfig, TransformationPass

from ..synthesis._device import Device, Edge
from ..synthesis._wiring import Wired
from ._blocks import Shelf
from ._expander import Expander

KEY = "controlize"


@dataclass
class Job:
    """What the passes share about one circuit that holds our gates.

    Attributes:
        gates: The pinned gates. With none, the circuit takes Qiskit's layout and routing.
        wired: For each of them, its wiring if that has been worked out already.
        blocks: The pinned gates, once built.
        opaque: The slices without a definition inside the blocks.
        device: The device with the edges that may be used.
        layout: The layout that was chosen for the pinned gates.
        avoid_dead: Whether Qiskit's layout and routing can do without the dead edges.
        links: The pairs of the circuit's qubits that must be connected.
    """

    gates: Shelf = field(default_factory=lambda: Shelf("controlize.gate."))
    wired: dict[str, Wired | None] = field(default_factory=dict)
    blocks: Shelf = field(default_factory=lambda: Shelf("controlize.block."))
    opaque: Shelf = field(default_factory=lambda: Shelf("controlize.slice."))
    device: Device | None = None
    layout: list[int] | None = None
    avoid_dead: bool = False
    links: set[Edge] = field(default_factory=set)


class Step(TransformationPass):
    """A pass that knows the options of the pass manager."""

    def __init__(self, config: PassManagerConfig, expander: Expander, fanout: str) -> None:
        super().__init__()
        self._config, self._expander, self._fanout = config, expander, fanout
