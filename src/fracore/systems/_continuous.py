"""`StateSpace` and `TransferFunction`, which stand together since each converts to the other.

Their other methods are in `_state_space` and `_transfer`.
"""

from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from fracore._arguments.options import check_choice
from fracore._arrays import Real
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore._models.continuous.explicit import Matrices
from fracore._models.transfer.conversion import transfer_matrix
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.realization import realize
from fracore.systems import _export
from fracore.systems._arguments import SMALLEST_ORDER, NameList
from fracore.systems._feedback import FeedbackSystem
from fracore.systems._incoming import incoming
from fracore.systems._state_space.frequency import StateSpaceFrequency
from fracore.systems._state_space.responses import StateSpaceResponses
from fracore.systems._state_space.transitions import StateSpaceTransitions
from fracore.systems._transfer.algebra import TransferAlgebra
from fracore.systems._transfer.frequency import TransferFrequency
from fracore.systems._transfer.responses import TransferResponses
from fracore.systems._transfer.terms import Terms, as_quotient


class StateSpace(StateSpaceResponses, StateSpaceTransitions, StateSpaceFrequency, FeedbackSystem):
    """The system ``E D^order x = A x + B u``, ``y = C x + D u``.

    Its transfer matrix is ``G(s) = C (E diag(s^order) - A)^-1 B + D``. A system is immutable and
    safe to share between threads. Pickles pass it between processes, and are not for storage.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like, optional
        A 1-D `B` is a column. The default is no inputs.
    C : (p, n) array_like, optional
        A 1-D `C` is a row. The default is the identity.
    D : (p, m) array_like, optional
        The default is zero.
    order : float or (n,) array_like
        One order above 0, or one for each state.
    E : (n, n) array_like, optional
        The default is the identity. It may be singular.
    derivative : {"caputo", "riemann-liouville"}
        Which derivative is meant. The two differ only in their initial conditions.
    states, inputs, outputs : sequence of str, optional
        Names for results and plots. The defaults are ``x[0]``, ``u[0]``, ``y[0]`` and so on.

    Attributes
    ----------
    A, B, C, D, E, order : ndarray
        Read-only. `order` is (n,).
    derivative : str
    nstates, ninputs, noutputs : int

    Raises
    ------
    IrregularPencilError
        If ``det(E diag(s^order) - A)`` is zero for every s.

    Examples
    --------
    >>> cell = fc.StateSpace([[-3, 2], [2, -3]], [[1], [0]], [[1, 1]], order=0.7)
    >>> cell
    <StateSpace: 2 states, 1 input, 1 output, order 0.7>
    >>> cell.step_response([0, 1, 100]).outputs.round(4)
    array([0.    , 0.6004, 0.9863])
    """

    derivative: str
    _dynamics: ContinuousDynamics

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        order: ArrayLike,
        E: ArrayLike | None = None,
        derivative: str = "caputo",
        states: NameList = None,
        inputs: NameList = None,
        outputs: NameList = None,
    ) -> None:
        super().__init__(
            A, B, C, D, order=order, E=E, states=states, inputs=inputs, outputs=outputs
        )
        check_choice(derivative, "derivative", ("caputo", "riemann-liouville"))
        caputo = derivative == "caputo"
        dynamics = ContinuousDynamics(self.E, self.A, self.B, order=self.order, caputo=caputo)
        vars(self).update(derivative=derivative, _dynamics=dynamics)

    @staticmethod
    def from_system(other: object, *, order: ArrayLike = 1.0) -> "StateSpace":
        """Return a continuous system of python-control or `scipy.signal`, with its names.

        Parameters
        ----------
        other : object
            State equations, a transfer function or matrix, or zeros, poles and a gain.
        order : float or (n,) array_like
            The order to give the states. One order α turns G(s) into ``G(s^α)``.

        Returns
        -------
        StateSpace

        Examples
        --------
        >>> from scipy import signal
        >>> print(fc.StateSpace.from_system(signal.lti([2], [1, 3]), order=0.5).transfer_function())
        2 / (s^0.5 + 3)
        """
        matrices, dt, E, states, inputs, outputs = incoming(other)
        if dt:
            raise ValueError(
                f"this system is discrete, with dt={dt:g}; use DiscreteStateSpace.from_system"
            )
        return StateSpace(
            *matrices, order=order, E=E, states=states, inputs=inputs, outputs=outputs
        )

    def _outgoing(self) -> _export.Outgoing:
        _export.check_order_one(self._dynamic_orders())
        problem = f"an output that needs a derivative of the input; {_export.REMEDY}"
        form = _export.without_E(self.E, Matrices(self.A, self.B, self.C, self.D), problem)
        return _export.Outgoing(form, names=self._names)

    def _details(self) -> list[str]:
        flags = {
            "singular E": self._dynamics.singular,
            "Riemann-Liouville": self.derivative != "caputo",
        }
        return [text for text, holds in flags.items() if holds]

    def _like(self, A: Real, B: Real, **shared: Any) -> "StateSpace":
        return StateSpace(A[0], B[0], derivative=self.derivative, **shared)

    def transfer_function(self) -> "TransferFunction | list[list[TransferFunction]]":
        """Return ``G(s) = C (E diag(s^order) - A)^-1 B + D`` as quotients of sums of powers of s.

        The determinants are worked out exactly, so each coefficient is right to its last digit. One
        that rounding of the entries could account for is zero. States that zeros in the matrices
        cut off from a channel are left out of it; other common roots stay.

        Returns
        -------
        TransferFunction or list
            p lists of m of them, unless there is one input and one output.

        Examples
        --------
        >>> system = fc.StateSpace([[-3, 2], [2, -3]], [1, 0], [1, 1], order=[0.7, 0.5])
        >>> print(system.transfer_function())
        (s^0.5 + 5) / (s^1.2 + 3 s^0.7 + 3 s^0.5 + 5)
        """
        self._need_inputs("a transfer function")
        quotients = transfer_matrix(self.E, self.A, self.B, self.C, self.D, self.order)
        rows = [[from_expression(Expression(*entry)) for entry in row] for row in quotients]
        return rows[0][0] if self.D.shape == (1, 1) else rows


