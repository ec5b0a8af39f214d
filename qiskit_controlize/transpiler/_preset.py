"""The recommended pass manager."""

from __future__ import annotations

import inspect
from collections.abc import Generator
from typing import Any

from qiskit.passmanager import FlowControllerLinear, PassManagerState
from qiskit.passmanager.base_tasks import Task
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, StagedPassManager, generate_preset_pass_manager

from .._errors import one_of
from ..planner import FANOUTS
from ._controlize import ExpandGates
from ._passes import CheckAllReturned
from ._pipelines import Pipelines
from ._shelf import KEY

_STAGES = ("init", "layout", "routing", "translation", "optimization")


def generate_controlize_pass_manager(
    optimization_level: int = 2,
    backend: BackendV2 | None = None,
    *arguments: Any,
    fanout: str = "auto",
    **options: Any,
) -> StagedPassManager:
    """Return Qiskit's preset pass manager, extended for controlled evolutions.

    Every black box, and every known Hamiltonian that gains by it, is placed by the target's error
    figures (or by ``initial_layout``) and stays on its physical qubits. Its rows are ordered for
    the cost of the fan-out, so the error term can differ from that of ``gate.definition``, within
    the same guarantee. A circuit with nothing of ours comes out as from Qiskit's own pass manager.

    Args:
        optimization_level: 0 to 3.
        backend: The device or simulator.
        *arguments: Further arguments of Qiskit's ``generate_preset_pass_manager``.
        fanout: How the control reaches the system. ``"tree"`` folds each layer along a tree.
            ``"copies"`` spreads the control over spare qubits once, so that layers have constant
            depth. ``"dynamic"`` spreads and gathers them by measurement, and adds classical
            registers named ``control_copies0`` and so on. ``"auto"`` picks one of the first two by
            estimated error.
        **options: Keyword arguments of Qiskit's ``generate_preset_pass_manager``.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.transpiler import CouplingMap
        >>> from qiskit_controlize import BlackBoxEvolution
        >>> manager = generate_controlize_pass_manager(
        ...     1, coupling_map=CouplingMap.from_line(4), basis_gates=["cz", "rz", "sx"]
        ... )
        >>> circuit = QuantumCircuit(4).compose(BlackBoxEvolution.idle(3, 3200, steps=1).control())
        >>> manager.run(circuit).count_ops()["delay"]
        93
    """
    one_of("fanout", fanout, FANOUTS)
    signature = inspect.signature(generate_preset_pass_manager)
    pipelines = Pipelines(
        signature.bind(optimization_level, backend, *arguments, **options).arguments, fanout
    )
    manager = pipelines.qiskit_manager()
    for name in _STAGES:
        setattr(manager, name, PassManager([_Stage(pipelines, name, getattr(manager, name))]))
    manager.optimization += PassManager([_Stage(pipelines, "finish", None)])
    manager.init = PassManager([ExpandGates(pipelines.context)]) + manager.init
    return _CheckedManager(
        manager.stages, **{name: getattr(manager, name) for name in manager.expanded_stages}
    )


class _CheckedManager(StagedPassManager):
    """Ends in a check that no change to its stages can remove."""

    def to_flow_controller(self) -> FlowControllerLinear:
        return FlowControllerLinear([super().to_flow_controller(), CheckAllReturned()])


class _Stage(FlowControllerLinear):
    """One stage, taken from the pipeline that suits the planner's decision."""

    def __init__(self, pipelines: Pipelines, name: str, qiskits_own: PassManager | None) -> None:
        super().__init__(_tasks(qiskits_own))
        self._pipelines, self._name = pipelines, name

    def iter_tasks(self, state: PassManagerState) -> Generator[Task, PassManagerState, None]:
        waiting, tasks = state.property_set[KEY], self.tasks
        if waiting is not None:
            stages = self._pipelines.stages(waiting.decision)
            tasks = _tasks(stages[self._name]) if self._name in stages else tasks
        for task in tasks:  # noqa: UP028, since each yield is sent a state
            yield task


def _tasks(stage: PassManager | None) -> list[Task]:
    return [] if stage is None else [stage.to_flow_controller()]
