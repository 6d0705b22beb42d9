"""The frequency response and poles of continuous-time state equations."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fracore._arrays import Complex
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore._resolvent import poles
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore.systems import _pole_plots
from fracore.systems._one_variable import OneVariableSystem
from fracore.systems._results import FrequencyResponse

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class StateSpaceFrequency(OneVariableSystem):
    """The methods of `StateSpace` for its frequency response and poles."""

    _dynamics: ContinuousDynamics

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
        >>> fc.StateSpace(-1, 1, order=1).frequency_response([1.0]).complex
        array([0.5-0.5j])
        """
        self._need_inputs("a frequency response")
        if omega is None:
            omega = self._dynamics.default_frequencies(self.C, self.D)
        return self._on_imaginary_axis(omega)

    def dcgain(self) -> Any:
        """Return the limit of G(s) as s falls to 0, which is ``D - C A^-1 B`` for a regular A.

        Returns
        -------
        float or ndarray
            (p, m), or a number for one input and one output; ±inf where an input is integrated.

        Examples
        --------
        >>> fc.StateSpace([[-4, 0], [0, 0]], [1, 1], order=0.6).dcgain()
        array([[0.25],
               [ inf]])
        """
        return self._squeezed(self._dynamics.dcgain(self.C, self.D))

    def poles(self) -> Complex:
        """Return the zeros of ``det(E diag(s^order) - A)`` with ``-pi < arg s <= pi``.

        Each is repeated by its multiplicity, the smallest first. A singular A adds s = 0, once for
        each zero eigenvalue if the orders are not whole numbers. Fractional systems often have no
        poles: a negative eigenvalue at an order below 1 gives none.

        Returns
        -------
        complex ndarray

        Examples
        --------
        >>> fc.StateSpace(np.diag([3, -1]), order=0.5).poles().round(12)
        array([9.+0.j])
        """
        return poles.principal_poles(self._dynamics.poles.pencil)

    def eigenvalues(self) -> Complex:
        """Return the finite roots of ``det(λ E - A)``, smallest first: with one order, ``s^order``.

        Returns
        -------
        complex ndarray

        Examples
        --------
        >>> fc.StateSpace(np.diag([3, -1]), order=0.5).eigenvalues()
        array([-1.+0.j,  3.+0.j])
        """
        return matrix_eigenvalues(self.A, self.E)

    def plot_poles(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the poles, and shade the region in which they are unstable.

        With one order α, these are the `eigenvalues` in the plane of ``s^α``, and the region is the
        sector ``abs(arg) <= α π / 2``. With several, they are the `poles` in the plane of s.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fc.StateSpace([[1, 2], [-2, 1]], order=0.5).plot_poles()
        """
        orders = self._dynamic_orders() or [1.0]
        if len(orders) > 1:
            return _pole_plots.plot_sector(self.poles(), order=None, ax=ax)
        return _pole_plots.plot_sector(self.eigenvalues(), order=orders[0], ax=ax)
