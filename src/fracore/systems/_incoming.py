"""Systems of python-control and scipy.signal, read as matrices."""

import sys
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fracore._arguments.arrays import as_real
from fracore._arguments.scalars import as_scalar
from fracore._arrays import Complex, Real
from fracore._models.continuous.explicit import Matrices
from fracore._models.transfer.realization import realize
from fracore.systems._arguments import NameList
from fracore.systems._transfer.terms import as_quotient


class Incoming(NamedTuple):
    """``C (s E - A)^-1 B + D`` from another library, with z for s unless `dt` is 0."""

    matrices: Matrices
    dt: float
    E: Real | None = None
    states: NameList = None
    inputs: NameList = None
    outputs: NameList = None


def incoming(other: object) -> Incoming:
    """Read a system of python-control or scipy.signal."""
    # Whoever holds such a system has imported its library.
    control, signal = sys.modules.get("control"), sys.modules.get("scipy.signal")
    given: Any = other
    names: dict[str, Any] = {}
    if control and isinstance(other, control.StateSpace | control.TransferFunction):
        names = {"inputs": given.input_labels, "outputs": given.output_labels}
    elif not (signal and isinstance(other, signal.lti | signal.dlti)):
        raise TypeError(
            "from_system takes a state space or a transfer function of python-control or "
            f"scipy.signal, got {type(other).__module__}.{type(other).__name__}"
        )
    dt = float(given.dt or 0)
    if hasattr(given, "A"):
        states = getattr(given, "state_labels", None)
        matrices = Matrices(*(as_real(getattr(given, name), name) for name in "ABCD"))
        return Incoming(matrices, dt, None, states, **names)
    if names:
        rows = [list(zip(*row, strict=True)) for row in zip(given.num, given.den, strict=True)]
    elif hasattr(given, "gain"):
        matrices, E = _cascade(given.zeros, given.poles, given.gain, bool(dt))
        return Incoming(matrices, dt, E)
    else:
        rows = [[(numerator, given.den)] for numerator in np.atleast_2d(given.num)]
    matrices, E = _realize(rows)
    return Incoming(matrices, dt, E, **names)


def _terms(coefficients: Any) -> dict[float, float]:
    return dict(enumerate(as_real(coefficients, "a polynomial").ravel()[::-1].tolist()))


def _realize(rows: list[list[tuple[Any, Any]]]) -> tuple[Matrices, Real]:
    """Return state equations for a matrix of quotients, with separate states for each entry."""
    p, m = len(rows), len(rows[0])
    parts = {(i, j): realize(as_quotient(*map(_terms, rows[i][j]))) for i, j in np.ndindex(p, m)}
    A = block_diag(*(part.A for part in parts.values()))
    E = block_diag(*(part.E for part in parts.values()))
    B = np.vstack([np.outer(part.b, np.eye(m)[j]) for (_, j), part in parts.items()])
    C = np.hstack([np.outer(np.eye(p)[i], part.c) for (i, _), part in parts.items()])
    return Matrices(A, B, C, np.reshape([part.d for part in parts.values()], (p, m))), E


def _factors(roots: Any, name: str) -> list[Complex]:
    """Return the roots of real quadratics, the smallest first, and last any root left over."""
    roots = np.ravel(roots).astype(complex)
    as_real(roots.view(float), name)
    slack = 1e-12 * np.abs(roots)
    upper, lower = roots[roots.imag > slack], roots[roots.imag < -slack].conj()
    near = np.abs(upper[:, None] - np.append(upper, lower)) <= 1e-9 * np.abs(upper[:, None])
    if (
        len(upper) != len(lower)
        or (2 * near[:, len(upper) :].sum(axis=1) != near.sum(axis=1)).any()
    ):
        raise ValueError(f"complex {name} must come in conjugate pairs")
    real = np.array(sorted(roots[np.abs(roots.imag) <= slack].real, key=abs), complex)
    factors = [np.array([root, root.conj()]) for root in upper]
    factors += [real[k : k + 2] for k in range(0, len(real), 2)]
    return sorted(factors, key=lambda factor: (-len(factor), np.abs(factor).max()))


def _cascade(zeros: Any, poles: Any, gain: Any, discrete: bool) -> tuple[Matrices, Real]:
    """Return sections of degree 2 in series. One long polynomial would lose clustered roots."""
    factors = _factors(zeros, "zeros"), _factors(poles, "poles")
    sections = list(zip_longest(*factors, fillvalue=np.zeros(0, complex)))
    total = as_scalar(gain, "gain")
    share = abs(total) ** (1 / len(sections)) if sections else abs(total)
    A, B, C, E = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.zeros((0, 0))
    D = np.full((1, 1), np.sign(total) if sections else total)
    for above, below in sections:
        # Fast sampling crowds the poles around 1, so they are measured from their middle.
        shift = float(below.real.mean()) if discrete and below.size else 0.0
        quotient = share * np.real(np.poly(above - shift)), np.real(np.poly(below - shift))
        (a, b, c, d), e = _realize([[quotient]])
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a + shift * e]])
        B, C, D, E = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D, block_diag(E, e)
    return Matrices(A, B, C, D), E
