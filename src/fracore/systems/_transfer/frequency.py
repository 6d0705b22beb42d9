"""The values, frequency response, poles and margins of a transfer function."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_points
from fracore._arguments.scalars import as_scalar
from fracore._arguments.vectors import as_frequencies
from fracore._arrays import Complex
from fracore._models.transfer import values
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.margins import margins
from fracore._models.transfer.roots import checked_roots
from fracore._models.transfer.sums import PowerSum, snap_power
from fracore._numerics.angles import power_sum_angle
from fracore.systems._arguments import Names
from fracore.systems._results import FrequencyResponse
from fracore.systems._state_space.frequency import StateSpaceFrequency
from fracore.systems._transfer.base import TransferBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Margins(NamedTuple):
    """The result of `TransferFunction.margins`."""

    gain_margin: float
    phase_margin: float
    phase_crossover: float
    gain_crossover: float


class TransferFrequency(TransferBase):
    """The methods of `TransferFunction` that work in the plane of s."""

    @property
    @abstractmethod
    def _system(self) -> StateSpaceFrequency:
        """The state equations."""

    def __call__(self, s: ArrayLike) -> Any:
        """Evaluate the function, with principal powers.

        Parameters
        ----------
        s : array_like
            Complex points, of any shape.

        Returns
        -------
        complex or ndarray
            Shaped like `s`. The value at a pole is inf.

        Examples
        --------
        >>> complex((1 / (fc.s**0.5 + 1))(9))
        (0.25+0j)
        """
        points = as_points(s, "s")
        return values.values_at(self._quotient, points.ravel()).reshape(points.shape)[()]

    def frequency_response(self, omega: ArrayLike | None = None) -> FrequencyResponse:
        """Return ``G(i omega)``.

        Parameters
        ----------
        omega : (N,) array_like, optional
            Frequencies in rad/s. The default covers every corner and resonance.

        Returns
        -------
        FrequencyResponse

        Examples
        --------
        >>> (fc.s**0.5).frequency_response([1, 4]).magnitude.round(12)
        array([1., 2.])
        """
        if omega is None:
            omega = self._expression.default_frequencies(self._poles(checked=False))
        grid = as_frequencies(omega)
        names = Names(states=(), inputs=("u[0]",), outputs=("y[0]",))
        return FrequencyResponse(names, grid, self(1j * grid)[None, None])

    def dcgain(self) -> float:
        """Return the limit of G(s) as s falls to 0, ±inf if the input is integrated.

        Examples
        --------
        >>> ((fc.s**0.3 + 1) / (fc.s + 4)).dcgain()
        0.25
        """
        return values.value_at_zero(self._quotient)

    def poles(self) -> Complex:
        """Return the zeros of the denominator with ``-pi < arg s <= pi``.

        Each is repeated by its multiplicity, the smallest first. A factor ``s^p`` gives s = 0,
        p times if p is whole and else once.

        Returns
        -------
        complex ndarray

        Examples
        --------
        >>> (1 / ((fc.s**0.5 - 3) * (fc.s**0.5 + 1))).poles().round(12)
        array([9.+0.j])
        """
        return self._poles(checked=True)

    def _roots_of(self, factor: PowerSum) -> Complex:
        """Return the roots of a factor, as the poles of state equations for its reciprocal."""
        reciprocal = self._like(Expression(Quotient.of([], [factor])))
        return reciprocal._system.poles()

    def _poles(self, *, checked: bool) -> Complex:
        """Return the sorted poles. With `checked`, they are tested against their factors."""
        below = self._quotient.below
        roots = {factor: self._roots_of(factor) for factor in set(below)}
        if checked:
            roots = {factor: checked_roots(factor, found) for factor, found in roots.items()}
        origin = self._expression.poles_at_origin()
        found = np.concatenate([origin, *(roots[factor] for factor in below)])
        return np.asarray(found[np.lexsort((-found.imag, np.abs(found)))])

    def plot_poles(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the poles of `state_space`, as `StateSpace.plot_poles` does.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = (1 / (fc.s - 2 * fc.s**0.5 + 5)).plot_poles()
        """
        return self._system.plot_poles(ax)

    def margins(self) -> Margins:
        """Return how far this open loop is from -1, under negative unit feedback.

        All crossings are found. Of several, the gain margin nearest to 1 in decibels and the phase
        margin nearest to 0 are returned. A negative G(0) or G(∞) counts as a phase crossover.
        Margins alone do not prove stability: ask ``fc.is_stable(G.feedback())``.

        Returns
        -------
        gain_margin : float
            ``1 / abs(G)`` where the phase is 180°, as a factor; inf if it never is.
        phase_margin : float
            180° plus the phase where ``abs(G) = 1``, in degrees from -180 to 180; inf if none.
        phase_crossover, gain_crossover : float
            The frequencies of those two, in rad/s, or NaN. The four make a named tuple.

        Examples
        --------
        >>> margins = (8 / fc.s**1.5).margins()
        >>> round(margins.phase_margin, 9), round(margins.gain_crossover, 9), margins.gain_margin
        (45.0, 4.0, inf)
        """
        return Margins(*margins(self._quotient))

    def angle(self, interval: ArrayLike = (0, 1), *, order: float = 1.0) -> float:
        """Return the angle between the numerator n and the denominator d, in radians from 0 to π.

        Its cosine is ``(n, d) / sqrt((n, n) (d, d))``, where ``(n, d)`` is the integral of their
        product. It belongs to the quotient as written: a common factor changes it.

        Parameters
        ----------
        interval : (float, float)
            The limits of the integrals.
        order : float
            They run over ``λ = s^order``, so a system's own order makes n and d polynomials.

        Examples
        --------
        >>> G = (fc.s + 5) / (fc.s**2 + 6 * fc.s + 5)
        >>> print(f"{np.degrees(G.angle()):.2f}")
        10.64
        """
        unit = as_scalar(order, "order", positive=True)
        above, below = (
            {snap_power(power / unit): value for power, value in terms.items()}
            for terms in (self.numerator, self.denominator)
        )
        return power_sum_angle(above, below, interval, ("the numerator", "the denominator"))
