"""Two-dimensional systems in the form of Roesser."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import (
    Complex,
    Real,
    as_count,
    as_numbers,
    as_real,
    as_times,
    check_finite,
    check_memory,
    common_shape,
)
from fracore._errors import DivergenceError
from fracore._models.roesser import reduction, transfer
from fracore._models.roesser.realization import Model
from fracore._models.roesser.response import Grid, Source, Start, respond
from fracore._models.roesser.sweep import Sweep, sweep
from fracore._numerics.power_series import transition_coefficients
from fracore._resolvent.power_sums import powers_of
from fracore.systems._arguments import LARGEST_ORDER, SMALLEST_ORDER, NameList, as_state_matrix
from fracore.systems._discrete_results import CayleyHamilton
from fracore.systems._linear import LinearSystem
from fracore.systems._roesser_arguments import Clock, Data, boundary_sources, input_sources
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
    _pair: tuple[float, float]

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
        n, horizontal = len(as_state_matrix(A, "A")), as_count(horizontal, "horizontal")
        if n == 0:
            raise ValueError("a Roesser model needs at least one state")
        if horizontal > n:
            raise ValueError(f"horizontal must be from 0 to the {n} states of A, got {horizontal}")
        pair = _as_pair(order, horizontal, n)
        orders = np.repeat(pair, [horizontal, n - horizontal])
        super().__init__(A, B, C, D, orders, E, states, inputs, outputs)
        reduction.check_regular(self.E, self.A, horizontal)
        vars(self).update(horizontal=horizontal, _pair=tuple(pair.tolist()))

    def _details(self) -> list[str]:
        descriptor = not reduction.is_identity(self.E)
        return [f"{self.horizontal} horizontal"] + ["descriptor"] * descriptor

    @cached_property
    def _form(self) -> reduction.Form:
        return reduction.reduce_model(self.E, self.A, self.horizontal)

    def _solve(
        self, times: Grid, start: Start, cases: list[list[Source]], method: Sweep, states: bool
    ) -> Real:
        """Return the outputs or the states for each list of sources, as (p, cases, N1, N2)."""
        C, D = (np.eye(self.nstates), np.zeros(self.B.shape)) if states else (self.C, self.D)
        model = Model(self._form, self._pair, self.A, self.B, C, D)
        shape = len(C), len(cases), len(times[0]), len(times[1])
        check_memory(2.0 * math.prod(shape), "the response")
        out = np.empty(shape)
        for k, sources in enumerate(cases):
            respond(model, times, start, sources, method, out[:, k])
        return out

    def _solve_one(self, times: Grid, sources: list[Source], method: Sweep, states: bool) -> Real:
        return self._solve(times, (times[0][0], times[1][0]), [sources], method, states)[:, 0]

    def _respond(
        self, title: str, time: Grid, solve: "partial[Real]", inputs: Real
    ) -> SurfaceResponse:
        return SurfaceResponse(title, self._names, time, solve(False), partial(solve, True), inputs)

    def _step_response(self, t1: ArrayLike, t2: ArrayLike, method: Sweep) -> SurfaceResponse:
        self._need_inputs("a step response")
        grid = np.array(as_times(t1, "t1")), np.array(as_times(t2, "t2"))
        for name, t in zip(("t1", "t2"), grid, strict=True):
            if t[0] < 0:
                raise ValueError(
                    f"{name} counts from the step at 0 and must not be negative, got {t[0]}"
                )
        cases = [[Source(k, np.ones((1, 1)))] for k in range(self.ninputs)]
        solve, inputs = partial(self._solve, grid, (0.0, 0.0), cases, method), np.eye(self.ninputs)
        return self._respond("Step response", grid, solve, inputs[:, :, None, None])

    def _forced_response(
        self, t1: ArrayLike, t2: ArrayLike, u: Data, boundaries: tuple[Data, Data], method: Sweep
    ) -> SurfaceResponse:
        time = np.array(as_times(t1, "t1")), np.array(as_times(t2, "t2"))
        check_memory(float(self.noutputs + 1) * len(time[0]) * len(time[1]), "the response")
        clocks, m = (Clock(time[0]), Clock(time[1])), self.ninputs
        sources = input_sources(u, m, clocks)
        planes = np.broadcast_arrays(*(source.values for source in sources))
        inputs = np.array(planes) if m else np.zeros((0, 1, 1))
        groups = range(m, m + self.horizontal), range(m + self.horizontal, m + self.nstates)
        for k, boundary in enumerate(boundaries):
            sources += boundary_sources(boundary, k, groups[k], self._pair[k], clocks[1 - k])
        solve = partial(self._solve_one, time, sources, method)
        return self._respond("Forced response", time, solve, inputs)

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
        return self._step_response(t1, t2, sweep)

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
        return self._forced_response(t1, t2, u, (horizontal_boundary, vertical_boundary), sweep)

    def _transfer(self, points: Complex) -> Complex:
        with np.errstate(all="ignore"):
            z = np.hstack([powers_of(points[k], np.array([self._pair[k]])) for k in (0, 1)])
        values = transfer.values_at(self.E, self.A, self.B, self.C, self.horizontal, z)
        return values + self.D[:, :, None]

    def __call__(self, p: ArrayLike, s: ArrayLike) -> Any:  # type: ignore[override]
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
        return self._squeezed(self._transfer(points).reshape(self.D.shape + shape))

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
        if reduction.is_identity(self.E):
            top = np.arange(self.nstates)[:, None] < self.horizontal
            values = transition_coefficients(np.array([self.A * top, self.A * ~top]), counts)
            start = 0, 0
        else:
            values, start = reduction.laurent_coefficients(self._form, counts)
        if not np.isfinite(values).all():
            raise DivergenceError("these coefficients overflow double precision; ask for fewer")
        return SeriesCoefficients(values, start)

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
        return transfer.characteristic_polynomial(self.E, self.A, self.horizontal)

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
        a = self.characteristic_polynomial()
        # Rounding in a singular E leaves traces of powers that the model does not have.
        a[: len(a) - 1 - self._form.degree[0]] = a[:, : a.shape[1] - 1 - self._form.degree[1]] = 0
        i, j = self.series_coefficients(0, 0).start
        T = self.series_coefficients(len(a) + 1 - i, a.shape[1] + 1 - j).values
        return CayleyHamilton(a, transfer.residual(a, T, (i, j)))
