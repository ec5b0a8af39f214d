"""The expansion of a gate made from a black box."""

from __future__ import annotations

import itertools
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from qiskit.circuit import ParameterExpression, QuantumCircuit

from .._errors import ControlizeError, ControlizeWarning
from .._limits import check_limit
from ..schemes._choice import design, is_random, needs_norm, on_device
from ..schemes._cycle import build_cycle
from ..schemes._design import Design, Task
from ..schemes._options import Options
from ..schemes._schedule import FORWARD
from ..synthesis._device import edge
from ..synthesis._lowering import Lowering
from ..synthesis._program import Acts, Load, Program, Setting, keeping
from ..synthesis._scheduled import scheduled_program
from ._box_spec import BoxSpec
from ._sources import IdleSource

Kind = Literal["whole", "control", "decouple", "reverse", "control_reverse"]

_TYPICAL_ROWS = 16


@dataclass(frozen=True)
class BoxRecipe:
    """A box, what to do with it, and how.

    ``control_reverse`` reverses the evolution in both branches, and then runs it forward where the
    control is off. ``whole`` is the box itself, whose options are defaults for the other kinds.
    """

    box: BoxSpec
    kind: Kind
    options: Options

    @property
    def physical(self) -> bool:
        """Whether the system must stay on known physical qubits."""
        return self.box.source.physical or self.box.promise._kind == "device"

    @property
    def random(self) -> bool:
        """Whether the expansion is a draw."""
        return self.kind != "whole" and is_random(self.box.promise, self.options)

    def redrawn(self, seed: int) -> BoxRecipe:
        """Return the recipe of another draw."""
        return replace(self, options=replace(self.options, seed=seed))

    def legs(self, time: Any, setting: Setting) -> list[tuple[Design, Acts]]:
        """Return the design of each schedule, and the branch in which its frames act."""
        promise = self.box.promised(None if setting.coupled is None else list(setting.coupled))
        number = None if isinstance(time, ParameterExpression) else time
        timing = self.box.source.timing(setting.target)
        task = Task(promise, self.box.sites, number, self.box.strength(promise), False, *timing)
        options = self.options
        if self.kind == "whole":
            return []
        if self.kind in ("decouple", "reverse"):
            return [(design(replace(task, reverse=self.kind == "reverse"), options), "always")]
        if self.kind == "control_reverse" and options.error is not None:
            options = replace(options, error=options.error / 2)
        forward = design(task, options)
        if setting.reorder:
            forward = on_device(forward, setting.fanout.cost)
        if self.kind == "control":
            return [(forward, "off")]
        # Reversing takes longer, so it gets more steps. Rounded delays must undo the same time.
        backward = replace(task, reverse=True, time=number and number * forward.stretch)
        undoing = design(backward, options.powered(1 if forward.exact else forward.rows))
        if abs(undoing.stretch - 1) > 1e-12:
            raise ControlizeError(
                "After rounding to whole delays, the reversed and the forward evolution would "
                "not last equally long. Give steps, and a duration that they divide evenly."
            )
        return [(undoing, "always"), (forward, "on")]

    def sized_legs(self, time: Any, setting: Setting) -> list[tuple[Design, Acts]]:
        """Return the legs, unless they are too long to build."""
        legs = self.legs(time, setting)
        calls = sum(leg.calls for leg, _ in legs)
        check_limit(
            "gates",
            calls * (self._sample.size() + 2 * self.box.source.qubits),
            f"With {calls:,} calls to the box, the expansion",
            "Use fewer steps, a larger error or a stronger promise",
        )
        return legs

    def check_guarantee(self, error: float) -> None:
        """Refuse or warn where ``error`` cannot be guaranteed."""
        box = self.box
        if box.shown is not None and box.shown.strength is None:
            raise ControlizeError(
                f"error={error} must cover the source's own error, which is unknown for its "
                "synthesis. Use LieTrotter, SuzukiTrotter or MatrixExponential, or give steps."
            )
        if box.shown is None and box.norm is None and box.term_norm is None:
            promise = box.promised(None)
            if promise._kind != "terms" or not build_cycle(promise, box.sites, None).exact:
                raise needs_norm(error)
        if not box.bounded:
            warnings.warn(
                f"error={error} takes the source to be exact, but it is a product formula or "
                "no evolution at all. Give a PauliEvolutionGate as the source, and its error is "
                "covered.",
                ControlizeWarning,
                stacklevel=4,
            )

    def programs(self, time: Any, setting: Setting) -> list[Program]:
        """Return the expansion."""
        return keeping(time, self._programs(time, setting))

    def _programs(self, time: Any, setting: Setting) -> list[Program]:
        source, target = self.box.source, setting.target
        if isinstance(source, IdleSource) and isinstance(time, ParameterExpression):
            raise ControlizeError(
                f"Delays are rounded to the device's clock, so bind the duration {time} first."
            )
        if time == 0:
            return []
        if self.kind == "whole":
            grain, _ = source.timing(target)
            rounded = time if grain is None else round(time / grain) * grain
            return [Program([source.slice(rounded, FORWARD, target)], "always")]
        legs = self.sized_legs(time, setting)

        def make_slice(duration: float, direction: int) -> QuantumCircuit:
            return source.slice(time * duration, direction, target)

        identity = self.box.shown.identity if self.box.shown else 0.0
        programs = []
        for leg, acts in legs:
            program = scheduled_program(
                leg.schedule(), make_slice, acts, len(setting.fanout.controls)
            )
            # No frame cancels the identity term, so its phase is taken back where the frames act.
            program.phase = identity and identity * (leg.slow_down + leg.task.reverse) * time
            if seconds := source.seconds(target):
                program.wait = seconds * time * leg.slow_down
            programs.append(program)
        return programs

    @cached_property
    def _sample(self) -> QuantumCircuit:
        """One slice in standard gates, from which sizes are estimated."""
        return Lowering(unitaries=True)(self.box.source.slice(1.0, FORWARD, None))

    def load(self, time: Any) -> Load:
        """Return the rough size of the expansion."""
        promise, options, sample = self.box.promise, self.options, self._sample
        calls = 1 if self.kind == "whole" else _TYPICAL_ROWS * options.order * (options.steps or 8)
        if promise._kind == "terms":
            calls = max(calls // 4, 1)
        # A matrix says nothing of which pairs interact, but its terms do.
        sets = promise._sets if promise._site_qubits == 1 else ()
        if self.box.shown is not None and promise._site_qubits == 1:
            sets = tuple(self.box.shown.supports())
        edges = Counter(pair for sites in sets for pair in itertools.pairwise(sites))
        pairs = (gate.qubits for gate in sample.data if gate.is_standard_gate() and gate.qubits[1:])
        gates = Counter(edge(*(sample.find_bit(qubit).index for qubit in pair)) for pair in pairs)
        if gates:
            edges = Counter({pair: 2 * calls * count for pair, count in gates.items()})
        return Load(edges, calls if self.kind.startswith("control") else 0)
