"""What the inversion needs to know of a Laplace transform."""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from fracore._arrays import EPS, Complex, Indices, Real
from fracore._laplace.exponential_sum import PoleModes
from fracore._numerics.power_series import PowerSeries, ShortTimeSeries

# The circle for a residue has this share of the distance to the next singularity for its radius.
# The trapezoid rule then errs by that share to the power of the number of nodes, which is 5e-20.
_CIRCLE_SHARE = 0.25
_CIRCLE_NODES = 32


class LaplaceTransform(Protocol):
    """The transform F(s) of a real (p, m) function of time.

    F is analytic but for some poles and the closed negative real axis, the cut, on which it may
    have any singularities. It grows no faster than a power of s.

    A subclass supplies the four abstract members. The others have defaults that suit any F, and a
    transform that knows more about itself overrides them to gain speed or digits.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs, p and m."""

    @abstractmethod
    def evaluate(self, s: Complex) -> tuple[Complex, Real]:
        """Return F at K points as (K, p, m), and K relative errors, or zeros for mere rounding."""

    @property
    @abstractmethod
    def pole_locations(self) -> Complex:
        """Every pole off the cut, with its conjugate, as often as its multiplicity.

        A few correct digits are enough. An empty array asserts that there are none. The error check
        notices a missing pole only if it is slow enough to show at the first time.
        """

    @abstractmethod
    def series_at_infinity(self, up_to: float, *, for_limit: bool = False) -> PowerSeries:
        """Return the terms ``s^-e`` of F for large s whose exponents e are at most `up_to`.

        They give the limits at t = 0. With `for_limit`, only each entry's own limit is wanted, so
        the series may end as soon as every one of those is infinite.
        """

    def integrated(self) -> "LaplaceTransform":
        """Return ``F(s) / s``, the transform of the integral."""
        return _Integral(self)

    def residues(self, indices: Indices) -> list[PoleModes | None]:
        """Return the mode of each of some simple poles, or None where there proves to be no pole.

        `indices` are places in `pole_locations`.
        """
        return [_residue_on_circle(self, index) for index in indices.tolist()]

    # What saves time.

    @property
    def vanishes(self) -> bool:
        """Whether F is zero for a reason that costs nothing to see."""
        return False

    @property
    def may_be_improper(self) -> bool:
        """Whether `series_at_infinity` must be searched for a feedthrough or for Dirac impulses."""
        return True

    def short_time_series(self, first: float, last: float) -> ShortTimeSeries | None:
        """Return a series for the earliest of the times from `first` to `last`, if there is one."""
        return None

    def closed_form(self, times: Real) -> Real | None:
        """Return the (p, m, N) inverse at ascending times, if a formula gives it safely."""
        return None

    # What saves digits.

    @property
    def abscissa(self) -> float:
        """A negative bound on the real part of every singularity, if one is known, and else 0."""
        return 0.0

    def without_plateau(self, point: float) -> "LaplaceTransform | None":
        """Return F less a polynomial that it stays close to near a large real s, if there is one.

        The two have the same inverse for t > 0, and the difference must not cancel.
        """
        return None

    def is_ill_conditioned(self, horizon: float) -> bool:
        """Tell whether `better_conditioned_forms` are worth a try for times up to a horizon."""
        return False

    def better_conditioned_forms(self) -> "tuple[LaplaceTransform, LaplaceTransform] | None":
        """Return two forms of F that rounding harms less than this one, each in its own way."""
        return None

    # What sharpens the error estimate.

    @property
    def argument_condition(self) -> float:
        """The rounding errors in `evaluate`, as a relative change of s, in units of eps."""
        return 1.0

    def is_structurally_zero(self) -> bool:
        """Tell whether F is zero, at greater cost than `vanishes`. Its values are then noise."""
        return False

    def term_magnitudes(self, s: Complex) -> tuple[Real, Real]:
        """Return, for each point, the size of the terms that F sums, and of any inner signal.

        An F that is far below these is judged by them, and not by its own size.
        """
        return np.zeros(len(s)), np.zeros(len(s))


class _Integral(LaplaceTransform):
    """``F(s) / s``."""

    def __init__(self, integrand: LaplaceTransform) -> None:
        self._integrand = integrand

    @property
    def shape(self) -> tuple[int, int]:
        return self._integrand.shape

    def evaluate(self, s: Complex) -> tuple[Complex, Real]:
        values, errors = self._integrand.evaluate(s)
        return values / s[:, None, None], errors

    @property
    def pole_locations(self) -> Complex:
        return self._integrand.pole_locations

    def series_at_infinity(self, up_to: float, *, for_limit: bool = False) -> PowerSeries:
        series = self._integrand.series_at_infinity(up_to - 1, for_limit=for_limit)
        return PowerSeries(series.exponents + 1, series.coefficients, series.noise)


def _residue_on_circle(transform: LaplaceTransform, index: int) -> PoleModes | None:
    """Find a simple pole and its residue from Cauchy's integrals of F(s) and of ``s F(s)``."""
    locations = transform.pole_locations
    centre = complex(locations[index])
    to_cut = abs(centre.imag) if centre.real < 0 else abs(centre)
    clearance = np.abs(np.delete(locations, index) - centre).min(initial=to_cut)
    angles = 2 * np.pi * (np.arange(_CIRCLE_NODES) + 0.5) / _CIRCLE_NODES
    offsets = _CIRCLE_SHARE * clearance * np.exp(1j * angles)

    terms = transform.evaluate(centre + offsets)[0] * offsets[:, None, None]
    residue = terms.mean(axis=0)
    noise = EPS * np.abs(terms).max(axis=0)
    residue[np.abs(residue) < 4 * noise] = 0
    if not residue.any():
        return None
    row, column = np.unravel_index(np.abs(residue).argmax(), residue.shape)
    location = centre + (offsets * terms[:, row, column]).mean() / residue[row, column]
    return PoleModes.of_simple_pole(location if centre.imag else location.real, residue, noise)
