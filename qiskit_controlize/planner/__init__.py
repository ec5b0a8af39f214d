"""Decides the layout, the wiring and the program of every gate. Nothing here is public."""

from ._decision import Decision as Decision, GateDecision as GateDecision
from ._job import (
    FANOUTS as FANOUTS,
    Outline as Outline,
    PlanningOptions as PlanningOptions,
    Use as Use,
)
from ._planner import decide as decide
from ._report import plan_alone as plan_alone
