"""The transition matrices of continuous-time state equations."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.scalars import as_count
from fracore._arrays import Real
from fracore._errors import DivergenceError
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore._numerics.power_series import transition_coefficients
from fracore.systems._arguments import as_elapsed
from fracore.systems._one_variable import OneVariableSystem
from fracore.systems._results import time_first


class StateSpaceTransitions(OneVariableSystem):
    """The methods of `StateSpace` for its transition matrices."""

    _dynamics: ContinuousDynamics

    def transition(self, t: ArrayLike) -> Real:
        """Return Φ0(t), the inverse of ``(E S - A)^-1 E S / s`` with ``S = diag(s^order)``.

        It takes a Caputo initial state to the state at t, and is the same matrix whatever
        `derivative` is. With one order α and no E it is the Mittag-Leffler function ``E_α(A t^α)``.

        Parameters
        ----------
        t : float or (N,) array_like
            Increasing times from 0 on.

        Returns
        -------
        ndarray
            (N, n, n), or (n, n) for one time.

        Examples
        --------
        >>> fc.StateSpace([[0, 1], [0, 0]], order=1).transition(3.0).round(12)
        array([[1., 3.],
               [0., 1.]])
        """
        return time_first(self._dynamics.transition(as_elapsed(t), forced=False), t)

    def forced_transition(self, t: ArrayLike) -> Real:
        """Return Φ(t), the inverse of ``(E diag(s^order) - A)^-1``.

        The forced state is the convolution of ``Φ B`` with u. With one order α and no E,
        ``Φ(t) = t^(α-1) E_(α,α)(A t^α)``.

        Parameters
        ----------
        t : float or (N,) array_like
            Increasing times from 0 on.

        Returns
        -------
        ndarray
            (N, n, n), or (n, n) for one time.

        Examples
        --------
        >>> fc.StateSpace(0, order=2).forced_transition(3.0).round(12)
        array([[3.]])
        """
        return time_first(self._dynamics.transition(as_elapsed(t), forced=True), t)

    def _series_problem(self, counts: tuple[int, ...]) -> tuple[Real, tuple[int, ...]]:
        """Return the matrices A_i of `series_coefficients`, and its checked counts."""
        orders, matrices = self._dynamics.rows_by_order()
        if len(counts) != len(orders):
            raise ValueError(
                f"series_coefficients takes a count for each of the {len(orders)} distinct "
                f"orders {orders.tolist()}, got {len(counts)}"
            )
        return matrices, tuple(as_count(count, "a count") for count in counts)

    def series_coefficients(self, *counts: int) -> Real:
        """Return the matrices T of ``Φ0(t) = Σ T[k] t^(k·α) / Γ(k·α + 1)``.

        α holds the q distinct orders, ascending. ``T[0] = I`` and ``T[k] = Σ_i A_i T[k - e_i]``,
        where A_i keeps the rows of ``E^-1 A`` that have order α_i. With one order, ``T[k] = A^k``.

        Parameters
        ----------
        *counts : int
            The number of terms along each of the q indices.

        Returns
        -------
        ndarray
            (count_1, ..., count_q, n, n).

        Raises
        ------
        ValueError
            If E is singular.

        Examples
        --------
        >>> fc.StateSpace(-2, order=0.5).series_coefficients(4)[:, 0, 0]
        array([ 1., -2.,  4., -8.])
        """
        terms = transition_coefficients(*self._series_problem(counts))
        if not np.isfinite(terms).all():
            raise DivergenceError("these coefficients overflow double precision; ask for fewer")
        return terms
