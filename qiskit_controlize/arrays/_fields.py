"""Finite fields as lookup tables, so that bulk arithmetic runs in numpy."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ._additive import Ints, PrimePower, digits, independent_rows


def companion_matrix(low_coefficients: Ints, prime: int) -> Ints:
    """Return the matrix that multiplies a row of digits by x, modulo a monic polynomial."""
    matrix = np.eye(len(low_coefficients), k=1, dtype=np.int64)
    matrix[-1] = -low_coefficients % prime
    return matrix


def primitive_matrix(prime: int, degree: int) -> Ints:
    """Return the matrix that multiplies by a primitive element of GF(prime**degree).

    The modulus is the Conway polynomial, a standard choice, so arrays do not depend on the version
    of galois.
    """
    import galois

    # Creating the prime field in its default mode spends seconds on compilation. galois shares the
    # class with other callers, so the default is put back.
    prime_field = galois.GF(prime, compile="python-calculate")
    coefficients = np.array(galois.conway_poly(prime, degree).coeffs, dtype=np.int64)
    prime_field.compile("auto")
    return companion_matrix(coefficients[:0:-1], prime)


class Field:
    """GF(p**s) on the integers below p**s, whose base-p digits are polynomial coefficients."""

    def __init__(self, base: PrimePower) -> None:
        self.prime, self.degree = base
        self.order = base.order
        self.elements = np.arange(self.order)
        self._places = self.prime ** np.arange(self.degree)
        step = primitive_matrix(*base)
        powers = np.eye(1, self.degree, dtype=np.int64)
        while (missing := self.order - 1 - len(powers)) > 0:
            powers = np.vstack([powers, powers[:missing] @ step % self.prime])
            step = step @ step % self.prime
        self._exp = powers @ self._places
        self._log = np.zeros(self.order, np.int64)
        self._log[self._exp] = np.arange(self.order - 1)

    def exp(self, exponents: Ints | int) -> Ints:
        """Raise the primitive element to ``exponents``."""
        return self._exp[np.asarray(exponents) % (self.order - 1)]

    def add(self, *terms: Ints | int) -> Ints:
        """Add elementwise."""
        total = sum(digits(np.asarray(term), self.prime, self.degree) for term in terms)
        return total % self.prime @ self._places

    def multiply(self, left: Ints | int, right: Ints | int) -> Ints:
        """Multiply elementwise."""
        return self.exp(self._log[left] + self._log[right]) * (left != 0) * (right != 0)

    def divide(self, left: Ints | int, right: Ints | int) -> Ints:
        """Divide elementwise by nonzero elements."""
        return self.exp(self._log[left] - self._log[right]) * (left != 0)

    def generator(self, matrix: Ints, symbols: PrimePower) -> Ints:
        """Turn a matrix over this field into the generator of an array over a subfield.

        The array has strength t if any t columns of ``matrix`` are independent over the subfield.
        """
        subfield = self.exp(np.arange(symbols.degree) * ((self.order - 1) // (symbols.order - 1)))
        scaled = digits(self.multiply(matrix[..., None], subfield), self.prime, self.degree)
        stacked = np.moveaxis(scaled, -1, 1).reshape(-1, matrix.shape[1], symbols.degree)
        return independent_rows(stacked, self.prime)


@lru_cache(maxsize=16)
def finite_field(base: PrimePower) -> Field:
    """Return the field with ``base.order`` elements."""
    return Field(base)
