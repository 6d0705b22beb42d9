"""The gain that keeps a closed loop's states nonnegative."""

from collections.abc import Iterator

import numpy as np

from fracore._arguments.options import check_flag
from fracore._arrays import Mask, Real, without_float_warnings
from fracore._errors import (
    AccuracyError,
    IllPosedError,
    InfeasibleError,
    IrregularPencilError,
    UnsupportedError,
)
from fracore._models.dynamics import Dynamics
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore._numerics.tolerances import without_noise
from fracore.analysis import is_positive, is_stable
from fracore.design._feedback.open_loop import HIGHER_INDEX, OpenLoop, solve_for_derivatives
from fracore.design._feedback.problem import as_plant, infeasible
from fracore.design._feedback.signs import NoSolution, SignProgram
from fracore.systems import Subject, System, autonomous, dynamics_of

# The random choices of the dynamic state that are tried, where a singular E leaves a choice.
_CHOICES_OF_STATE = 16
# Above order 1 the eigenvalues must keep near the negative axis. These degrees of diagonal
# dominance are tried for that, in turn.
_DOMINANCES = (1.0, 30.0)
# Where E was divided out, a diagonal entry has the rounding error of this many times the order.
_ORDER_TERMS = 4


@without_float_warnings
def metzler_feedback(sys: Subject, *, stable: bool = False) -> Real:
    """Return a gain of ``u = v - K x`` for which ``A - B K`` is a Metzler matrix.

    In discrete time ``A - B K + diag(order)`` is nonnegative instead, and so is the matrix of
    each delay. For orders from 0 to 1 the free motion then stays nonnegative, and the closed loop
    is positive if B, ``C - D K`` and D are nonnegative too. A gain that also gives ``C - D K >= 0``
    is preferred. The matrices of ``sys.state_feedback(K)`` have these signs exactly.

    A regular E is divided out first. With a singular E, the gain keeps every consistent
    nonnegative state nonnegative.

    Parameters
    ----------
    sys : system
        Continuous, discrete or delayed. B may have any signs.
    stable : bool
        Whether the closed loop must be asymptotically stable as well.

    Returns
    -------
    K : (m, n) ndarray
        The gain of least 1-norm in balanced units, unless stability needs another. It is zero if
        the system needs no feedback.

    Raises
    ------
    InfeasibleError
        If there is no such gain, or none was found.
    ValueError
        For a singular E with an order above 1 or below 0, and for `stable` with an order below 0.

    Examples
    --------
    >>> circuit = fc.StateSpace([[-1, 1], [-2, -3]], [0, 1], order=0.8)
    >>> circuit.state_feedback(fc.metzler_feedback(circuit, stable=True)).A
    array([[-1.,  1.],
           [ 0., -3.]])
    """
    system = as_plant(sys, "metzler_feedback")
    check_flag(stable, "stable")
    dynamics = dynamics_of(system)
    if dynamics.singular and dynamics.overshooting.any():
        raise ValueError(
            "metzler_feedback does not support a singular E with an order above 1 or below 0"
        )
    if stable and (dynamics.overshooting & (dynamics.order < 0)).any():
        raise ValueError(
            "metzler_feedback does not support stable=True with an order below 0, since the signs "
            "of the matrices then say nothing about stability"
        )
    no_gain = np.zeros(system.B.T.shape)
    gain_changes_outputs = bool(system.D.any())
    may_improve_outputs = gain_changes_outputs and (system.C < 0).any()
    if not may_improve_outputs and _passes(system, no_gain, stable=stable):
        return no_gain
    failure = None
    for with_outputs in (True, False) if gain_changes_outputs else (False,):
        for form in _forms(dynamics):
            failure = None
            program = _program(system, form, with_outputs=with_outputs)
            try:
                for W in _gains(dynamics, program, stable=stable):
                    K = form.gain(W)
                    if _passes(system, K, stable=stable):
                        return K
            except NoSolution as error:
                failure = error
    if gain_changes_outputs and _passes(system, no_gain, stable=stable):
        return no_gain
    raise _refusal(dynamics, failure, stable=stable)


def _forms(dynamics: Dynamics) -> Iterator[OpenLoop]:
    """Yield the system solved for its derivatives, for several choices of the dynamic state."""
    E = dynamics.E
    has_coupled_derivatives = np.count_nonzero(E) > E.any(axis=1).sum()
    has_choice = dynamics.singular and has_coupled_derivatives
    seen: set[tuple[str, frozenset[int]]] = set()
    for seed in range(_CHOICES_OF_STATE if has_choice else 1):
        arithmetic = StochasticArithmetic(DEFAULT_TOL)
        A = [arithmetic.sample(M) for M in dynamics.A]
        B = [arithmetic.sample(M) for M in dynamics.B]
        combined = solve_for_derivatives(arithmetic, E=E, A=A, B=B, order=dynamics.order, seed=seed)
        if combined is None:
            continue
        original = combined.in_original_states(dynamics.order, seed) if has_choice else None
        for kind, form in ("original", original), ("combined", combined):
            if form is None:
                continue
            key = kind, frozenset(form.states)
            if key not in seen:
                seen.add(key)
                yield form


