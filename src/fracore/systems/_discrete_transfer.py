"""Discrete-time systems in the z-domain."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_points
from fracore._arguments.vectors import as_frequencies
from fracore._models.continuous.explicit import Matrices
from fracore._models.discrete.dynamics import DiscreteDynamics
from fracore._models.discrete.first_order import one_step
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore.systems import _export, _pole_plots
from fracore.systems._arguments import MOST_STATES
from fracore.systems._discrete_results import CayleyHamilton
from fracore.systems._feedback import FeedbackSystem
from fracore.systems._results import FrequencyResponse

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class DiscreteTransfer(FeedbackSystem):
    """The methods of `DiscreteStateSpace` that work with its transform."""

    memory: int | None
    dt: float
    _dynamics: DiscreteDynamics

    def __call__(self, z: ArrayLike) -> Any:
        """Evaluate ``G(z) = C (z E diag((1 - 1/z)^order) - A(z))^-1 B(z) + D``.

        A(z) and B(z) include the delays, as powers of 1 / z. With finite memory, each power of
        ``1 - 1/z`` is its truncated series.

        Parameters
        ----------
        z : array_like
            Complex points, of any shape.

        Returns
        -------
        complex or ndarray
            (p, m) followed by the shape of `z`; without (p, m) for one input and one output.
            The value at a pole is inf.

        Examples
        --------
        >>> complex(fc.DiscreteStateSpace(-0.5, 1, order=1)(2.5))
        (0.5+0j)
        """
        return super().__call__(as_points(z, "z"))

    def frequency_response(self, omega: ArrayLike | None = None) -> FrequencyResponse:
        """Return ``G(exp(i omega dt))``.

        Parameters
        ----------
        omega : (N,) array_like, optional
            Frequencies in rad/s. The default runs from below the slowest corner to ``pi / dt``.

        Returns
        -------
        FrequencyResponse

        Examples
        --------
        >>> fc.DiscreteStateSpace(0, 1, order=0.5).frequency_response([np.pi]).magnitude.round(4)
        array([0.7071])
        """
        self._need_inputs("a frequency response")
        if omega is None:
            omega = self._dynamics.default_frequencies()
        frequencies = as_frequencies(omega)
        values = self._dynamics.frequency_response(self.C, self.D, frequencies)
        return FrequencyResponse(self._names, frequencies, values, dt=self.dt)

    def dcgain(self) -> Any:
        """Return the limit of G(z) as z falls to 1: ``D - C A^-1 B`` with full memory, no delays.

        Returns
        -------
        float or ndarray
            (p, m), or a number for one input and one output; ±inf where an input is summed.

        Examples
        --------
        >>> float(fc.DiscreteStateSpace(-0.25, 1, order=0.5).dcgain())
        4.0
        """
        return self._squeezed(self._dynamics.dcgain(self.C, self.D))

    def _outgoing(self) -> _export.Outgoing:
        remedy = (
            "fc.approximate is for continuous time, so use frequency_response(omega).to_control()"
        )
        # A difference of order 0 is the sample itself, which is classical too.
        _export.check_order_one([order for order in self._dynamic_orders() if order], remedy)
        E, A, B = one_step(self._dynamics.equations)
        # The output does not depend on the further states, which hold past values.
        C = np.pad(self.C, ((0, 0), (0, len(A) - self.nstates)))
        form = _export.without_E(E, Matrices(A, B, C, self.D), "an output that needs later inputs")
        names = replace(self._names, states=()) if self._dynamics.singular else self._names
        return _export.Outgoing(form, self.dt, names)

    def plot_poles(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the poles, and shade the region in which they are unstable.

        With orders 0, 1, 2, ... or a finite memory, they are drawn with the unit circle. With one
        order α from 0 to 1, full memory and no delayed states, the eigenvalues of (A, E) are drawn
        with the curve ``z (1 - 1/z)^α``, ``abs(z) = 1``, inside which they are stable.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ValueError
            For any other system.

        Examples
        --------
        >>> figure = fc.DiscreteStateSpace([[-0.5, 0.4], [-0.4, -0.5]], order=0.6).plot_poles()
        """
        dynamics = self._dynamics
        if self.nstates * dynamics.depth <= MOST_STATES:
            return _pole_plots.plot_discrete(dynamics.companion_poles(), order=None, ax=ax)
        orders = self._dynamic_orders()
        has_one_order_from_0_to_1 = len(orders) == 1 and 0 <= orders[0] <= 1
        has_delayed_states = dynamics.A[1:].any()
        if self.memory is not None or has_delayed_states or not has_one_order_from_0_to_1:
            raise ValueError(
                "plot_poles needs a short memory, or else one order from 0 to 1, full memory and "
                "no delayed states; fc.is_stable judges any system"
            )
        values = matrix_eigenvalues(self.A, self.E)
        return _pole_plots.plot_discrete(values, order=orders[0], ax=ax)

    def cayley_hamilton(self) -> CayleyHamilton:
        """Return the characteristic polynomial ``Σ a_i z^i``, for which ``Σ a_i Φ_i = 0``.

        It is ``z^M det(E Σ diag(c_j) z^-j - A(z) / z)``, with ``M = n max(memory, h + 1)`` for h
        state delays.

        Returns
        -------
        CayleyHamilton
            With `coefficients`, the highest power first, and the relative `residual`.

        Raises
        ------
        ValueError
            If the memory is not finite.

        Examples
        --------
        >>> fc.DiscreteStateSpace(0.25, order=0.5, memory=2).cayley_hamilton().coefficients.round(9)
        array([ 1.   , -0.75 , -0.125])
        """
        return CayleyHamilton(*self._dynamics.cayley_hamilton())
