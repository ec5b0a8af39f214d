"""Hypothesis strategies. Set CONTROLIZE_EXAMPLES for a longer search."""

import itertools
import os

import numpy as np
from hypothesis import strategies as st

from qiskit_controlize import Interactions
from tests.helpers import random_terms

EXAMPLES = int(os.environ.get("CONTROLIZE_EXAMPLES", "40"))


@st.composite
def problems(draw, most_sites=4):
    """A Hamiltonian, from one term to all that its graph allows, and a promise that it keeps."""
    n = draw(st.integers(1, most_sites))
    pairs = list(itertools.combinations(range(n), 2))
    edges = draw(st.lists(st.sampled_from(pairs), unique=True)) if pairs else []
    seed = draw(st.integers(0, 1000))
    every = random_terms(edges, n, seed)
    kept = np.random.default_rng(seed).permutation(len(every))[
        : draw(st.sampled_from([1, 2, 3, 6, 99]))
    ]
    hamiltonian = every[kept]
    promises = [Interactions.graph(edges), Interactions.local(2), Interactions.terms(hamiltonian)]
    return hamiltonian, draw(st.sampled_from(promises))
