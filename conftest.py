"""Test set-up that must happen before numpy is imported."""

import os

# The tests use small matrices in several processes, where threads only get in each other's way.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
