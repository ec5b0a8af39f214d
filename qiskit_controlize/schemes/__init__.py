"""Schemes as values: promises, and the schedules of Pauli frames that they lead to."""

from ._bounds import Strength as Strength, fewest as fewest
from ._choice import (
    check_size as check_size,
    design as design,
    is_random as is_random,
    needs_norm as needs_norm,
    on_device as on_device,
)
from ._cycle import build_cycle as build_cycle
from ._design import Design as Design, Task as Task
from ._interactions import CHOICES as CHOICES, Interactions, promise_of as promise_of
from ._operators import (
    frame_action as frame_action,
    hermitian_matrix as hermitian_matrix,
    level_indices as level_indices,
    multiply as multiply,
    site_pauli as site_pauli,
    site_terms as site_terms,
)
from ._options import Options as Options, scaled_count as scaled_count
from ._promise import Promise as Promise
from ._schedule import (
    BACKWARD as BACKWARD,
    FORWARD as FORWARD,
    MIDDLE as MIDDLE,
    Schedule,
    directions_of as directions_of,
)
from ._suzuki import suzuki as suzuki
from ._trotter import fewest_repetitions as fewest_repetitions, trotter_error as trotter_error

# Only these are public. The other names above serve the package's own folders.
__all__ = ["Interactions", "Schedule"]