class TransferFunction(TransferAlgebra, TransferFrequency, TransferResponses):
    """The quotient ``G(s) = Σ b_k s^q_k / Σ a_k s^p_k``, with any real powers.

    It is most easily written with ``fc.s``, the function ``G(s) = s``. The operators ``+ - * /``
    take numbers and transfer functions. ``**`` takes a whole exponent, or any for a single term.
    Powers that differ only by rounding are one power, and coefficients that cancel up to rounding
    are zero. A factor that stands whole both above and below the line cancels; common roots are
    not looked for. ``str(G)`` is the formula, and notebooks show it in LaTeX. It is immutable.

    Parameters
    ----------
    numerator, denominator : mapping or float
        Each is ``{power: coefficient}``, or a constant.

    Attributes
    ----------
    numerator, denominator : dict
        New mappings, multiplied out, the highest power first. The lowest power of the two is 0.

    Examples
    --------
    >>> G = 1 / (14994 * fc.s**1.31 + 6009.5 * fc.s**0.97 + 1.69)
    >>> G
    <TransferFunction: 1 / (14994 s^1.31 + 6009.5 s^0.97 + 1.69)>
    >>> print(fc.TransferFunction({0.5: 2}, {1: 1, 0: 3}) + 1)
    (s + 2 s^0.5 + 3) / (s + 3)
    """

    def __init__(self, numerator: Terms, denominator: Terms = 1.0) -> None:
        vars(self)["_expression"] = Expression(as_quotient(numerator, denominator))

    def _like(self, expression: Expression) -> "TransferFunction":
        return from_expression(expression)

    @cached_property
    def _system(self) -> StateSpace:
        realization = realize(self._quotient, self._expression.summands)
        smallest = realization.order.min(initial=1.0)
        if smallest < SMALLEST_ORDER:
            raise ValueError(
                f"two powers of s differ by only {smallest:.0e}: too much for rounding, "
                f"and less than the least order, {SMALLEST_ORDER:g}. Make them equal."
            )
        B, C = realization.b[:, None], realization.c[None]
        return StateSpace(
            realization.A, B, C, realization.d, order=realization.order, E=realization.E
        )

    def state_space(self) -> StateSpace:
        """Return state equations with this transfer function, and with its poles and no others.

        Whole powers give order 1, and multiples of one power give that order unless it takes more
        than twice the states. Otherwise the orders are the gaps between the powers. E is the
        identity unless the function is improper.

        Returns
        -------
        StateSpace

        Examples
        --------
        >>> (1 / (fc.s**1.31 + 2 * fc.s**0.97 + 3)).state_space()
        <StateSpace: 2 states, 1 input, 1 output, orders 0.97 and 0.34>
        """
        return self._system


def from_expression(expression: Expression) -> TransferFunction:
    """Return the transfer function that holds an expression."""
    function = object.__new__(TransferFunction)
    vars(function)["_expression"] = expression
    return function


s = TransferFunction({1: 1})
