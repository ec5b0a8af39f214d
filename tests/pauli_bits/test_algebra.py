import itertools

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_controlize import pauli_bits

LABELS = list(map("".join, itertools.product("IXYZ", repeat=2)))
PAULIS = [pauli_bits.from_letters(label[::-1], range(2)) for label in LABELS]


def test_anticommutation_is_qiskits():
    expected = [[Pauli(a).anticommutes(Pauli(b)) for b in LABELS] for a in LABELS]
    assert np.array_equal(pauli_bits.anticommutation(PAULIS, PAULIS, 2).toarray(), expected)


def test_packing_round_trips():
    assert [pauli_bits.pack(pauli_bits.unpack(pauli, 2)) for pauli in PAULIS] == PAULIS


def test_a_linear_system_finds_every_solution():
    rows, system = {0b1011: 1, 0b0110: 0, 0b1101: 1}, pauli_bits.LinearSystem()
    assert all(system.add(row, value) for row, value in rows.items())
    assert not system.add(0b1101, 0)
    expected = {x for x in range(16) if all((x & r).bit_count() % 2 == v for r, v in rows.items())}
    assert {system.solution() ^ x for x in pauli_bits.span(system.null_space(4))} == expected
