"""The gain that leaves a descriptor system no finite modes."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fracore._arguments.options import check_flag
from fracore._arguments.scalars import as_scalar
from fracore._arrays import Real, without_float_warnings
from fracore._errors import FracoreError, IllPosedError, InfeasibleError, warn_accuracy
from fracore._models import feedback
from fracore._numerics import linear_equations as rows
from fracore._numerics.pencils.row_reduction import reduce_at_infinity
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore.design._feedback import minors
from fracore.design._feedback.deflation import PROPER, Deflation, Family
from fracore.design._feedback.determinant import Determinant
from fracore.design._feedback.problem import as_plant, infeasible, without_delays
from fracore.systems import Subject, System, dynamics_of

MOST_SIGNALS = 60
_STARTS, _NUDGES, _FEW_NUDGES = 24, 48, 2


class _Search:
    """The gains G of ``A - B G C`` that make the determinant γ, by one method after another."""

    def __init__(self, system: System, gamma: float, output: bool) -> None:
        self.system, self.output, self.order = system, output, system.order
        self.goal = f"makes the closed loop's determinant the constant {gamma:g}"
        self.exact_orders, self.discrete = True, dynamics_of(system).discrete
        kinds, index = np.unique(system.order, return_inverse=True)
        if self.discrete:
            # The differences of several orders count as unrelated variables.
            self.order = np.linspace(1.0, 2.0, len(kinds) + 1)[index] ** np.e
            self.order /= self.order.max()
            self.exact_orders = len(np.unique(self.order[system.E.any(axis=0)])) <= 1
        C = system.C if output else np.eye(system.nstates)
        self.problem = Determinant.balanced(system.E, system.A, system.B, C, self.order, gamma)
        self.drowned = False

    def _none(self, cause: str) -> InfeasibleError:
        return infeasible(self.goal, cause, proven=True)

    def _member(self, family: Family, ports: Real, dual: bool) -> Real | None:
        """Return the gain of a family that has the right determinant, if the ports can form it."""
        problem, arithmetic = self.problem, StochasticArithmetic(DEFAULT_TOL)
        A, B = (problem.A.T, problem.C.T) if dual else (problem.A, problem.B)
        sign, size = np.linalg.slogdet(B @ (family.base - family.slopes.sum(axis=0)) - A)
        t = np.full(
            len(family.slopes), np.exp((problem.log_gamma.real - size) / len(family.slopes))
        )
        t[0] *= sign * np.sign(problem.gamma)
        K = family.base - np.tensordot(t, family.slopes, 1)
        if not np.isfinite(K).all():
            return None
        self.drowned |= abs(t[0]) < 1e-8
        G, unmet = rows.solve(arithmetic, arithmetic.sample(ports), arithmetic.sample(K.T))
        return None if unmet.any() else cleared(G) if dual else cleared(G).T

    def _deflated(self) -> Iterator[Real]:
        problem = self.problem
        sides = [(problem.by_order, problem.A, problem.B, problem.C.T)]
        if self.output:
            sides.append((problem.by_order.T, problem.A.T, problem.C.T, problem.B))
        for dual, (E, A, B, ports) in enumerate(sides):
            search = Deflation(E, A, B)
            for family, _ in zip(search.families(), range(4), strict=False):
                if (G := self._member(family, ports, bool(dual))) is not None:
                    yield G
            if search.obstacle and dual:
                seen = "the part of the system that the outputs see has a nonsingular E"
                hidden = "a finite mode is hidden from the outputs"
                raise self._none(seen if search.obstacle == PROPER else hidden)
            if search.obstacle:
                raise self._none(search.obstacle)

    def starts(self) -> Iterator[Real]:
        """Yield balanced gains that are solutions or may lead to one, or prove there is none."""
        problem = self.problem
        yield from self._deflated()
        relaxed = minors.relax(problem)
        if relaxed is not None and relaxed.gain is None and self.exact_orders:
            raise self._none("the equations for its coefficients contradict each other")
        if relaxed is not None and relaxed.gain is not None:
            yield relaxed.gain
            if min(problem.units.shape) == 1:
                return
            if relaxed.unique and self.exact_orders and problem.miss(relaxed.gain) > 1e-5:
                raise self._none("its coefficients admit only one gain, and that one fails")
        random = np.random.default_rng(0)
        # A step costs the cube of the size.
        for _ in range(min(_STARTS, 2 + 100_000 // len(problem.A) ** 3)):
            yield random.standard_normal(problem.units.shape) * 10 ** random.uniform(-1, 1)

    def _closed(self, G: Real) -> tuple[Real, Real]:
        """Return the caller's gain for a balanced G, and the matrix of its closed loop."""
        system, gain = self.system, G * self.problem.units
        if self.output:
            # G is (I + F D)^-1 F.
            gain = feedback.loop_inverse(-gain, system.D)[0] @ gain
        parts = system.A[None], system.B[None], system.C, system.D
        return gain + 0.0, feedback.close(*parts, gain, output=self.output)[0][0]

    def _leftover(self, A: Real) -> int:
        """Return 0 if a closed loop has no mode, 1 if rounding left a stable one, and else 2."""
        E = self.system.E
        try:
            form = reduce_at_infinity(E, A, self.order)
        except FracoreError:
            return 2
        if not form.degree:
            return 0 if form.error < 1e-6 else 2
        single = form.degree < min(2, 1.001 * self.order[E.any(axis=0)].min())
        sign = np.linalg.slogdet(sum(form.left.values()))[0] * self.problem.gamma
        return 1 if single and sign > 0 and not self.discrete else 2

    def rounded(self, G: Real, nudges: int) -> tuple[int, float, Real]:
        """Return the leftover, the relative miss of γ and the gain, for G's best rounding.

        ``A - B K`` may cancel, and then its rounding brings very fast modes back. A change of γ
        in its eleventh digit rounds differently.
        """
        problem, random, direction = self.problem, np.random.default_rng(0), None
        results = []
        for _ in range(nudges):
            nudge = 0 if direction is None else direction * random.uniform(-3e-11, 3e-11)
            with suppress(FracoreError, IllPosedError):
                gain, A = self._closed(G + nudge)
                miss = problem.miss_at_zero(A)
                results.append((self._leftover(A), miss, gain))
                if not results[-1][0]:
                    break
            if not results:
                break
            direction = problem.direction(G) if direction is None else direction
        return min(results, key=lambda result: result[:2], default=(2, np.inf, G))


