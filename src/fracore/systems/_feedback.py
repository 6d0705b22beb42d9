"""New systems from old: closed loops and changes of coordinates."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.matrices import with_shape
from fracore._arrays import Real
from fracore._models import feedback
from fracore.systems._arguments import as_state_matrix
from fracore.systems._export import Exportable
from fracore.systems._one_variable import OneVariableSystem


def _as_gain(value: ArrayLike, name: str, shape: tuple[int, int], *, signal: str) -> Real:
    """Read a gain from the states or the outputs to the inputs. It may share memory."""
    layout = f", a row for each input and a column for each {signal}"
    return with_shape(as_real(value, name), name, shape, layout=layout)


def _new_orders(P: Real, order: Real) -> Real:
    """Return the order of each state of P x."""
    lowest = np.where(P != 0, order, np.inf).min(axis=1, initial=np.inf)
    highest = np.where(P != 0, order, -np.inf).max(axis=1, initial=-np.inf)
    is_mixed = lowest < highest
    if is_mixed.any():
        row = int(np.argmax(is_mixed))
        raise ValueError(
            f"P must not mix states of different orders, but its row {row} combines orders "
            f"{float(lowest[row])} and {float(highest[row])}"
        )
    return np.asarray(highest)


def new_names(P: Real, names: tuple[str, ...]) -> list[str]:
    """Name the states of P x. One that is only moved keeps its name."""
    numbered = [f"z[{k}]" for k in range(len(P))]
    chosen = numbered.copy()
    for k, row in enumerate(P):
        is_unit_vector = np.count_nonzero(row) == 1 and row.max() == 1
        if is_unit_vector:
            chosen[k] = names[row.argmax()]
    # A name that is kept may itself be one such as z[0].
    are_distinct = len(set(chosen)) == len(chosen)
    return chosen if are_distinct else numbered


class Term(NamedTuple):
    """A matrix of the states, with the name and the delay that it was given."""

    name: str
    delay: float
    matrix: Real


class FeedbackSystem(OneVariableSystem, Exportable):
    """A system that can be put in a loop, or written in other coordinates."""

    def _terms(self) -> list[Term]:
        """Return A and the matrices of the delayed states, as they were given."""
        return [Term("A", 0.0, self.A)]

    def _delay_matrices(self) -> tuple[Real, Real]:
        """Return the matrices of `_terms` as (k, n, n), and those of the inputs as (l, n, m)."""
        return np.array([term.matrix for term in self._terms()]), self._dynamics.B

    @abstractmethod
    def _like(self, A: Real, B: Real, **shared: Any) -> Any:
        """Return a system of this kind.

        A and B are shaped as in `_delay_matrices`. `shared` has C, D, E, order and the names.
        """

    def _with(self, A: Real, B: Real, C: Real, D: Real, **changes: Any) -> Self:
        """Return this system with other matrices. E, order and the names stay unless changed."""
        shared = {"E": self.E, "order": self.order, **vars(self._names), **changes}
        system: Self = self._like(A, B, C=C, D=D, **shared)
        return system

    def _closed_loop(self, gain: Real, *, output: bool) -> Self:
        A, B = self._delay_matrices()
        return self._with(*feedback.close(A, B, self.C, self.D, gain, output=output))

    def state_feedback(self, K: ArrayLike) -> Self:
        """Return the system from v to y under the feedback ``u = v - K x``.

        An entry that cancels to within rounding is exactly zero. In discrete time the law holds
        before k = 0 too, so each input delay adds to a state delay.

        Parameters
        ----------
        K : (m, n) array_like
            The gain; (n,) for one input.

        Returns
        -------
        system
            Of the same kind, with ``A - B K`` and ``C - D K``. All else is kept.

        Raises
        ------
        IrregularPencilError
            If E is singular and the closed loop has no unique solution.

        Examples
        --------
        >>> fc.StateSpace(1, 2, order=0.5).state_feedback(0.75).A
        array([[-0.5]])
        >>> fc.DiscreteStateSpace(0.3, 0.1, order=0.5).state_feedback(3).A
        array([[0.]])
        """
        self._need_inputs("state feedback")
        gain = _as_gain(K, "K", (self.ninputs, self.nstates), signal="state")
        return self._closed_loop(gain, output=False)

    def output_feedback(self, F: ArrayLike) -> Self:
        """Return the system from v to y under the feedback ``u = v - F y``.

        Its transfer matrix is ``G (I + F G)^-1``. An entry that cancels to within rounding is
        exactly zero. In discrete time the law holds before k = 0 too.

        Parameters
        ----------
        F : (m, p) array_like
            The gain; 1-D for one input or one output.

        Returns
        -------
        system
            Of the same kind, with ``A - B M F C``, ``B M``, ``C - D M F C`` and ``D M``, where
            ``M = (I + F D)^-1``. All else is kept.

        Raises
        ------
        ValueError
            If ``I + F D`` is singular.
        IrregularPencilError
            If E is singular and the closed loop has no unique solution.

        Examples
        --------
        >>> fc.StateSpace(-1, 1, 2, order=0.5).output_feedback(3).A
        array([[-7.]])
        """
        self._need_inputs("output feedback")
        gain = _as_gain(F, "F", (self.ninputs, self.noutputs), signal="output")
        return self._closed_loop(gain, output=True)

    def transform(self, P: ArrayLike) -> Self:
        """Return the same system with the state ``z = P x``.

        An entry that cancels to within rounding is exactly zero. A state that is only moved
        keeps its name, and the others are called ``z[0]``, ``z[1]`` and so on.

        Parameters
        ----------
        P : (n, n) array_like
            Nonsingular. Each row may combine only states of one order, which the new state has.

        Returns
        -------
        system
            Of the same kind, with ``P E P^-1``, ``P A P^-1``, ``P B`` and ``C P^-1``, and likewise
            for the matrices of delays.

        Raises
        ------
        ValueError
            If P is singular, or mixes states of different orders.

        Warns
        -----
        AccuracyWarning
            If P is so nearly singular that the new system may be off by more than 1e-8.

        Examples
        --------
        >>> system = fc.StateSpace([[-3, 2], [2, -3]], [1, 0], order=0.7)
        >>> system.transform([[1, 1], [1, -1]]).A
        array([[-1.,  0.],
               [ 0., -5.]])
        """
        change = as_state_matrix(P, "P", self.nstates)
        order = _new_orders(change, self.order)
        states = new_names(change, self._names.states)
        A, B = self._delay_matrices()
        E, A, B, C = feedback.change_coordinates(change, self.E, A, B, self.C)
        return self._with(A, B, C, self.D, E=E, order=order, states=states)
