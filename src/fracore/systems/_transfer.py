"""Transfer functions with any real powers of s."""

import numbers
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Complex, Real, as_points, as_scalar
from fracore._errors import warn_dirac
from fracore._models.dynamics import Readout
from fracore._models.transfer import values
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.margins import margins
from fracore._models.transfer.realization import realize
from fracore._models.transfer.roots import checked_roots
from fracore._models.transfer.sums import PowerSum, as_float, tidy
from fracore._numerics.angles import power_sum_angle
from fracore.systems._arguments import SMALLEST_ORDER, Names, as_elapsed, as_frequencies
from fracore.systems._continuous import StateSpace
from fracore.systems._export import Exportable, Outgoing, Polynomials, polynomial
from fracore.systems._formulas import formula
from fracore.systems._results import FrequencyResponse, TimeResponse
from fracore.systems._simulator import Simulator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Terms = Mapping[float, float] | float

_INTEGRATOR = Quotient(Decimal(1), -1.0)


class Margins(NamedTuple):
    """The result of `TransferFunction.margins`."""

    gain_margin: float
    phase_margin: float
    phase_crossover: float
    gain_crossover: float


def _as_sum(terms: object, name: str) -> PowerSum:
    if isinstance(terms, numbers.Real):
        terms = {0.0: terms}
    if not isinstance(terms, Mapping):
        raise TypeError(
            f"the {name} must be a number or a {{power: coefficient}} mapping, such as "
            f"{{1.5: 2, 0: 1}} for 2 s^1.5 + 1; got {type(terms).__name__}"
        )
    return PowerSum.of(
        (
            as_scalar(power, f"a power of the {name}"),
            Decimal.from_float(as_scalar(coefficient, f"a coefficient of the {name}")),
        )
        for power, coefficient in terms.items()
    )


def _as_mapping(terms: PowerSum) -> dict[float, float]:
    return {power: as_float(value) for power, value in reversed(terms.terms)}


def from_expression(expression: Expression) -> "TransferFunction":
    """Wrap an expression."""
    function = object.__new__(TransferFunction)
    vars(function)["_expression"] = expression
    return function


def from_quotient(quotient: Quotient, summands: tuple[Quotient, ...] = ()) -> "TransferFunction":
    """Wrap a quotient, which may also be known as a sum of simpler ones."""
    return from_expression(Expression(quotient, summands))


def as_function(value: object) -> "TransferFunction | None":
    """Return a number as a transfer function, and None for what arithmetic does not take."""
    if isinstance(value, TransferFunction):
        return value
    if isinstance(value, numbers.Number) or (isinstance(value, np.ndarray) and not value.ndim):
        number = as_scalar(np.asarray(value), "a number in a transfer function")
        return from_quotient(Quotient(Decimal.from_float(number)))
    return None


