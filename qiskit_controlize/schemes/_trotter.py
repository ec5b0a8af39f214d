"""The Trotter error of a known Hamiltonian, and the repetitions that keep it small enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from .._errors import ControlizeError
from ._bounds import fewest
from ._formula_matrix import formula_matrix
from ._product_formula import ProductFormula, product_formula
from ._suzuki import Rotation, joined, suzuki

# No two unitaries are further apart.
_FARTHEST = 2.0
_SPARE_DEGREES = 2
_MOST_REPETITIONS = 1e200
# The search by matrices ends where it could save no more than this share of the repetitions.
_CLOSE_ENOUGH = 0.03


def trotter_error(
    rotations: Sequence[Rotation], repetitions: int, time: float, *, quick: bool = False
) -> float:
    """Bound ‖S(t/r)^r - exp(-iHt)‖ for any product formula S, where H is the sum of its rotations.

    Args:
        rotations: One repetition, first rotation first. ``(P, c)`` is exp(-icPτ) in a step of
            length τ. Suzuki's orders are best recognized in the list as Qiskit expands it.
        repetitions: The number r of steps.
        time: The whole time t, of either sign.
        quick: Use commutators alone. Otherwise the matrices of a small system give the error
            itself, which on 10 to 12 qubits takes a second or two for each time and count.

    Example:
        >>> x, z = 1, 2
        >>> round(trotter_error([(x, 0.5), (z, 1.0), (x, 0.5)], 10, 1.0), 5)
        0.00274
    """
    formula, scale = _normalized(rotations)
    if formula is None:
        return 0.0
    return (_commutator_bound if quick else _error)(formula, repetitions, scale * time)


def fewest_repetitions(
    terms: Sequence[Rotation], time: float, error: float, order: int, *, quick: bool = False
) -> int:
    """Find the fewest repetitions of Suzuki's formula whose :func:`trotter_error` is small enough.

    Args:
        terms: The Paulis of H with their coefficients, in the order in which the formula runs them.
        time: The whole time, of either sign.
        error: The largest error allowed.
        order: 1 for ``LieTrotter``, or the even order of ``SuzukiTrotter``.
        quick: As for :func:`trotter_error`.

    Example:
        >>> x, z = 1, 2
        >>> [fewest_repetitions([(x, 1.0), (z, 1.0)], 1.0, 1e-4, order) for order in (1, 2, 4)]
        [7173, 54, 4]
    """
    formula, scale = _normalized(suzuki(terms, order))
    if formula is None:
        return 1
    time *= scale
    if not quick and (matrix := formula_matrix(formula)) is not None:
        # Past this count the matrices would measure their own rounding.
        most = error / 10 / matrix.rounding(1, time)
        start = int(min(abs(time) * formula.sums[1] ** 0.5 + 2, most))
        if found := _extrapolated(lambda r: _error(formula, r, time) / error, order, start, most):
            return found
    found = fewest(lambda r: _commutator_bound(formula, r, time) <= error, most=_MOST_REPETITIONS)
    if found is None:
        raise ControlizeError(
            f"error={error} needs over {_MOST_REPETITIONS} repetitions. Allow a larger one."
        )
    # The matrices' allowance for rounding can tip a bound that is almost exact.
    while not quick and _error(formula, found, time) > error:
        found += found // 100 + 1
    return found


def _normalized(rotations: Sequence[Rotation]) -> tuple[ProductFormula | None, float]:
    """Return the formula in units of its largest coefficient, or None if it is exact."""
    if not (rotations := joined(rotations)):
        return None, 1.0
    # A power of two scales without rounding.
    scale = 2.0 ** math.frexp(max(abs(coefficient) for _, coefficient in rotations))[1]
    formula = product_formula(tuple((p, c / scale) for p, c in rotations), spare=_SPARE_DEGREES)
    return formula if formula.sums[1] else None, scale


@lru_cache(maxsize=32)
def _error(formula: ProductFormula, repetitions: int, time: float) -> float:
    matrix = formula_matrix(formula)
    if matrix is None or not time or (rounding := matrix.rounding(repetitions, time)) > 1:
        return _commutator_bound(formula, repetitions, time)
    measured = min(matrix.error(repetitions, time) + rounding, _FARTHEST)
    if measured > 100 * rounding:
        return measured
    return min(measured, _commutator_bound(formula, repetitions, time))


def _commutator_bound(formula: ProductFormula, repetitions: int, time: float) -> float:
    try:
        return min(repetitions * formula.step_error(abs(time) / repetitions), _FARTHEST)
    except OverflowError:
        return _FARTHEST


def _extrapolated(
    excess: Callable[[int], float], order: int, count: int, most: float
) -> int | None:
    """Find a small count whose excess is at most 1, in few tries, as it falls like count^-order."""
    failed, enough = 0, None
    while failed < count <= most:
        ratio = excess(count)
        guess = math.ceil(count * ratio ** (1 / order) * (1 + _CLOSE_ENOUGH / 3))
        if ratio <= 1:
            enough = count
            if guess > count * (1 - _CLOSE_ENOUGH) and count * _CLOSE_ENOUGH > 1:
                break
        else:
            failed = count
        count = max(guess, failed + 1)
        if enough is not None:
            if enough <= failed * (1 + _CLOSE_ENOUGH):
                break
            if not failed < guess < enough:
                count = enough - 1 if guess == enough else (failed + enough) // 2
    return enough
