"""Pauli networks: two-qubit Clifford gates that bring each rotation in turn down to one qubit.

This package is private. The search sees no angles, so one network serves every time.
"""

from ._effort import worth_searching as worth_searching
from ._network import Network as Network
from ._request import NetworkRequest as NetworkRequest, Way as Way
from ._search import find_network as find_network
