"""The descriptor examples of Kaczorek and Rogowski, Fractional Linear Systems and Electrical
Circuits, written down from their Kirchhoff equations.

Each function returns E, A and B of ``E D^order x = A x + B u``. The book gives no values, so
the defaults are arbitrary and all different.
"""

import numpy as np


def _matrices(*rows):
    return tuple(np.array(matrix, dtype=float) for matrix in rows)


def example_1_5():
    """D^a x1 = -x1 + u and 0 = -2 x2 + 2 u."""
    return _matrices([[1, 0], [0, 0]], [[-1, 0], [0, -2]], [[1], [2]])


def capacitor_loop(R=2.0, C1=0.3, C2=0.5, C3=0.7):
    """Examples 3.1, 3.5 and 3.7, with x = (u1, u2, u3) and u = (e1, e2).

    e1 = R C1 D^a u1 + u1 + u3,   0 = C1 D^a u1 + C2 D^a u2 - C3 D^a u3,   e2 = u2 + u3.
    """
    return _matrices(
        [[R * C1, 0, 0], [C1, C2, -C3], [0, 0, 0]],
        [[-1, 0, -1], [0, 0, 0], [0, -1, -1]],
        [[1, 0], [0, 0], [0, 1]],
    )


def coil_star(R1=2.0, R2=3.0, R3=5.0, L1=0.7, L2=1.1, L3=1.3):
    """Examples 3.2 and 3.6, with x = (i1, i2, i3) and u = (e1, e2).

    ek = Rk ik + Lk D^b ik + R3 i3 + L3 D^b i3 for k = 1, 2,   0 = i1 + i2 - i3.
    """
    return _matrices(
        [[L1, 0, L3], [0, L2, L3], [0, 0, 0]],
        [[-R1, 0, -R3], [0, -R2, -R3], [1, 1, -1]],
        [[1, 0], [0, 1], [0, 0]],
    )


def parallel_coils(R1=2.0, R2=3.0, L1=0.7, L2=1.1):
    """Examples 3.8 and 3.11, with x = (i1, i2) and the source current u = iz.

    L1 D^b i1 + R1 i1 = L2 D^b i2 + R2 i2,   iz = i1 + i2.
    """
    return _matrices([[L1, -L2], [0, 0]], [[-R1, R2], [-1, -1]], [[0], [1]])


def coils_and_capacitor(R1=2.0, R2=3.0, R3=5.0, L1=0.7, L2=1.1, L3=1.3):
    """Example 3.9, with x = (i1, i2, i3, u), the orders (b, b, b, a) and u = (e1, e2).

    e1 = L1 D^b i1 + R1 i1 + L3 D^b i3 + R3 i3,   e2 = L2 D^b i2 + R2 i2 - L3 D^b i3 - R3 i3,
    i3 = i1 - i2,   u = e1 + e2.
    """
    return _matrices(
        [[L1, 0, L3, 0], [0, L2, -L3, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
        [[-R1, 0, -R3, 0], [0, -R2, R3, 0], [1, -1, -1, 0], [0, 0, 0, -1]],
        [[1, 0], [0, 1], [0, 0], [1, 1]],
    )
