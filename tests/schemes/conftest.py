import pytest

from qiskit_controlize.schemes import _bounds, _clashes, _commutators, _product_formula, _trotter

CACHES = [
    _bounds._on_qubits,
    _clashes.clashes_of,
    _product_formula.product_formula,
    _trotter._error,
]


@pytest.fixture(params=["no series", "no pairs"])
def coarse(request, monkeypatch):
    """Make a few terms count as too many, so that the fall-backs can be checked by simulation."""
    monkeypatch.setattr(_commutators, "_MOST_OVERLAPS", -1)
    if request.param == "no pairs":
        monkeypatch.setattr(_clashes, "_MOST_OVERLAPS", 6)
    for cache in CACHES:
        cache.cache_clear()
    yield request.param
    for cache in CACHES:
        cache.cache_clear()
