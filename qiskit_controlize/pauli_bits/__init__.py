"""Qubit Paulis as bit vectors, and linear algebra on them. Nothing here is public."""

from ._clifford import CliffordFrame as CliffordFrame
from ._linear import (
    Cost as Cost,
    LinearSystem as LinearSystem,
    cheapen as cheapen,
    independent as independent,
    span as span,
)
from ._strings import (
    LETTERS as LETTERS,
    Codes as Codes,
    PauliBits as PauliBits,
    anticommutation as anticommutation,
    bit_matrix as bit_matrix,
    bits as bits,
    code_at as code_at,
    describe as describe,
    dual as dual,
    from_letters as from_letters,
    pack as pack,
    product_turns as product_turns,
    support as support,
    unpack as unpack,
    weight as weight,
)
