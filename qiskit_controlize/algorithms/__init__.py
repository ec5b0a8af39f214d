"""From a controlled evolution to an answer: the Hadamard test, and an energy estimate."""

from ._energy import EnergyEstimate, estimate_energy
from ._hadamard import hadamard_test
from ._signal import Signal

__all__ = ["EnergyEstimate", "Signal", "estimate_energy", "hadamard_test"]