class TransferFunction(Exportable):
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

    _expression: Expression
    # NumPy's numbers then leave their arithmetic with this class to it.
    __array_ufunc__ = None

    def __init__(self, numerator: Terms, denominator: Terms = 1.0) -> None:
        above, below = _as_sum(numerator, "numerator"), _as_sum(denominator, "denominator")
        if not below:
            raise ValueError("the denominator must not be zero")
        vars(self)["_expression"] = Expression(Quotient.of([above], [below]))

    @property
    def _quotient(self) -> Quotient:
        return self._expression.quotient

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a TransferFunction is immutable; build a new one instead")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    @property
    def numerator(self) -> dict[float, float]:
        """``{power: coefficient}`` above the line; empty for the zero function."""
        return _as_mapping(self._quotient.numerator)

    @property
    def denominator(self) -> dict[float, float]:
        """``{power: coefficient}`` below the line."""
        return _as_mapping(self._quotient.denominator)

    def _outgoing(self) -> Outgoing:
        return Outgoing(Polynomials(polynomial(self.numerator), polynomial(self.denominator)))

    def __str__(self) -> str:
        return formula(self._quotient)

    def __repr__(self) -> str:
        return f"<TransferFunction: {self}>"

    def _repr_latex_(self) -> str:
        return f"$${formula(self._quotient, latex=True)}$$"

    def __pos__(self) -> "TransferFunction":
        return self

    def __neg__(self) -> "TransferFunction":
        return self * -1

    def __add__(self, other: "TransferFunction | float") -> "TransferFunction":
        if (given := as_function(other)) is None:
            return NotImplemented
        return from_expression(self._expression + given._expression)

    def __sub__(self, other: "TransferFunction | float") -> "TransferFunction":
        return NotImplemented if (given := as_function(other)) is None else self + -given

    def __mul__(self, other: "TransferFunction | float") -> "TransferFunction":
        if (given := as_function(other)) is None:
            return NotImplemented
        return from_expression(self._expression * given._expression)

    def __truediv__(self, other: "TransferFunction | float") -> "TransferFunction":
        return NotImplemented if (given := as_function(other)) is None else self * given**-1

    def __pow__(self, exponent: float) -> "TransferFunction":
        return from_quotient(self._quotient ** as_scalar(exponent, "the exponent"))

    def __radd__(self, other: float) -> "TransferFunction":
        return self.__add__(other)

    def __rsub__(self, other: float) -> "TransferFunction":
        return (-self).__add__(other)

    def __rmul__(self, other: float) -> "TransferFunction":
        return self.__mul__(other)

    def __rtruediv__(self, other: float) -> "TransferFunction":
        return (self**-1).__mul__(other)

    def feedback(self, other: "TransferFunction | float" = 1, sign: int = -1) -> "TransferFunction":
        """Return the closed loop ``G / (1 - sign G H)``.

        An unstable factor that cancels in ``C * P`` is gone from ``(C * P).feedback()``. The loop
        is internally stable only if ``P.feedback(C)`` and ``C.feedback(P)`` are stable too.

        Parameters
        ----------
        other : TransferFunction or float
            H, in the path back from the output.
        sign : {-1, 1}
            The default is negative feedback.

        Returns
        -------
        TransferFunction

        Examples
        --------
        >>> print((4 / fc.s**1.5).feedback())
        4 / (s^1.5 + 4)
        """
        if (back := as_function(other)) is None:
            raise TypeError(
                f"other must be a TransferFunction or a number, got {type(other).__name__}"
            )
        if as_scalar(sign, "sign") not in (-1, 1):
            raise ValueError(f"sign must be -1 or 1, got {sign}")
        difference = 1 - sign * self * back
        if not difference._quotient.gain:
            raise ValueError("this loop has no solution: 1 - sign G H is zero for every s")
        return self / difference

    @cached_property
    def _system(self) -> StateSpace:
        found = realize(self._quotient, self._expression.summands)
        if found.order.min(initial=1.0) < SMALLEST_ORDER:
            raise ValueError(
                f"two powers of s differ by only {found.order.min():.0e}: too much for rounding, "
                f"and less than the least order, {SMALLEST_ORDER:g}. Make them equal."
            )
        B, C = found.b[:, None], found.c[None]
        return StateSpace(found.A, B, C, found.d, order=found.order, E=found.E)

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
        names = Names((), ("u[0]",), ("y[0]",))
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

    def _poles(self, *, checked: bool) -> Complex:
        below = self._quotient.below
        roots = {
            factor: from_quotient(Quotient.of([], [factor]))._system.poles()
            for factor in set(below)
        }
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
            {tidy(power / unit): value for power, value in terms.items()}
            for terms in (self.numerator, self.denominator)
        )
        return power_sum_angle(above, below, interval, ("the numerator", "the denominator"))

    def _times(self, t: ArrayLike | None) -> Real:
        if t is not None:
            return as_elapsed(t)
        return self._expression.default_times(self._system._dynamics.poles.locations)

    def _by_state_equations(self, readout: Readout, times: Real, *, step: bool) -> Real:
        dynamics = self._system._dynamics
        return (dynamics.step_response if step else dynamics.impulse_response)(readout, times)

    def _solve(self, readout: Readout, times: Real, *, step: bool) -> Real:
        """Return the (1, 1, N) step or impulse response, or the states that go with it."""
        if readout is None:
            return self._by_state_equations(None, times, step=step)
        # The series of the state equations would take a term for each multiple of a small gap.
        transform = self._quotient * _INTEGRATOR if step else self._quotient
        start, dirac = values.value_at_start(transform)
        if dirac:
            warn_dirac()
        out = np.full((1, 1, len(times)), start)
        later = slice(int(times.searchsorted(0.0, "right")), None)
        if times[later].size:
            rest = self._expression.without_derivatives()
            proper = self if rest is self._expression else from_expression(rest)
            readout = proper._system.C, proper._system.D
            out[:, :, later] = proper._by_state_equations(readout, times[later], step=step)
        return out

    def _response(self, title: str, t: ArrayLike | None, *, step: bool) -> TimeResponse:
        times = self._times(t)
        u = np.broadcast_to(float(step), (1, 1, len(times)))
        return self._system._respond(title, partial(self._solve, step=step), times, u)

    def step_response(self, t: ArrayLike | None = None) -> TimeResponse:
        """Return the response from rest to a unit step, as `StateSpace.step_response` does.

        Parameters
        ----------
        t : (N,) array_like, optional
            Increasing times, counted from the step at 0. The default shows the transient.

        Examples
        --------
        >>> (1 / (fc.s**0.5 + 1)).step_response([0, 1, 100]).outputs.round(4)
        array([0.    , 0.5724, 0.9439])
        """
        return self._response("Step response", t, step=True)

    def impulse_response(self, t: ArrayLike | None = None) -> TimeResponse:
        """Return the inverse Laplace transform, as `StateSpace.impulse_response` does.

        Parameters
        ----------
        t : (N,) array_like, optional
            Increasing times, counted from the impulse at 0. The default shows the transient.

        Examples
        --------
        >>> (1 / fc.s**2).impulse_response([0, 3]).outputs.round(12)
        array([0., 3.])
        """
        return self._response("Impulse response", t, step=False)

    def initial_response(self, t: ArrayLike | None, x0: ArrayLike) -> TimeResponse:
        """Return the free response, as `StateSpace.initial_response` does.

        Parameters
        ----------
        t : (N,) array_like or None
            Increasing times, counted from the start at 0. None shows the transient.
        x0 : array_like
            The initial state of `state_space`.

        Examples
        --------
        >>> (1 / (fc.s + 1)).initial_response([0, 1], [2]).outputs.round(4)
        array([2.    , 0.7358])
        """
        return self._system.initial_response(self._times(t), x0)

    def forced_response(
        self, t: ArrayLike, u: ArrayLike = 0, x0: ArrayLike = 0, *, hold: str = "linear"
    ) -> TimeResponse:
        """Return the response to a sampled input, as `StateSpace.forced_response` does.

        Parameters
        ----------
        t : (N,) array_like
            Times, even or not. A repeated time marks a jump of the input.
        u : float or (N,) array_like
        x0 : array_like
            The initial state of `state_space`. The default is rest.
        hold : {"linear", "zero"}
            Whether the input runs straight from sample to sample, or keeps each until the next.

        Examples
        --------
        >>> G = 1 / (fc.s**2 + fc.s**1.5 + 1)
        >>> G.forced_response([0, 1, 2, 5], [8, 0, 0, 0], hold="zero").outputs[2:].round(6)
        array([ 4.425462, -0.455641])
        """
        return self._system.forced_response(t, u, x0, hold=hold)

    def simulator(self, dt: float, *, x0: ArrayLike = 0, hold: str = "linear") -> Simulator:
        """Return a simulator that takes the input in pieces, as `StateSpace.simulator` does.

        Parameters
        ----------
        dt : float
            The time step.
        x0, hold
            As in `forced_response`.

        Examples
        --------
        >>> (1 / (fc.s**0.5 + 1)).simulator(0.5).advance([1, 1, 1]).round(4)
        array([0.    , 0.4768, 0.5724])
        """
        return self._system.simulator(dt, x0=x0, hold=hold)


s = TransferFunction({1: 1})
