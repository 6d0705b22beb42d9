"""The transition matrices of continuous-time state equations."""

from numpy.typing import ArrayLike

from fracore._arguments.scalars import as_count
from fracore._arrays import Real
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore.systems._arguments import as_shared_elapsed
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
        return time_first(self._dynamics.transition(as_shared_elapsed(t), forced=False), t)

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
        return time_first(self._dynamics.transition(as_shared_elapsed(t), forced=True), t)

    def series_coefficients(self, *counts: int) -> Real:
        """Return the matrices T of ``Φ0(t) = Σ T[k] t^(k·α) / Γ(k·α + 1)``.

        α holds the q distinct orders, ascending. ``T[0] = I`` and ``T[k] = Σ_i A_i T[k - e_i]``,
        where A_i keeps the rows of ``E^-1 A`` that have order α_i. With one order, ``T[k] = A^k``.

        With a singular E, ``T[0]`` is the projector onto the consistent states. With one order,
        ``T[k] = (Ē^D Ā)^k Ē^D Ē``, where ``[Ē, Ā] = (c E - A)^-1 [E, A]`` for any c at which that
        exists, and D marks the Drazin inverse.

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
            If the constraints of a singular E tie together states of different orders.

        Warns
        -----
        UserWarning
            From index 2 on. Φ0 then also has Dirac impulses or negative powers of t, which are
            left out. They act only on initial states that break the constraints.

        Examples
        --------
        >>> fc.StateSpace(-2, order=0.5).series_coefficients(4)[:, 0, 0]
        array([ 1., -2.,  4., -8.])
        >>> pair = fc.StateSpace([[-4, 0], [1, -1]], order=0.8, E=[[1, 3], [0, 0]])
        >>> pair.series_coefficients(2)[1]
        array([[-0.25, -0.75],
               [-0.25, -0.75]])
        """
        return self._dynamics.series_coefficients(tuple(as_count(k, "a count") for k in counts))