@without_float_warnings
def zeroing_feedback(sys: Subject, *, gamma: float = 1.0, output: bool = False) -> Real:
    """Return a gain for which ``det(E diag(s^order) - A + B K)`` is the constant `gamma`.

    The closed loop then has no finite modes, which needs a singular E. At order 1, and in
    discrete time, its free response is zero after the start. At a fractional order a stored
    charge still leaves a tail, in ``t^-order`` and its kin.

    For state feedback with one order, the result is a gain or a proof that there is none.
    Otherwise the equations are not linear, and the search may fail without a proof.

    Parameters
    ----------
    sys : system
        Continuous or discrete, without delays, and with at most 60 states, inputs and outputs.
    gamma : float
        Not zero. It has the units of ``det(A)``.
    output : bool
        Whether to find the F of ``u = v - F y`` rather than the K of ``u = v - K x``. Then K
        above stands for ``(I + F D)^-1 F C``.

    Returns
    -------
    ndarray
        K as (m, n), or F as (m, p).

    Raises
    ------
    InfeasibleError
        If there is no such gain, or none was found.

    Warns
    -----
    AccuracyWarning
        If rounding the gain changes `gamma` by more than 1e-8, or leaves very fast modes that may
        be unstable. Either comes of a `gamma` far below the natural size of the determinant.

    Examples
    --------
    >>> pair = fc.StateSpace([[0, 1], [-1, -1]], [0, 1], order=1, E=[[1, -2], [0, 0]])
    >>> K = fc.zeroing_feedback(pair)
    >>> K.round(12), pair.state_feedback(K).eigenvalues()
    (array([[ 0., -3.]]), array([], dtype=complex128))
    """
    system, gamma = as_plant(sys, "zeroing_feedback"), as_scalar(gamma, "gamma")
    without_delays(system, "zeroing_feedback")
    if not gamma:
        raise ValueError("gamma must not be 0: such a closed loop has no unique solution")
    check_flag(output, "output")
    sizes = system.nstates, system.ninputs, system.noutputs if output else system.nstates
    if not 0 < min(sizes) <= max(sizes) <= MOST_SIGNALS:
        raise ValueError(
            f"zeroing_feedback takes 1 to {MOST_SIGNALS} states, inputs and measured signals, "
            f"got {sizes[0]}, {sizes[1]} and {sizes[2]}"
        )
    search = _Search(system, gamma, bool(output))
    if not dynamics_of(system).singular:
        raise infeasible(
            search.goal, "E is nonsingular, so no gain changes its degree", proven=True
        )

    problem, results = search.problem, []
    for start in search.starts():
        G = problem.newton(start)
        if G is not None:
            # Steps that run away approach a limit that need not be a solution.
            away = np.abs(G).max() > 1e3 * (1 + np.abs(start).max())
            leftover, miss, gain = search.rounded(G, _FEW_NUDGES if away else _NUDGES)
            if away and (leftover or miss > 1e-8):
                continue
            if leftover < 2 and miss <= 1e-8:
                return gain
            results.append((miss > 1e-8, leftover, miss, gain))
            if len(results) == 3:
                break
    natural = f"a gamma of about 1e{-problem.shift * np.log10(2):.0f} suits these matrices"
    _, _, miss, gain = min(
        results, key=lambda result: result[:3], default=(0, 0, np.inf, problem.A)
    )
    if not miss < 1e-3:
        lost = f"rounding spoils the gains that were computed; {natural}"
        cause = lost if results or search.drowned else "its equations are not linear in the gain"
        raise infeasible(search.goal, cause, proven=False)
    effect = f"changes gamma by {miss:.0e}" if miss > 1e-8 else "leaves very fast modes"
    warn_accuracy(f"rounding the gain to double precision {effect}; {natural}")
    return gain
