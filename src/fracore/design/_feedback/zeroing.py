"""The gain that leaves a descriptor system no finite modes."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

import numpy as np

from fracore._arguments.options import check_flag
from fracore._arguments.scalars import as_scalar
from fracore._arrays import Real, without_float_warnings
from fracore._errors import FracoreError, IllPosedError, InfeasibleError, warn_accuracy
from fracore._models import feedback
from fracore._numerics.linear_equations import solve
from fracore._numerics.pencils.row_reduction import reduce_at_infinity
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore.design._feedback import minors
from fracore.design._feedback.deflation import Deflation, Family, Obstacle
from fracore.design._feedback.determinant import Determinant
from fracore.design._feedback.problem import as_plant, infeasible, without_delays
from fracore.systems import Subject, System, dynamics_of

_MOST_SIGNALS = 60
# The relative miss of γ that is promised, and the one from which a gain is refused.
_PROMISED_MISS, _USELESS_MISS = 1e-8, 1e-3
# The search ends after this many gains that break the promise.
_MOST_FLAWED_GAINS = 3
_MOST_FAMILIES = 4
# The number of random starts. A step costs n³, and all but the fewest must fit in the budget.
_FEWEST_STARTS, _MOST_STARTS, _START_BUDGET = 2, 24, 100_000
# The only gain that the coefficients admit has clearly failed if it misses by this share.
_CLEAR_MISS = 1e-5
# A family's parameter below this is nearly lost when it is added to the balanced base.
_TINY_PARAMETER = 1e-8
# Steps that end this many times further out than their start may only approach a limit.
_DIVERGED = 1e3
# How many roundings of a gain are tried, and how many after steps that diverged.
_ROUNDINGS, _ROUNDINGS_IF_DIVERGED = 48, 2
# The relative change of γ by which the roundings differ, at most.
_PERTURBATION = 3e-11
# A degree of 0 is trusted if the pivots that show it have a relative error below this.
_RELIABLE_DEGREE = 1e-6
# A degree up to this many times the lowest order is that order.
_ONE_ORDER = 1.001

_STATE_OBSTACLES = {
    Obstacle.UNREACHABLE_MODE: "a finite mode is out of reach of the inputs",
    Obstacle.NONSINGULAR_E: "the part of the system that the inputs reach has a nonsingular E",
}
_OUTPUT_OBSTACLES = {
    Obstacle.UNREACHABLE_MODE: "a finite mode is hidden from the outputs",
    Obstacle.NONSINGULAR_E: "the part of the system that the outputs see has a nonsingular E",
}


class _Modes(IntEnum):
    """The finite modes that the rounding of a gain leaves, from best to worst."""

    NONE = 0
    ONE_STABLE = 1
    MAYBE_UNSTABLE = 2


class _Rounding(NamedTuple):
    """A gain in the caller's units, with its modes and its relative miss of γ."""

    modes: _Modes
    miss: float
    gain: Real

    @property
    def rank(self) -> tuple[_Modes, float]:
        """A key by which the best rounding is the least."""
        return self.modes, self.miss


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
    system = as_plant(sys, "zeroing_feedback")
    gamma = as_scalar(gamma, "gamma")
    without_delays(system, "zeroing_feedback")
    if not gamma:
        raise ValueError("gamma must not be 0: such a closed loop has no unique solution")
    check_flag(output, "output")
    measured = system.noutputs if output else system.nstates
    sizes = system.nstates, system.ninputs, measured
    if min(sizes) == 0 or max(sizes) > _MOST_SIGNALS:
        raise ValueError(
            f"zeroing_feedback takes 1 to {_MOST_SIGNALS} states, inputs and measured signals, "
            f"got {sizes[0]}, {sizes[1]} and {sizes[2]}"
        )
    search = _Search(system, gamma, output=bool(output))
    if not dynamics_of(system).singular:
        raise search.impossible("E is nonsingular, so no gain changes its degree")
    return search.run()


