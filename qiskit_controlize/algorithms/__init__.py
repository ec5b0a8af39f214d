"""From a controlled evolution to an answer: the Hadamard test, and an energy estimate."""

from ._energy import estimate_energy
from ._hadamard import hadamard_test
from ._signal import Signal
from ._unwinding import EnergyEstimate

__all__ = ["EnergyEstimate", "Signal", "estimate_energy", "hadamard_test"]
