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

# As shares of a root's size: the imaginary part of a real one, and the gap to an equal one.
_REAL_ROOT_TOLERANCE = 1e-12
_EQUAL_ROOT_TOLERANCE = 1e-9

# The coefficients of a numerator and of a denominator, the highest power first.
_Fraction = tuple[Any, Any]


class Incoming(NamedTuple):
    """``C (s E - A)^-1 B + D`` from another library, with z for s unless `dt` is 0."""

    matrices: Matrices
    dt: float
    E: Real | None = None
    states: NameList = None
    inputs: NameList = None
    outputs: NameList = None


def incoming(other: Any) -> Incoming:
    """Read a system of python-control or scipy.signal."""
    # Neither is imported here. A caller who has such a system has imported its library.
    control, signal = sys.modules.get("control"), sys.modules.get("scipy.signal")
    if control and isinstance(other, control.StateSpace | control.TransferFunction):
        return _from_control(other)
    if signal and isinstance(other, signal.lti | signal.dlti):
        return _from_scipy(other)
    raise TypeError(
        "from_system takes a state space or a transfer function of python-control or "
        f"scipy.signal, got {type(other).__module__}.{type(other).__name__}"
    )


def _from_control(system: Any) -> Incoming:
    dt = float(system.dt or 0)
    inputs, outputs = system.input_labels, system.output_labels
    if hasattr(system, "A"):
        states = system.state_labels
        return Incoming(_matrices_of(system), dt, states=states, inputs=inputs, outputs=outputs)
    rows = [
        list(zip(numerators, denominators, strict=True))
        for numerators, denominators in zip(system.num, system.den, strict=True)
    ]
    matrices, E = _realize_matrix(rows)
    return Incoming(matrices, dt, E=E, inputs=inputs, outputs=outputs)


def _from_scipy(system: Any) -> Incoming:
    dt = float(system.dt or 0)
    if hasattr(system, "A"):
        return Incoming(_matrices_of(system), dt)
    if hasattr(system, "gain"):
        matrices, E = _cascade(system.zeros, system.poles, system.gain, discrete=bool(dt))
    else:
        rows = [[(numerator, system.den)] for numerator in np.atleast_2d(system.num)]
        matrices, E = _realize_matrix(rows)
    return Incoming(matrices, dt, E=E)


def _matrices_of(system: Any) -> Matrices:
    return Matrices(*(as_real(getattr(system, name), name) for name in "ABCD"))


def _terms(coefficients: Any) -> dict[float, float]:
    """Return a polynomial as ``{power: coefficient}``."""
    lowest_first = as_real(coefficients, "a polynomial").ravel()[::-1]
    return dict(enumerate(lowest_first.tolist()))


def _realize_matrix(rows: list[list[_Fraction]]) -> tuple[Matrices, Real]:
    """Return state equations and their E, with separate states for each entry of a matrix."""
    p, m = len(rows), len(rows[0])
    parts = {}
    for i, j in np.ndindex(p, m):
        numerator, denominator = rows[i][j]
        parts[i, j] = realize(as_quotient(_terms(numerator), _terms(denominator)))
    A = block_diag(*(part.A for part in parts.values()))
    E = block_diag(*(part.E for part in parts.values()))
    B = np.vstack([np.outer(part.b, np.eye(m)[j]) for (_, j), part in parts.items()])
    C = np.hstack([np.outer(np.eye(p)[i], part.c) for (i, _), part in parts.items()])
    D = np.reshape([part.d for part in parts.values()], (p, m))
    return Matrices(A, B, C, D), E


def _are_conjugate(upper: Complex, lower: Complex) -> bool:
    """Tell whether each upper root occurs as often as its conjugate does among the lower ones."""
    if len(upper) != len(lower):
        return False

    def occurrences(among: Complex) -> Any:
        column = upper[:, None]
        return (np.abs(column - among) <= _EQUAL_ROOT_TOLERANCE * np.abs(column)).sum(axis=1)

    return bool((occurrences(upper) == occurrences(lower.conj())).all())


def _in_pairs(roots: Any, name: str) -> list[Complex]:
    """Return the roots of real quadratics, the smallest first, and last any root left over."""
    roots = np.ravel(roots).astype(complex)
    # This refuses roots that are not finite.
    as_real(roots.view(float), name)
    tolerance = _REAL_ROOT_TOLERANCE * np.abs(roots)
    upper, lower = roots[roots.imag > tolerance], roots[roots.imag < -tolerance]
    if not _are_conjugate(upper, lower):
        raise ValueError(f"complex {name} must come in conjugate pairs")
    real = np.array(sorted(roots[np.abs(roots.imag) <= tolerance].real, key=abs), complex)
    pairs = [np.array([root, root.conj()]) for root in upper]
    pairs += [real[k : k + 2] for k in range(0, len(real), 2)]
    return sorted(pairs, key=lambda pair: (-len(pair), np.abs(pair).max()))


def _cascade(zeros: Any, poles: Any, gain: Any, *, discrete: bool) -> tuple[Matrices, Real]:
    """Return second-order sections in series. One long polynomial would lose clustered roots."""
    no_roots = np.zeros(0, complex)
    sections = list(
        zip_longest(_in_pairs(zeros, "zeros"), _in_pairs(poles, "poles"), fillvalue=no_roots)
    )
    gain = as_scalar(gain, "gain")
    A, B, C, E = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.zeros((0, 0))
    if not sections:
        return Matrices(A, B, C, np.full((1, 1), gain)), E
    # The sections share the size of the gain equally, and its sign comes before them.
    section_gain = abs(gain) ** (1 / len(sections))
    D = np.full((1, 1), np.sign(gain))
    for section_zeros, section_poles in sections:
        # Fast sampling crowds the poles around 1, so a section is written in z minus their mean.
        shift = float(section_poles.real.mean()) if discrete and section_poles.size else 0.0
        numerator = section_gain * np.real(np.poly(section_zeros - shift))
        denominator = np.real(np.poly(section_poles - shift))
        (a, b, c, d), e = _realize_matrix([[(numerator, denominator)]])
        # The output of the earlier sections drives this one.
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a + shift * e]])
        B = np.vstack([B, b @ D])
        C = np.hstack([d @ C, c])
        D = d @ D
        E = block_diag(E, e)
    return Matrices(A, B, C, D), E