class _Search:
    """The gains G of ``A - B G C`` that make the determinant γ, by one method after another."""

    def __init__(self, system: System, gamma: float, *, output: bool) -> None:
        self.system, self.output = system, output
        self.goal = f"makes the closed loop's determinant the constant {gamma:g}"
        self.discrete = dynamics_of(system).discrete
        self.order = _unrelated_orders(system.order) if self.discrete else system.order
        # With stand-ins for several orders, contradictory equations prove nothing.
        has_one_order = len(np.unique(self.order[system.E.any(axis=0)])) <= 1
        self.equations_are_exact = has_one_order or not self.discrete
        C = system.C if output else np.eye(system.nstates)
        self.problem = Determinant.balanced(
            E=system.E, A=system.A, B=system.B, C=C, order=self.order, gamma=gamma
        )
        self.gamma_is_tiny = False

    def impossible(self, cause: str) -> InfeasibleError:
        """Return the error for a proof that no gain exists."""
        return infeasible(self.goal, cause, proven=True)

    def run(self) -> Real:
        """Return the first gain that keeps the promise, or else the best one with a warning."""
        flawed: list[_Rounding] = []
        for start in self._starts():
            G = self.problem.solve_from(start)
            if G is None:
                continue
            diverged = np.abs(G).max() > _DIVERGED * (1 + np.abs(start).max())
            rounding = self._best_rounding(G, _ROUNDINGS_IF_DIVERGED if diverged else _ROUNDINGS)
            has_flaw = rounding.modes != _Modes.NONE or rounding.miss > _PROMISED_MISS
            if diverged and has_flaw:
                continue
            if rounding.modes != _Modes.MAYBE_UNSTABLE and rounding.miss <= _PROMISED_MISS:
                return rounding.gain
            flawed.append(rounding)
            if len(flawed) == _MOST_FLAWED_GAINS:
                break
        return self._least_flawed(flawed)

    def _least_flawed(self, flawed: list[_Rounding]) -> Real:
        """Return the best of some gains with a warning, or raise if none is of use."""
        advice = f"a gamma of about 1e{-self.problem.shift * np.log10(2):.0f} suits these matrices"
        best = min(flawed, key=lambda each: (each.miss > _PROMISED_MISS, each.rank), default=None)
        if best is None or not best.miss < _USELESS_MISS:
            if flawed or self.gamma_is_tiny:
                cause = f"rounding spoils the gains that were computed; {advice}"
            else:
                cause = "its equations are not linear in the gain"
            raise infeasible(self.goal, cause, proven=False)
        if best.miss > _PROMISED_MISS:
            effect = f"changes gamma by {best.miss:.0e}"
        else:
            effect = "leaves very fast modes"
        warn_accuracy(f"rounding the gain to double precision {effect}; {advice}")
        return best.gain

    def _starts(self) -> Iterator[Real]:
        """Yield balanced gains that are solutions or may lead to one, or prove there is none."""
        problem = self.problem
        yield from self._by_deflation(transposed=False)
        if self.output:
            yield from self._by_deflation(transposed=True)

        relaxed = minors.relax(problem)
        if relaxed is not None and relaxed.gain is not None:
            yield relaxed.gain
            is_linear = min(problem.units.shape) == 1
            if is_linear:
                return
            is_only_gain = relaxed.unique and self.equations_are_exact
            if is_only_gain and problem.miss(relaxed.gain) > _CLEAR_MISS:
                cause = "its coefficients admit only one gain, and that one fails"
                raise self.impossible(cause)
        elif relaxed is not None and self.equations_are_exact:
            raise self.impossible("the equations for its coefficients contradict each other")

        random = np.random.default_rng(0)
        count = min(_MOST_STARTS, _FEWEST_STARTS + _START_BUDGET // len(problem.A) ** 3)
        for _ in range(count):
            yield random.standard_normal(problem.units.shape) * 10 ** random.uniform(-1, 1)

    def _by_deflation(self, *, transposed: bool) -> Iterator[Real]:
        """Yield the G whose G C is a state gain that deflation finds, or the like for B G."""
        problem = self.problem
        E, A, B, C = problem.E_by_order, problem.A, problem.B, problem.C
        if transposed:
            E, A, B, C = E.T, A.T, C.T, B.T
        deflation = Deflation(E, A, B)
        for family in islice(deflation.families(), _MOST_FAMILIES):
            K = self._member(family, A, B)
            if K is None:
                continue
            arithmetic = StochasticArithmetic(DEFAULT_TOL)
            solution, unmet = solve(arithmetic, arithmetic.sample(C.T), arithmetic.sample(K.T))
            if not unmet.any():
                yield cleared(solution) if transposed else cleared(solution).T
        if deflation.obstacle is not None:
            causes = _OUTPUT_OBSTACLES if transposed else _STATE_OBSTACLES
            raise self.impossible(causes[deflation.obstacle])

    def _member(self, family: Family, A: Real, B: Real) -> Real | None:
        """Return the state gain of a family whose determinant is γ, unless it overflows."""
        problem, count = self.problem, len(family.slopes)
        # This is the determinant where every parameter is 1.
        sign, log_size = np.linalg.slogdet(B @ (family.base - family.slopes.sum(axis=0)) - A)
        parameters = np.full(count, np.exp((problem.log_gamma.real - log_size) / count))
        parameters[0] *= sign * np.sign(problem.gamma)
        K: Real = family.base - np.tensordot(parameters, family.slopes, 1)
        if not np.isfinite(K).all():
            return None
        if abs(parameters[0]) < _TINY_PARAMETER:
            self.gamma_is_tiny = True
        return K

    def _best_rounding(self, G: Real, count: int) -> _Rounding:
        """Return the best of some roundings of a balanced gain.

        ``A - B K`` may cancel, and then its rounding brings very fast modes back. A change of γ
        in its eleventh digit rounds differently.
        """
        best = self._rounding(G)
        if best is None:
            return _Rounding(_Modes.MAYBE_UNSTABLE, np.inf, G)
        if best.modes == _Modes.NONE:
            return best
        direction = self.problem.direction(G)
        random = np.random.default_rng(0)
        for _ in range(count - 1):
            other = self._rounding(G + direction * random.uniform(-_PERTURBATION, _PERTURBATION))
            if other is not None and other.rank < best.rank:
                best = other
            if best.modes == _Modes.NONE:
                break
        return best

    def _rounding(self, G: Real) -> _Rounding | None:
        """Close the caller's loop with a balanced gain, or return None if that fails."""
        system = self.system
        gain = G * self.problem.units
        try:
            if self.output:
                # G is (I + F D)^-1 F.
                gain = feedback.loop_inverse(-gain, system.D)[0] @ gain
            closed_A, *_ = feedback.close(
                system.A[None],
                system.B[None],
                C=system.C,
                D=system.D,
                gain=gain,
                output=self.output,
            )
        except (FracoreError, IllPosedError):
            return None
        A = closed_A[0]
        return _Rounding(self._modes(A), self.problem.miss_at_zero(A), gain + 0.0)

    def _modes(self, A: Real) -> _Modes:
        """Judge the modes of a closed loop from the leading term of its determinant."""
        E = self.system.E
        try:
            form = reduce_at_infinity(E, A, self.order)
        except FracoreError:
            return _Modes.MAYBE_UNSTABLE
        if not form.degree:
            return _Modes.NONE if form.error < _RELIABLE_DEGREE else _Modes.MAYBE_UNSTABLE
        # Below order 2, c s^order + γ is stable in continuous time if c has the sign of γ.
        has_one_mode = form.degree < min(2, _ONE_ORDER * self.order[E.any(axis=0)].min())
        leading_sign, _ = np.linalg.slogdet(sum(form.left.values()))
        is_stable = leading_sign * self.problem.gamma > 0 and not self.discrete
        return _Modes.ONE_STABLE if has_one_mode and is_stable else _Modes.MAYBE_UNSTABLE


def _unrelated_orders(order: Real) -> Real:
    """Return stand-ins with irrational ratios, so that distinct orders act as unrelated variables.

    The differences of a discrete system are no powers of one variable, as derivatives are.
    """
    distinct, index = np.unique(order, return_inverse=True)
    stand_ins: Real = np.linspace(1.0, 2.0, len(distinct) + 1)[index] ** np.e
    return stand_ins / float(stand_ins.max())
