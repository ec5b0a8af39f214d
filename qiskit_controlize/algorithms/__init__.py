"""From a controlled evolution to an answer: the Hadamard test, and an energy estimate."""

from ._energy import EnergyEstimate, estimate_energy
from ._hadamard import Signal, hadamard_test

__all__ = ["EnergyEstimate", "Signal", "estimate_energy", "hadamard_test"]