def _program(system: System, form: OpenLoop, *, with_outputs: bool) -> SignProgram:
    """Return the conditions on the gain of `form`: for each delay, then for x and y."""
    dynamics = dynamics_of(system)
    size = len(form.states)
    count = max(len(form.A), len(form.B))
    H, G = _cleared_and_padded(form.A, count), _cleared_and_padded(form.B, count)
    # A positive system is stable if the sum of its matrices over all delays is.
    M, N = _clean_sum(H), _clean_sum(G)
    if dynamics.discrete:
        if dynamics.memory != 0:
            # The difference carries the present state over with the coefficient `order`.
            carried = np.diag(system.order[form.states])
            H[0] = H[0] + carried
            if not np.array_equal(system.E, np.eye(system.nstates)):
                H[0] = without_noise(H[0], _ORDER_TERMS * carried)
        sums = np.diag(dynamics.kept_sums[form.states])
        # The endless sum of a negative order has no part in M, which serves only for stability.
        sums[np.isinf(sums)] = 0
        M = without_noise(M - sums, np.abs(sums))

    # Each reading takes (x, u) to signals that must be nonnegative too.
    readings = []
    if form.singular:
        readings.append(np.eye(system.nstates, system.nstates + system.ninputs))
    if with_outputs:
        readings.append(np.hstack([system.C, system.D]))
    for reading in readings:
        signals = cleared(form.arithmetic.product(form.arithmetic.sample(reading), form.signals))
        H.append(signals[:, :size])
        G.append(signals[:, size:])
    required = np.ones((sum(map(len, H)), size), bool)
    if not dynamics.discrete:
        np.fill_diagonal(required, val=False)
    return SignProgram.balanced(H=np.vstack(H), G=np.vstack(G), required=required, M=M, N=N)


def _cleared_and_padded(samples: list[Real], count: int) -> list[Real]:
    """Return the plain matrix of each delay, with zero matrices to make up a count."""
    zero = 0 * samples[0][0]
    return [cleared(M) for M in samples] + [zero] * (count - len(samples))


def _clean_sum(matrices: list[Real]) -> Real:
    return without_noise(np.sum(matrices, axis=0), np.abs(matrices).sum(axis=0))


def _gains(dynamics: Dynamics, program: SignProgram, *, stable: bool) -> Iterator[Real]:
    """Yield the gains of a program, the smallest first. It may raise `NoSolution`."""
    yield from program.with_margins(program.nearest_gain(np.zeros(program.units.shape)))
    if not stable:
        return
    yield from program.with_margins(program.stabilising_gain())
    if dynamics.overshooting.any():
        for dominance in _DOMINANCES:
            yield from program.with_margins(program.stabilising_gain(dominance))


def _passes(system: System, K: Real, *, stable: bool) -> bool:
    """Tell whether the closed loop itself has the signs, and is stable if it must be."""
    if not np.isfinite(K).all():
        return False
    try:
        closed = system.state_feedback(K)
        return _keeps_states_nonnegative(closed) and (not stable or bool(is_stable(closed)))
    except (IrregularPencilError, IllPosedError, UnsupportedError, AccuracyError):
        # A loop with no unique solution, or one that cannot be decided, has not passed.
        return False


def _keeps_states_nonnegative(system: System) -> bool:
    dynamics = dynamics_of(system)
    if dynamics.singular:
        return bool(is_positive(autonomous(system)))
    form = dynamics.explicit_form()
    assert form is not None
    return bool((form.present >= 0).all() and (form.A[1:] >= 0).all())


def _refusal(dynamics: Dynamics, failure: NoSolution | None, *, stable: bool) -> InfeasibleError:
    """Return the error for a search whose last program ended in this `failure`, if in any."""
    kind = "nonnegative" if dynamics.discrete else "Metzler"
    goal = f"makes the closed loop {kind}"
    if stable:
        goal += " and stable"
    if dynamics.singular:
        return infeasible(goal, f"{HIGHER_INDEX}, and none of those tried will do", proven=False)
    if failure is not None and failure.conflict is not None:
        return infeasible(goal, _conflict_text(dynamics, failure.conflict), proven=True)
    if failure is not None and failure.proven:
        return infeasible(goal, f"every {kind} closed loop is unstable or marginal", proven=True)
    if stable and dynamics.overshooting.any():
        cause = "above order 1, a linear program does not decide stability"
    else:
        cause = "the conditions are so near to a contradiction that rounding decides"
    return infeasible(goal, cause, proven=False)


def _conflict_text(dynamics: Dynamics, entries: Mask) -> str:
    """Say which entries of a closed loop with a regular E cannot all be nonnegative."""
    n = dynamics.nstates
    names = []
    for row, j in np.argwhere(entries).tolist():
        delay, i = divmod(row, n)
        names.append(f"[{i}, {j}] of delay matrix {delay}" if delay else f"[{i}, {j}]")
    matrix = "A - B K" if np.array_equal(dynamics.E, np.eye(n)) else "E^-1 (A - B K)"
    if dynamics.discrete and dynamics.memory != 0:
        matrix += " + diag(order)"
    if len(names) == 1:
        return f"in {matrix}, entry {names[0]} is negative, and no input enters its row"
    listed = f"{', '.join(names[:-1])} and {names[-1]}"
    return f"in {matrix}, the entries {listed} cannot all be nonnegative"
