import numpy as np
import pytest
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from qiskit_controlize.formulas import Formula, Frontier, expand, rotation_circuit, to_rotations
from tests.helpers import chain, distance, random_terms, synthesized


@pytest.mark.parametrize("synthesis", [LieTrotter(reps=2), SuzukiTrotter(2, reps=2)])
def test_merging_and_reordering_keep_the_unitary(synthesis):
    gate = PauliEvolutionGate(random_terms(chain(3), 3), 0.7, synthesis=synthesis)
    formula = Formula(to_rotations(expand(gate)), 3).merged()
    assert distance(rotation_circuit(Frontier(formula).take(), 3, 0.7), synthesized(gate)) < 1e-12
    assert (formula.first_half() is None) == (synthesis.order == 1)
    undone = rotation_circuit(formula.rotations + formula.reversed(-1).rotations, 3, 0.7)
    assert distance(undone, np.eye(8)) < 1e-12
