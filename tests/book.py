"""The netlists in examples/book, and the values that they share.

Kaczorek and Rogowski give no values, so these are arbitrary. An element has the same value in every
netlist but that of Example 7.4.
"""

import numpy as np
from folders import EXAMPLES
from numpy.testing import assert_allclose

import fracore as fc

R0, R1, R2, R3, R4, R5, R6, R7, R8 = 1.5, 2.0, 3.0, 5.0, 7.0, 1.1, 1.3, 1.7, 1.9
C1, C2, C3, C4, C5, C6, C7 = 0.3, 0.5, 0.7, 0.9, 0.4, 0.2, 0.8
L1, L2, L3, L4, L5, L6, L8 = 0.7, 1.1, 1.3, 0.9, 0.4, 0.6, 1.5
# The resistors of Figures 5.5 and 5.7 whose conductances have a prime, or two indices.
R1P, R2P, R3P, R12, R13, R23 = 0.8, 1.6, 2.5, 4.0, 6.0, 8.0
# The orders of fractional capacitors and inductors.
ALPHA, BETA = 0.6, 0.8


def book_circuit(name, *, order=None, without=(), **values):
    """Read a netlist, with one order throughout, some elements removed, or other values."""
    elements = fc.Circuit.from_file(EXAMPLES / "book" / f"{name}.cir").elements
    circuit = fc.Circuit([element for element in elements if element.name not in without])
    if order is not None:
        values |= {key: order for key in circuit.values if key.endswith(".order")}
    return circuit.with_values(values)


def assert_state_equations(system, A, B):
    """Check that a system is ``D^order x = A x + B u``, with exact zeros."""
    assert_allclose(system.E, np.eye(len(A)))
    assert_allclose(system.A, A, rtol=1e-13)
    assert_allclose(system.B, np.reshape(B, system.B.shape), rtol=1e-13)
