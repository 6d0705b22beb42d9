"""Asymptotic stability."""

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._models.delayed.characteristic import DelayedCharacteristic
from fracore._models.discrete.characteristic import DiscreteCharacteristic
from fracore._models.discrete.equations import DifferenceEquations
from fracore._numerics.pencils.row_reduction import reduce_at_zero
from fracore._numerics.stochastic import DEFAULT_TOL, as_tolerance
from fracore._resolvent import poles
from fracore._resolvent.argument_principle import LogFunction
from fracore._resolvent.eigenvalues import drifts, matrix_eigenvalues
from fracore._resolvent.pencil import Pencil
from fracore._verdict import Verdict
from fracore.analysis._decay import by_decay_vector
from fracore.analysis._subjects import Subject, as_system, without_idle_delays
from fracore.systems import DelayStateSpace, DiscreteStateSpace

_LARGEST_TOL = 1e-3
_LARGEST_COMPANION = 200
# How far from the positive real axis poles are sought.
_ANGLE = 2.5
# Only poles within this angle of the boundary can be marginal.
_NEAR = 0.02


@without_float_warnings
def is_stable(sys: Subject, *, tol: float | None = None) -> Verdict:
    """Tell whether the state dies away, from every initial condition, when the input is zero.

    That is so if the characteristic function has no zero with ``Re s >= 0``, or ``abs(z) >= 1``::

        det(E diag(s^order) - A - Σ A_k exp(-s d_k))
        det(z E diag(Σ c_j z^-j) - A - Σ A_r z^-r)

    With one order α and no delay, each finite eigenvalue must have ``abs(arg λ) > α π / 2``. A pole
    on the boundary, s = 0 and z = 1 included, is marginal and the verdict is false. Poles count
    whether or not the inputs and outputs meet them. Impulses at the start do not count.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15, and at most 1e-3. A pole
        is marginal if changes of about that size could put it on the boundary.

    Returns
    -------
    Verdict
        If false, the witness is an unstable or marginal pole, s or z. If true and the state
        equation is positive, with orders up to 1 and a regular or diagonal E, it is an (n,) vector
        λ > 0 with ``A λ < 0``. There A is the sum of all the state matrices, less the sum of the
        kept c_j if the memory is finite. Otherwise the reason names it: the eigenvalues, the
        poles, or a radius that bounds unstable poles.

    Raises
    ------
    AccuracyError
        If the poles cannot be counted, or rounding in a singular E hides on which side one lies.

    Examples
    --------
    >>> fc.is_stable(fc.StateSpace([[-3, 2], [2, -3]], order=0.7))
    True: The state equation is positive, and the witness λ > 0 has A λ < 0.
    >>> spiral = [[1, 2], [-2, 1]]
    >>> [bool(fc.is_stable(fc.StateSpace(spiral, order=order))) for order in (0.5, 1)]
    [True, False]
    >>> fc.is_stable(fc.DelayStateSpace(0, delays=[(np.pi / 2, -1)]))
    False: The pole s = 0+1j is marginal: it lies on the imaginary axis.
    """
    system, tolerance = as_system(sys, "is_stable"), as_tolerance(tol)
    if tolerance > _LARGEST_TOL:
        raise ValueError(f"tol must be at most {_LARGEST_TOL:g}, got {tolerance:g}")
    if not system.nstates:
        return Verdict(True, "The system has no states.", np.zeros(0))
    proof = by_decay_vector(system, tolerance)
    if proof is not None:
        return proof
    system = without_idle_delays(system)
    if isinstance(system, DiscreteStateSpace):
        return _discrete(system._equations, tolerance)
    if not isinstance(system, DelayStateSpace):
        return _continuous(system._poles.pencil, tolerance)
    equation = system._equation
    function = DelayedCharacteristic(equation.matrices, equation.delays, system.order)
    failure = _search(function, tolerance)
    if failure is not None:
        return failure
    radius = float(np.exp(function.log_bound))
    return Verdict(
        True,
        f"A pole with Re s >= 0 would have abs(s) below the witness {radius:.3g}, and the argument "
        "principle finds none there.",
        radius,
    )


