"""Two-dimensional systems in the form of Roesser."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_numbers, as_real, check_finite, common_shape
from fracore._arguments.memory import check_memory
from fracore._arguments.scalars import as_count
from fracore._arguments.vectors import as_times, check_from_start
from fracore._arrays import Real
from fracore._models.roesser.axis import Grid
from fracore._models.roesser.dynamics import RoesserDynamics
from fracore._models.roesser.source import Source
from fracore.systems._arguments import LARGEST_ORDER, SMALLEST_ORDER, NameList, as_state_matrix
from fracore.systems._discrete_results import CayleyHamilton
from fracore.systems._linear import LinearSystem
from fracore.systems._roesser_arguments import Data, Edge, input_sources
from fracore.systems._roesser_functions import TimeAxis
from fracore.systems._roesser_results import SeriesCoefficients, SurfaceResponse


def _as_pair(order: ArrayLike, horizontal: int, n: int) -> Real:
    """Read the two orders, from one number, a pair, or the order of each state."""
    given = as_real(order, "order")
    if given.shape in ((), (1,), (2,)):
        pair = np.full(2, given)
        # A direction may have no states, and then nothing else would check its order.
        if not SMALLEST_ORDER <= pair.min() <= pair.max() <= LARGEST_ORDER:
            raise ValueError(
                f"order must be above 0, within the limits {SMALLEST_ORDER:g} and {LARGEST_ORDER}, "
                f"got {pair.tolist()}"
            )
        return pair
    if given.shape == (n,):
        pair = given[[0, -1]]
        if np.array_equal(given, np.repeat(pair, [horizontal, n - horizontal])):
            return pair
    raise ValueError(
        "order must be a pair: the order of the horizontal states and that of the vertical "
        f"states; got {given.tolist()}"
    )


class Roesser(LinearSystem):
    """The model ``E [D1^α1 xh; D2^α2 xv] = A x + B u``, ``y = C x + D u``, with ``x = [xh; xv]``.

    Every signal is a function of two variables. D1 and D2 are Caputo's partial derivatives in t1
    and t2. A model is immutable and safe to share between threads.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like, optional
        A 1-D `B` is a column. The default is no inputs.
    C : (p, n) array_like, optional
        A 1-D `C` is a row. The default is the identity.
    D : (p, m) array_like, optional
        The default is zero.
    horizontal : int
        n1, the number of states in xh. They come first; the other n2 are xv.
    order : (float, float)
        α1 and α2, both above 0. One number stands for both.
    E : (n, n) array_like, optional
        The default is the identity. It may be singular.
    states, inputs, outputs : sequence of str, optional
        Names for results and plots. The defaults are ``x[0]``, ``u[0]``, ``y[0]`` and so on.

    Attributes
    ----------
    A, B, C, D, E, order : ndarray
        Read-only. `order` is (n,), as for every system: α1 n1 times, then α2.
    horizontal, nstates, ninputs, noutputs : int

    Raises
    ------
    IrregularPencilError
        If ``det(E diag(p^α1 I, s^α2 I) - A)`` is zero for every p and s.

    Examples
    --------
    >>> model = fc.Roesser([[-0.9, 0.7], [0, -0.3]], [1, 1], horizontal=1, order=(0.7, 0.9))
    >>> model
    <Roesser: 2 states, 1 input, 2 outputs, orders 0.7 and 0.9, 1 horizontal>
    """

    horizontal: int
    _dynamics: RoesserDynamics

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        horizontal: int,
        order: ArrayLike,
        E: ArrayLike | None = None,
        states: NameList = None,
        inputs: NameList = None,
        outputs: NameList = None,
    ) -> None:
        n = len(as_state_matrix(A, "A"))
        horizontal = as_count(horizontal, "horizontal")
        if n == 0:
            raise ValueError("a Roesser model needs at least one state")
        if horizontal > n:
            raise ValueError(f"horizontal must be from 0 to the {n} states of A, got {horizontal}")
        pair = _as_pair(order, horizontal, n)
        orders = np.repeat(pair, [horizontal, n - horizontal])
        super().__init__(
            A, B, C, D, order=orders, E=E, states=states, inputs=inputs, outputs=outputs
        )
        dynamics = RoesserDynamics(
            self.E, self.A, self.B, horizontal=horizontal, orders=tuple(pair.tolist())
        )
        vars(self).update(horizontal=horizontal, _dynamics=dynamics)

    def _details(self) -> list[str]:
        details = [f"{self.horizontal} horizontal"]
        if self._dynamics.is_descriptor:
            details.append("descriptor")
        return details

    def _respond(
        self, title: str, time: Grid, *, solve: "partial[Real]", inputs: Real
    ) -> SurfaceResponse:
        """Solve for the outputs now, and leave the states until they are read."""
        return SurfaceResponse(
            title,
            names=self._names,
            time=time,
            outputs=solve((self.C, self.D), time),
            states=partial(solve, None, time),
            inputs=inputs,
        )

    def step_response(self, t1: ArrayLike, t2: ArrayLike) -> SurfaceResponse:
        """Return the response from zero boundary values to a unit step on each input.

        Parameters
        ----------
        t1, t2 : (N1,) and (N2,) array_like
            Increasing times, counted from the step at (0, 0). They need not start there, and
            their spacing does not affect the accuracy.

        Returns
        -------
        SurfaceResponse
            With `outputs` of shape (p, m, N1, N2), or (N1, N2) for one input and one output.

        Raises
        ------
        ValueError
            If the index of the model is infinite.
        AccuracyError
            If the estimated error is above 1e-3. Above 1e-9 there is an `AccuracyWarning`.

        Examples
        --------
        >>> model = fc.Roesser([[-0.9, 0.7], [0, -0.3]], [1, 1], horizontal=1, order=(0.7, 0.9))
        >>> model.step_response(2, 1).outputs.ravel().round(9)
        array([1.27394744, 0.88051574])
        """
        self._need_inputs("a step response")
        grid = np.array(as_times(t1, "t1")), np.array(as_times(t2, "t2"))
        for name, t in zip(("t1", "t2"), grid, strict=True):
            check_from_start(t, name, start="step")
        cases = [[Source(k, np.ones((1, 1)))] for k in range(self.ninputs)]
        solve = partial(self._dynamics.responses, start=(0.0, 0.0), cases=cases)
        inputs = np.eye(self.ninputs)[:, :, None, None]
        return self._respond("Step response", grid, solve=solve, inputs=inputs)

    def forced_response(
        self,
        t1: ArrayLike,
        t2: ArrayLike,
        u: Data = 0,
        *,
        horizontal_boundary: Data = 0,
        vertical_boundary: Data = 0,
    ) -> SurfaceResponse:
        """Return the response to an input and to boundary values, from ``(t1[0], t2[0])`` on.

        Samples are joined by straight lines along each axis, and the result is exact for those
        data. A function is sampled as finely as it needs, whatever the grid is.

        Parameters
        ----------
        t1, t2 : (N1,) and (N2,) array_like
            Increasing times. Steps may be uneven, and a repeated time marks a jump of samples.
        u : array_like or callable
            A number, (m,) constants, (m, N1, N2) samples, or a function ``u(t1, t2)`` that returns
            a number or m of them. With one input the samples may be (N1, N2).
        horizontal_boundary : array_like or callable
            xh on the edge ``t1 = t1[0]``: a number, (n1,) constants, (n1, N2) samples, or a
            function of t2. For an order above 1, a further first axis holds the derivatives in
            t1, from the 0th on. Those left out are zero.
        vertical_boundary : array_like or callable
            Likewise xv on the edge ``t2 = t2[0]``, along t1.

        Returns
        -------
        SurfaceResponse
            With `outputs` of shape (p, N1, N2), or (N1, N2) for one output and at most one input.

        Raises
        ------
        ValueError
            If the index of the model is infinite, or if it would differentiate samples.
        AccuracyError
            If the estimated error is above 1e-3. Above 1e-9 there is an `AccuracyWarning`.

        Examples
        --------
        ``J0(2 sqrt(t1 t2))`` solves this model:

        >>> model = fc.Roesser([[0, -1], [1, 0]], C=[1, 0], horizontal=1, order=1)
        >>> model.forced_response([0, 1], [0, 1, 25], horizontal_boundary=1).outputs.round(6)
        array([[ 1.      ,  1.      ,  1.      ],
               [ 1.      ,  0.223891, -0.245936]])
        """
        time = np.array(as_times(t1, "t1")), np.array(as_times(t2, "t2"))
        check_memory(float(self.noutputs + 1) * len(time[0]) * len(time[1]), "the response")
        axes = TimeAxis(time[0]), TimeAxis(time[1])
        sources = input_sources(u, self.ninputs, axes)
        planes = np.broadcast_arrays(*(source.values for source in sources))
        inputs = np.array(planes) if sources else np.zeros((0, 1, 1))
        # The channels of the data are the inputs, and then a boundary value for each state.
        state_channels = range(self.ninputs, self.ninputs + self.nstates)
        channels = state_channels[: self.horizontal], state_channels[self.horizontal :]
        for k, boundary in enumerate((horizontal_boundary, vertical_boundary)):
            edge = Edge(k, order=self._dynamics.orders[k], channels=channels[k], along=axes[1 - k])
            sources += edge.sources(boundary)
        solve = partial(self._dynamics.forced_response, sources=sources)
        return self._respond("Forced response", time, solve=solve, inputs=inputs)

    def __call__(self, p: ArrayLike, s: ArrayLike) -> Any:
        """Evaluate ``C (E diag(p^α1 I, s^α2 I) - A)^-1 B + D``, with principal powers.

        Parameters
        ----------
        p, s : array_like
            The Laplace variables of t1 and of t2. They broadcast against each other.

        Returns
        -------
        complex or ndarray
            (outputs, inputs) followed by the shape of the points; without those two axes for one
            input and one output. The value at a pole is inf.

        Examples
        --------
        >>> model = fc.Roesser([[-1, 1], [0, -1]], [0, 1], [1, 0], horizontal=1, order=(0.5, 1))
        >>> complex(model(9, 1))
        (0.125+0j)
        """
        first, second = as_numbers(p, "p"), as_numbers(s, "s")
        check_finite(first, "p")
        check_finite(second, "s")
        shape = common_shape(p=first, s=second)
        check_memory(16.0 * math.prod(shape), "the points")
        points = np.array(np.broadcast_arrays(first, second), complex).reshape(2, -1)
        values = self._dynamics.transfer(self.C, self.D, points)
        return self._squeezed(values.reshape(self.D.shape + shape))

    def series_coefficients(self, count1: int, count2: int) -> SeriesCoefficients:
        """Return the transition matrices T_ij.

        If E is the identity, ``T_00 = I`` and ``T_ij = T_10 T_(i-1)j + T_01 T_i(j-1)``, where
        T_10 keeps the horizontal rows of A and T_01 the vertical ones. For any other E they are
        those of ``(E diag(p^α1 I, s^α2 I) - A)^-1 = Σ T_ij p^(-(i+1) α1) s^(-(j+1) α2)``, which
        start at negative indices. The two are different matrices.

        Parameters
        ----------
        count1, count2 : int
            The numbers of values of i and of j.

        Returns
        -------
        SeriesCoefficients
            With `values`, (count1, count2, n, n), and `start`, the (i, j) of the first.

        Raises
        ------
        ValueError
            If the index of the model is infinite, so that there is no first i or no first j.

        Examples
        --------
        >>> series = fc.Roesser([[1, 2], [3, 4]], horizontal=1, order=0.5).series_coefficients(2, 2)
        >>> series.start, series.values[1, 1]
        ((0, 0), array([[6., 8.],
               [3., 6.]]))
        """
        counts = as_count(count1, "count1"), as_count(count2, "count2")
        return SeriesCoefficients(*self._dynamics.series_coefficients(counts))

    def characteristic_polynomial(self) -> Real:
        """Return the coefficients of ``det(E diag(z1 I, z2 I) - A)``, the highest powers first.

        z1 stands for p^α1 and z2 for s^α2. Each coefficient is exact but for its final rounding.
        The limit is 30 states.

        Returns
        -------
        ndarray
            (n1 + 1, n2 + 1). Entry [k, l] multiplies ``z1^(n1 - k) z2^(n2 - l)``, so [0, 0] is
            det E.

        Examples
        --------
        >>> fc.Roesser([[1, 2], [3, 4]], horizontal=1, order=0.5).characteristic_polynomial()
        array([[ 1., -4.],
               [-1., -2.]])
        """
        return self._dynamics.characteristic_polynomial()

    def cayley_hamilton(self) -> CayleyHamilton:
        """Return the characteristic polynomial ``Σ a_kl z1^k z2^l``, for which ``Σ a_kl T_kl = 0``.

        The identity also holds with every index of T raised by the same (m1, m2).

        Returns
        -------
        CayleyHamilton
            With `coefficients` as `characteristic_polynomial` gives them, and the largest relative
            `residual` for m1 and m2 up to 1.

        Raises
        ------
        ValueError
            If the index of the model is infinite.

        Examples
        --------
        >>> fc.Roesser([[1, 2], [3, 4]], horizontal=1, order=0.5).cayley_hamilton().residual
        0.0
        """
        return CayleyHamilton(*self._dynamics.cayley_hamilton())
