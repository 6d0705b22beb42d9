"""Asymptotic stability, from the zeros of a characteristic function.

A zero is given as ``w = log σ``, where σ is the rate of its mode: s in continuous time, and
``log z`` in discrete time. The mode decays if ``abs(Im w) > π / 2``.
"""

from typing import NamedTuple, Protocol

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real
from fracore._errors import AccuracyError
from fracore._resolvent.argument_principle import LogFunction
from fracore._verdict import Mention, Verdict, explained

BOUNDARY = np.pi / 2
"""The value of Im w on the boundary of the stability region."""
NEAR = 0.02
"""Only a zero within this angle of the boundary can be marginal."""
NO_POLES = "All equations are algebraic, so there are no poles."

# Within this angle of the boundary, a zero is polished before its side is read.
_POLISHED_WITHIN = 1e-5
_MOST_NEWTON_STEPS = 40
# A longer Newton step than the inverse of this would lead to another zero.
_LEAST_SLOPE = 1e4
# A pole with a smaller angle is reported as real.
_REAL_ANGLE = 1e-12
# The relative error of a point that has been through a few roundings.
_POINT_ERROR = 4 * EPS
# A determinant with a larger condition number has no correct digit.
_LARGEST_CONDITION = 0.25 / EPS


class Region(NamedTuple):
    """A stability region, in the words that a verdict uses."""

    variable: str
    boundary: str
    outside: str
    condition: str
    discrete: bool


LEFT_HALF_PLANE = Region(
    variable="s",
    boundary="the imaginary axis",
    outside="in the right half plane",
    condition="Re s >= 0",
    discrete=False,
)
UNIT_DISC = Region(
    variable="z",
    boundary="the unit circle",
    outside="outside the unit circle",
    condition="abs(z) >= 1",
    discrete=True,
)


class Zeros(NamedTuple):
    """Zeros with Im w >= 0, and which of them may lie on the boundary."""

    w: Complex
    marginal: Mask


class Searchable(Protocol):
    """A characteristic matrix whose unstable zeros the argument principle can find."""

    def log_determinant(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return the logarithm of the determinant, its derivative in w and its condition."""

    def inverse_at_origin(self, tol: float) -> Real | None:
        """Return the inverse of the matrix at σ = 0, or None if that is a zero."""

    def zeros(self, inverse: Real | None) -> Complex:
        """Return w for the zeros that are unstable or next to the boundary."""


def locate(function: LogFunction, w: Complex, tol: float) -> Zeros:
    """Tell which zeros a relative change of `tol` in the entries could put on the boundary."""
    w = _polished(function, w.real + 1j * np.abs(w.imag))
    marginal = np.zeros(len(w), bool)
    near = np.flatnonzero(np.abs(w.imag - BOUNDARY) < NEAR)
    if near.size:
        on_boundary = np.asarray(w[near].real + 1j * BOUNDARY, complex)
        _, slope, condition = function(on_boundary)
        # The determinant may vanish there if its relative error reaches 1, or is NaN. That error
        # comes from the entries, and from the rounding of the point itself.
        point_error = _POINT_ERROR * (1 + np.abs(w[near])) * np.abs(slope)
        surely_nonzero = tol * condition + point_error < 1
        marginal[near] = ~surely_nonzero
    return Zeros(w, marginal)


def _polished(function: LogFunction, w: Complex) -> Complex:
    """Improve the zeros next to the boundary by Newton's method, in place."""
    moving = np.flatnonzero(np.abs(w.imag - BOUNDARY) < _POLISHED_WITHIN)
    for _ in range(_MOST_NEWTON_STEPS):
        if not moving.size:
            break
        _, slope, condition = function(w[moving])
        has_digits = condition < _LARGEST_CONDITION
        usable = has_digits & (np.abs(slope) > _LEAST_SLOPE)
        w[moving[usable]] -= 1 / slope[usable]
        step_above_rounding = np.abs(slope) < 1 / EPS
        moving = moving[usable & step_above_rounding]
    return w


def pole_text(value: complex) -> str:
    """Write a pole to six digits."""
    return f"{value.real:.6g}" if value.imag == 0 else f"{value:.6g}"


def _pole_of(rate: complex, region: Region) -> complex:
    """Return s or z for a rate σ, without the parts that only rounding gives z."""
    if not region.discrete:
        return rate
    z = complex(np.exp(rate))
    is_imaginary = abs(z.real) < _POINT_ERROR * abs(z.imag)
    is_complex = abs(np.sin(rate.imag)) > _REAL_ANGLE * abs(rate)
    real = 0 if is_imaginary else z.real
    imaginary = abs(z.imag) if is_complex else 0
    return complex(real, imaginary)


def _unstable(w: Complex, region: Region) -> Verdict:
    """Return the verdict that names the fastest growing of some unstable zeros."""
    log_growth_rates = w.real + np.log(np.cos(w.imag))
    worst = w[np.argmax(log_growth_rates)]
    rate = complex(np.exp(worst.real if worst.imag < _REAL_ANGLE else worst))
    pole = _pole_of(rate, region)
    in_range = region.discrete or 0 < abs(pole) < np.inf
    text = pole_text(pole) if in_range else f"exp({pole_text(worst)})"
    reason = f"The pole {region.variable} = {text} is unstable: it lies {region.outside}."
    return Verdict(False, reason, pole)


def failure(zeros: Zeros, region: Region, *, at_origin: bool) -> Verdict | None:
    """Report the worst zero, unless all are stable. `at_origin` says that σ = 0 is one too."""
    w, marginal = zeros
    unstable = w[(w.imag < BOUNDARY) & ~marginal]
    if unstable.size:
        return _unstable(unstable, region)
    if not (at_origin or marginal.any()):
        return None
    rate = 0j if at_origin else complex(0, np.exp(w[marginal].real.min()))
    return marginal_verdict(rate, region)


def marginal_verdict(rate: complex, region: Region) -> Verdict:
    """Return the verdict for a pole on the boundary, given its rate σ."""
    pole = _pole_of(rate, region)
    name = f"The pole {region.variable} = {pole_text(pole)}"
    return Verdict(False, f"{name} is marginal: it lies on {region.boundary}.", pole)


def sector_verdict(least_angle: float) -> Verdict:
    """Return the verdict for a system whose poles are known to keep an angle beyond π / 2."""
    if least_angle >= np.pi:
        reason = "By passivity, none lies off the negative real axis."
    else:
        reason = f"By passivity, each has abs(arg s) >= {least_angle:.6g}."
    mention = Mention(" The witness holds the poles with a smaller angle: none.", "")
    return explained(True, "No pole has Re s >= 0. ", reason, mention, witness=np.zeros(0, complex))


def search(function: Searchable, region: Region, tol: float) -> Verdict | None:
    """Return `failure` for the zeros that the argument principle finds."""
    inverse = function.inverse_at_origin(tol)
    at_origin = inverse is None
    try:
        w = function.zeros(inverse)
    except AccuracyError:
        if not at_origin:
            raise
        # A zero at the origin settles the verdict, and the search could only name a worse one.
        w = np.zeros(0, complex)
    return failure(locate(function.log_determinant, w, tol), region, at_origin=at_origin)


def none_within(log_radius: float, region: Region) -> Verdict:
    """Return the verdict for a `search` that found nothing within the bound on unstable poles."""
    radius = float(np.exp(log_radius))
    return explained(
        True,
        f"A pole with {region.condition} would have abs({region.variable}) below ",
        Mention("the witness ", ""),
        f"{radius:.3g}, and the argument principle finds none there.",
        witness=radius,
    )