def _on_boundary(function: LogFunction, w: Complex, tol: float) -> tuple[Complex, Mask]:
    """Return zeros w, polished and reflected to Im w >= 0, and which may have Im w = pi / 2."""
    w, marginal = w.real + 1j * np.abs(w.imag), np.zeros(len(w), bool)
    moving = np.flatnonzero(np.abs(w.imag - np.pi / 2) < 1e-5)
    for _ in range(40):
        if not moving.size:
            break
        _, slope, condition = function(w[moving])
        sound = (np.abs(slope) > 1e4) & (condition < 0.25 / EPS)
        w[moving[sound]] -= 1 / slope[sound]
        moving = moving[sound & (np.abs(slope) < 1 / EPS)]
    near = np.flatnonzero(np.abs(w.imag - np.pi / 2) < _NEAR)
    if near.size:
        _, slope, condition = function(np.asarray(w[near].real + 0.5j * np.pi, complex))
        # The point itself is rounded too.
        blur = 4 * EPS * (1 + np.abs(w[near])) * np.abs(slope)
        marginal[near] = ~(tol * condition + blur < 1)
    return w, marginal


def _text(value: complex) -> str:
    return f"{value.real:.6g}" if value.imag == 0 else f"{value:.6g}"


def _failure(w: Complex, marginal: Mask, at_origin: bool, discrete: bool = False) -> Verdict | None:
    """Report the worst of the zeros ``w = log s`` or ``log log z``, unless all are stable."""
    unstable = w[(w.imag < np.pi / 2) & ~marginal]
    if unstable.size:
        worst = unstable[np.argmax(unstable.real + np.log(np.cos(unstable.imag)))]
        rate = complex(np.exp(worst.real) if worst.imag < 1e-12 else np.exp(worst))
    elif at_origin or marginal.any():
        rate = 0j if at_origin else complex(0, np.exp(w[marginal].real.min()))
    else:
        return None
    pole = rate
    if discrete:
        pole = complex(np.exp(rate))
        pole -= pole.real * (abs(pole.real) < 4 * EPS * abs(pole.imag))
        pole = complex(
            pole.real, abs(pole.imag) if abs(np.sin(rate.imag)) > 1e-12 * abs(rate) else 0
        )
    name = f"The pole {'z' if discrete else 's'} = {_text(pole)}"
    if unstable.size:
        if not (discrete or 0 < abs(pole) < np.inf):
            name = f"The pole s = exp({_text(worst)})"
        place = "outside the unit circle" if discrete else "in the right half plane"
        return Verdict(False, f"{name} is unstable: it lies {place}.", pole)
    place = "the unit circle" if discrete else "the imaginary axis"
    return Verdict(False, f"{name} is marginal: it lies on {place}.", pole)


def _search(function: DelayedCharacteristic | DiscreteCharacteristic, tol: float) -> Verdict | None:
    inverse, w = function.inverse_at_origin(tol), np.zeros(0, complex)
    try:
        w = function.zeros(inverse)
    except AccuracyError:
        # A zero at the origin settles the verdict, and the search could only name a worse one.
        if inverse is not None:
            raise
    w, marginal = _on_boundary(function.log_determinant, w, tol)
    return _failure(w, marginal, inverse is None, isinstance(function, DiscreteCharacteristic))


