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
        return Matrices(inverse @ A, inverse @ B, np.array(C), np.array(D)), []
    form = weierstrass_form(BalancedPencil(E, A, 1.0, DEFAULT_TOL))
    k, inputs, outputs = len(form.A1), form.P @ B, C @ form.Q
    term, bound = inputs[k:], (np.abs(form.P) @ np.abs(B))[k:]
    reading, powers = (np.abs(C) @ np.abs(form.Q))[:, k:], []
    for _ in range(form.index):
        value = -outputs[:, k:] @ term
        powers.append(without_noise(value, reading @ bound, FEEDTHROUGH_NOISE))
        term, bound = form.N @ term, np.abs(form.N) @ bound
    while len(powers) > 1 and not powers[-1].any():
        powers.pop()
    return Matrices(form.A1, inputs[:k], outputs[:, :k], D + powers[0]), powers[1:]
