"""Measure the real error of a gate, calibrate its steps, and let a simulator play the device."""

from ._always_on import timed_target as timed_target
from ._calibration import Estimate, calibrate
from ._ensembles import instances, trace_distance
from ._fill import fill_slices
from ._spectral import spectral_error

# Only these are public. The other names above serve the package's own folders.
__all__ = ["Estimate", "calibrate", "fill_slices", "instances", "spectral_error", "trace_distance"]
