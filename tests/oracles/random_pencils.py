"""Random pencils whose structure is known without fracore."""

from fractions import Fraction
from functools import reduce

import numpy as np
from scipy.linalg import block_diag


def nilpotent(blocks):
    return block_diag(np.zeros((0, 0)), *(np.eye(size, k=1) for size in blocks))


def rounded_product(*matrices):
    """Multiply exactly, and round once.

    A product by BLAS can miss an entry that cancels by far more than the 32 eps that rank
    decisions allow, and by how much depends on the processor.
    """
    scale = 2**200
    integers = [np.vectorize(int, [object])(matrix * float(scale)) for matrix in matrices]
    return (reduce(np.dot, integers) / scale ** len(matrices)).astype(float)


def dense_factors(rng, dynamic, blocks):
    """Return P, the E and A of a Weierstrass form, and Q. P and Q are dense and Gaussian."""
    n = dynamic + sum(blocks)
    A1 = rng.standard_normal((dynamic, dynamic))
    P, Q = rng.standard_normal((2, n, n))
    return P, block_diag(np.eye(dynamic), nilpotent(blocks)), block_diag(A1, np.eye(n - dynamic)), Q


def dense_pencil(rng, dynamic, blocks):
    """Return E, A and A1 for a Weierstrass form hidden by dense Gaussian P and Q."""
    P, E, A, Q = dense_factors(rng, dynamic, blocks)
    return rounded_product(P, E, Q), rounded_product(P, A, Q), A[:dynamic, :dynamic]


def in_other_units(rng, E, A, order=1.0):
    """Rescale rows, columns and time by factors from 1e-9 to 1e9."""
    rows, columns = 10 ** rng.uniform(-9, 9, (2, len(A)))
    time = 10 ** rng.uniform(-9, 9)
    return rows[:, None] * E * columns * time**order, rows[:, None] * A * columns


def random_circuit(rng, nodes, branches, orders=(1.0,)):
    """Return E, A and the orders of a connected RLC circuit, from picofarads to kilofarads.

    The states are the node potentials, the branch currents and the capacitor voltages, so
    that no entry is a sum and the matrices are exact. Sources may make the pencil irregular.
    """
    ends = [(k + 1, rng.integers(k + 1)) for k in range(nodes)]
    ends += [rng.choice(nodes + 1, 2, replace=False) for _ in range(branches - nodes)]
    kinds = rng.choice(list("RCLVI"), branches, p=[0.3, 0.3, 0.26, 0.07, 0.07])
    n = nodes + branches + np.count_nonzero(kinds == "C")
    E, A = np.zeros((2, n, n))
    voltage = nodes + branches
    for k, (pair, kind) in enumerate(zip(ends, kinds, strict=True), start=nodes):
        for node, sign in zip(pair, (1, -1), strict=True):
            if node:
                A[node - 1, k] = sign
                A[k, node - 1] = sign * (kind != "I")
        if kind in "RI":
            A[k, k] = -(10 ** rng.uniform(-3, 6))
        elif kind == "L":
            E[k, k] = 10 ** rng.uniform(-9, 0)
        elif kind == "C":
            A[k, voltage], A[voltage, k] = -1, 1
            E[voltage, voltage] = 10 ** rng.uniform(-12, 3)
            voltage += 1
    return E, A, rng.choice(orders, n)


def exact_determinant(rows):
    rows, result = [list(row) for row in rows], Fraction(1)
    while rows:
        k = next((k for k, row in enumerate(rows) if row[0]), None)
        if k is None:
            return Fraction(0)
        pivot = rows.pop(k)
        result *= (-1) ** k * pivot[0]
        rows = [
            [x - row[0] / pivot[0] * y for x, y in zip(row[1:], pivot[1:], strict=True)]
            if row[0]
            else row[1:]
            for row in rows
        ]
    return result


def exact_degree(E, A, tenths, sign):
    """Return the power of det M at infinity (sign 1) or zero (-1), or None if it vanishes.

    The orders are whole tenths. Exact determinants at two extreme s give the slope.
    """
    sizes = []
    for exponent in (400, 401):
        root = Fraction(2) ** int(sign * exponent)
        value = exact_determinant(
            [
                Fraction(e) * root ** int(k) - Fraction(a)
                for e, a, k in zip(*row, tenths, strict=True)
            ]
            for row in zip(E.tolist(), A.tolist(), strict=True)
        )
        if value == 0:
            return None
        sizes.append(value)
    return sign * round(np.log2(float(sizes[1] / sizes[0]))) / 10
