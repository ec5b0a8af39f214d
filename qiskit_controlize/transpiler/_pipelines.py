"""The stages of our pass manager, and the reason for each that is not Qiskit's own."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, StagedPassManager, generate_preset_pass_manager
from qiskit.transpiler.preset_passmanagers import generate_embed_passmanager

from .._errors import ControlizeError
from ..hardware import without_dead_edges
from ..planner import Decision
from ._context import Context
from ._passes import BuildBlocks, PutBack, RemoveShields, SetPinnedLayout
from ._plugin_entry import InitStage

Stages = dict[str, PassManager | None]


class Pipelines:
    """Builds stages from the user's arguments when a circuit first needs them."""

    def __init__(self, arguments: Mapping[str, Any], fanout: str) -> None:
        self._arguments, self._fanout = dict(arguments), fanout
        if self._arguments.get("init_method") == "controlize":
            del self._arguments["init_method"]
        if fanout in ("copies", "dynamic"):
            native = self.context().preferences.native
            if fanout == "dynamic" and native and "if_else" not in native:
                raise ControlizeError(
                    "fanout='dynamic' needs a backend that supports 'if_else'. Use fanout='copies'."
                )

    def qiskit_manager(self) -> StagedPassManager:
        """Return Qiskit's own pass manager, which serves wherever ``stages`` names no other."""
        return generate_preset_pass_manager(**self._arguments)

    def context(self) -> Context:
        """Return the options as our passes need them."""
        return self._context

    def stages(self, decision: Decision) -> Stages:
        """Return the stages that take the place of Qiskit's, for a circuit with our gates."""
        stages = self._around_pinned if decision.pinned else {}
        if decision.avoid_dead and not decision.pinned:
            stages = self._on_live_edges
        if self._context.planning.counts_t and not decision.pinned:
            # Nothing is left to merge, and a second translation would add T gates.
            return stages | {"finish": PassManager([RemoveShields()])}
        return stages | {"finish": self._finish}

    @cached_property
    def _on_live_edges(self) -> Stages:
        """Qiskit would route through edges whose gates always fail."""
        target, device = self._parsed.config.target, self._context.planning.device
        if device is None or not device.dead:
            return {}
        live = self._variant(coupling_map=None, target=without_dead_edges(target, device))
        return {"layout": live.layout, "routing": live.routing}

    @cached_property
    def _around_pinned(self) -> Stages:
        # Qiskit's passes must neither move a qubit, nor take a placeholder's qubits to be clean.
        unmoving = self._variant(
            routing_method="none", layout_method="trivial", qubits_initially_zero=False
        )
        layout = unmoving.layout
        if self._context.planning.device is not None:
            embed = generate_embed_passmanager(self._parsed.config.target)
            layout = PassManager([SetPinnedLayout()]) + embed
        return {
            "init": unmoving.init,
            "layout": layout,
            # Every qubit is at home at each pinned gate, which SABRE alone cannot promise.
            "routing": PassManager([BuildBlocks()]),
            "translation": unmoving.translation,
            "optimization": unmoving.optimization,
        }

    @cached_property
    def _finish(self) -> PassManager:
        """Put the pinned gates in after optimization, and let only exact passes touch them."""
        method = self._parsed.config.translation_method
        exact = self._variant(
            optimization_level=min(self._parsed.level, 1),
            optimization_method=None,
            # Synthesis rounds, and reaches no target that the default method does not.
            translation_method=None if method == "synthesis" else method,
            qubits_initially_zero=False,
        )
        finish = (
            PassManager([PutBack("blocks")]) + exact.translation + PassManager([RemoveShields()])
        )
        # Opaque slices come last, since no translator knows them.
        return finish + (exact.optimization or PassManager()) + PassManager([PutBack("opaque")])

    @cached_property
    def _parsed(self) -> InitStage:
        # An init plugin is the one public way to see the options as Qiskit has parsed them.
        return generate_preset_pass_manager(**self._arguments | {"init_method": "controlize"}).init

    @cached_property
    def _context(self) -> Context:
        config = self._parsed.config
        lay_out = None if config.layout_method in (None, "default") else self._lay_out
        return Context.of(
            config, self._parsed.level, fanout=self._fanout, pins=True, lay_out=lay_out
        )

    def _lay_out(self, circuit: QuantumCircuit) -> list[int]:
        placed = self._variant().layout.run(circuit)
        return placed.layout.initial_index_layout(filter_ancillas=True)

    def _variant(self, **changes: Any) -> StagedPassManager:
        """Return Qiskit's pass manager for other arguments. Reading a backend again is slow."""
        config = self._parsed.config
        parsed = {
            "optimization_level": self._parsed.level,
            "backend": None,
            "target": config.target,
            "translation_method": config.translation_method,
        }
        if config.target.build_coupling_map() is not None and config.target.operation_names:
            parsed["coupling_map"] = None
        return generate_preset_pass_manager(**self._arguments | parsed | changes)