def _on_axis(pencil: Pencil, w: Complex, orders: Real, tol: float) -> tuple[Complex, Mask]:
    """Do as `_on_boundary`, for the poles of a pencil whose dynamic states have these orders."""
    # A reduced form of M can be well conditioned though the entries that it came from are not.
    function = pencil.function.log_determinant
    swamped = (np.abs(np.abs(w.imag) - np.pi / 2) < _NEAR) & pencil.singular
    if swamped.any():
        # From some size of s on, rounding in a singular E swamps the determinant in every
        # direction. The solvers take that rounding for zero, and it leaves the poles in place.
        for further in (0, 7 / orders.max()):
            swamped &= ~(tol * function(w.real + further + 0.7j)[2] < 0.05)
    clear, marginal = _on_boundary(function, w[~swamped], tol)
    if not swamped.any():
        return clear, marginal
    w = w[swamped].real + 1j * np.abs(w[swamped].imag)
    if len(orders) > 1:
        raise AccuracyError(
            f"rounding in the singular E hides on which side of the imaginary axis the pole s = "
            f"{_text(np.exp(w[0]))} lies; use coordinates that keep the algebraic states apart"
        )
    blur = 2 * drifts(pencil, np.exp(orders[0] * w), tol) / orders[0]
    doubtful = ~(np.abs(w.imag - np.pi / 2) > blur + 4 * EPS * (1 + np.abs(w)))
    return np.append(clear, w), np.append(marginal, doubtful)


def _continuous(pencil: Pencil, tol: float) -> Verdict:
    orders = np.unique(pencil.order[pencil.E.any(axis=0)])
    at_zero = pencil.at_zero
    if tol != DEFAULT_TOL:
        at_zero = reduce_at_zero(pencil.E, pencil.A, pencil.order, tol=tol)
    w = poles.log_poles(pencil, _ANGLE)
    if len(orders) > 1:
        w = np.append(w, poles.log_poles_that_underflow(pencil, _ANGLE))
    failure = _failure(*_on_axis(pencil, w, orders, tol), at_zero.degree > 0)
    if failure is not None:
        return failure
    if len(orders) > 1:
        reason = f"No pole has Re s >= 0. The witness holds those with abs(arg s) < {_ANGLE}."
        return Verdict(True, reason, np.exp(w[np.abs(w.imag) < _ANGLE]))
    values = matrix_eigenvalues(pencil.A, pencil.E)
    if not values.size:
        return Verdict(True, "All equations are algebraic, so there are no poles.", values)
    return Verdict(
        True,
        f"Every eigenvalue has abs(arg) above order π / 2 = {orders[0] * np.pi / 2:.6g}; the least "
        f"is {np.abs(np.angle(values)).min():.6g}. The witness holds the eigenvalues.",
        values,
    )


def _companion_poles(equations: DifferenceEquations) -> Complex | None:
    """Return all poles of a system with a short memory and a regular E."""
    n, depth = equations.n, max(equations.lasts.max(), len(equations.A))
    if equations.index or n * depth > _LARGEST_COMPANION:
        return None
    companion: Real = np.eye(n * int(depth), k=-n)
    companion[:n] = -equations.shuffle.ahead[0] @ np.hstack(
        list(equations.series(int(depth) + 1)[1:])
    )
    values = np.linalg.eigvals(companion).astype(complex)
    return np.asarray(values[np.argsort(-np.abs(values))])


def _discrete(equations: DifferenceEquations, tol: float) -> Verdict:
    if equations.split:
        working = equations.working
        size = working.n - len(working.shuffle.K)
        if not size:
            reason = "All equations are algebraic, so there are no poles."
            return Verdict(True, reason, np.zeros(0, complex))
        A, B = working.A[:, :size, :size], working.B[:, :size]
        equations = DifferenceEquations(np.eye(size), A, B, working.order[:size], working.memory)
    function = DiscreteCharacteristic(equations)
    failure = _search(function, tol)
    if failure is not None:
        return failure
    values = _companion_poles(equations)
    if values is not None:
        return Verdict(
            True,
            f"Every pole lies inside the unit circle; the largest has size {abs(values[0]):.6g}. "
            "The witness holds the poles.",
            values,
        )
    radius = float(np.exp(function.log_bound))
    return Verdict(
        True,
        f"A pole with abs(z) >= 1 would have abs(z) below the witness {radius:.3g}, and the "
        "argument principle finds none there.",
        radius,
    )
