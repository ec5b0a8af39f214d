"""The init stage behind ``init_method="controlize"``."""

from __future__ import annotations

from qiskit.transpiler import PassManager, PassManagerConfig
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager

from ._controlize import Controlize
from ._expander import Expander


class InitStage(PassManager):
    """Our expansion, then Qiskit's default stage. It keeps the options that Qiskit parsed."""

    def __init__(self, config: PassManagerConfig, optimization_level: int | None) -> None:
        level = 2 if optimization_level is None else optimization_level
        approximate = config.approximation_degree != 1
        self.config = config
        self.expander = Expander(
            config.target,
            config.coupling_map,
            level,
            config.hls_config,
            approximate,
            config.translation_method or "default",
        )
        expand = Controlize(initial_layout=config.initial_layout)
        expand._expander = self.expander
        super().__init__([expand])
        default = PassManagerStagePluginManager().get_passmanager_stage(
            "init", "default", config, level
        )
        if default is not None:
            self.append(default.to_flow_controller())
