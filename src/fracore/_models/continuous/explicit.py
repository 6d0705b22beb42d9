"""Systems of order 1 in the explicit form, without E, that other libraries know."""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.weierstrass import weierstrass_form
from fracore._numerics.stochastic import DEFAULT_TOL
from fracore._numerics.tolerances import FEEDTHROUGH_NOISE, without_noise
from fracore._resolvent.pencil import Pencil


class Matrices(NamedTuple):
    """``G(s) = C (s I - A)^-1 B + D``."""

    A: Real
    B: Real
    C: Real
    D: Real


def explicit(E: Real, A: Real, B: Real, C: Real, D: Real) -> tuple[Matrices, list[Real]]:
    """Split ``C (s E - A)^-1 B + D`` into a proper part and the coefficients of s, s², ...

    The states are kept unless E is singular.
    """
    pencil = Pencil(E, A, np.ones(len(A)))
    if not pencil.singular:
        inverse = pencil.at_infinity.left[0.0]
        return Matrices(A=inverse @ A, B=inverse @ B, C=np.array(C), D=np.array(D)), []
    form = weierstrass_form(BalancedPencil(E, A, 1.0, DEFAULT_TOL))
    dynamic = len(form.A1)
    inputs = form.P @ B
    outputs = C @ form.Q

    # The algebraic part is ``C2 (s N - I)^-1 B2``, whose coefficient of s^j is ``-C2 N^j B2``.
    C2 = outputs[:, dynamic:]
    C2_sizes = (np.abs(C) @ np.abs(form.Q))[:, dynamic:]
    term = inputs[dynamic:]
    term_sizes = (np.abs(form.P) @ np.abs(B))[dynamic:]
    polynomial = []
    for _ in range(form.index):
        polynomial.append(without_noise(-C2 @ term, C2_sizes @ term_sizes, FEEDTHROUGH_NOISE))
        term = form.N @ term
        term_sizes = np.abs(form.N) @ term_sizes
    while len(polynomial) > 1 and not polynomial[-1].any():
        polynomial.pop()
    proper = Matrices(A=form.A1, B=inputs[:dynamic], C=outputs[:, :dynamic], D=D + polynomial[0])
    return proper, polynomial[1:]
