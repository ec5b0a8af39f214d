"""Read a circuit as Pauli rotations between Clifford gates. Nothing here is public."""

from ._base_gate import holds_qdrift as holds_qdrift
from ._controls import (
    STALE_BASE as STALE_BASE,
    Controlled as Controlled,
    Controls as Controls,
    controls_of as controls_of,
    is_promising as is_promising,
    standard_under as standard_under,
    under_controls as under_controls,
)
from ._reader import (
    MOST_PROJECTORS as MOST_PROJECTORS,
    Reader as Reader,
    is_standard as is_standard,
    modified as modified,
)
from ._standard import STANDARD_GATES as STANDARD_GATES, standard_steps as standard_steps
from ._steps import (
    Matrix as Matrix,
    Step as Step,
    Turn as Turn,
    Unread as Unread,
    inverse_of as inverse_of,
    quarter_turns as quarter_turns,
    qubits_of as qubits_of,
)
from ._stretch import (
    Stretch as Stretch,
    as_matrix as as_matrix,
    split_steps as split_steps,
    stretches_of as stretches_of,
)
