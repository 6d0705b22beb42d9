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
from fracore.design._feedback.signs import SignProgram, Unmet
from fracore.systems import Subject, System, autonomous, dynamics_of

_CHOICES_OF_STATE = 16


def _program(system: System, form: OpenLoop, outputs: bool) -> SignProgram:
    """Return the conditions on the gain of `form`: for each delay, then for x and y."""
    size, count, order = len(form.states), max(len(form.A), len(form.B)), system.order[form.states]
    H = [cleared(M) for M in form.A] + [0 * form.A[0][0]] * (count - len(form.A))
    G = [cleared(M) for M in form.B] + [0 * form.B[0][0]] * (count - len(form.B))
    M, N = (without_noise(np.sum(S, axis=0), np.abs(S).sum(axis=0)) for S in (H, G))
    dynamics = dynamics_of(system)
    if dynamics.discrete:
        shift = np.diag(order * (dynamics.memory != 0))
        exact = np.array_equal(system.E, np.eye(system.nstates))
        H[0] = H[0] + shift if exact else without_noise(H[0] + shift, 4 * shift)
        if dynamics.memory is not None:
            kept = np.diag(dynamics.kept_sums[form.states])
            M = without_noise(M - kept, np.abs(kept))
    readings = [np.eye(system.nstates, system.nstates + system.ninputs)] * form.singular
    for reading in readings + [np.hstack([system.C, system.D])] * outputs:
        values = cleared(form.arithmetic.product(form.arithmetic.sample(reading), form.signals))
        H.append(values[:, :size])
        G.append(values[:, size:])
    required = np.ones((sum(map(len, H)), size), bool)
    np.fill_diagonal(required, dynamics.discrete)
    return SignProgram.balanced(np.vstack(H), np.vstack(G), required, M, N)


def _passes(system: System, K: Real, stable: bool) -> bool:
    """Tell whether the closed loop itself has the signs, and is stable if it must be."""
    if not np.isfinite(K).all():
        return False
    try:
        closed = system.state_feedback(K)
        dynamics = dynamics_of(closed)
        if dynamics.singular:
            signs = bool(is_positive(autonomous(closed)))
        else:
            form = dynamics.explicit_form()
            assert form is not None
            signs = bool((form.present >= 0).all() and (form.A[1:] >= 0).all())
        return signs and (not stable or bool(is_stable(closed)))
    except (IrregularPencilError, IllPosedError, UnsupportedError, AccuracyError):
        # A loop with no unique solution, or one that cannot be decided, has not passed.
        return False


def _gains(dynamics: Dynamics, program: SignProgram, stable: bool) -> Iterator[Real]:
    """Yield the gains of a program, the smallest first. It may raise `Unmet`."""
    yield from program.with_margins(program.corrected(np.zeros(program.units.shape)))
    if stable:
        yield from program.with_margins(program.stabilising())
        # Above order 1, the eigenvalues must also keep near the negative axis.
        for margin in (1.0, 30.0) if dynamics.overshooting.any() else ():
            yield from program.with_margins(program.stabilising(margin))


def _conflict(dynamics: Dynamics, entries: Mask) -> str:
    """Say which entries of a closed loop with a regular E cannot all be nonnegative."""
    n, places = dynamics.nstates, np.argwhere(entries).tolist()
    names = [f"[{i % n}, {j}]" + (f" of delay matrix {i // n}" * (i >= n)) for i, j in places]
    matrix = "A - B K" if np.array_equal(dynamics.E, np.eye(n)) else "E^-1 (A - B K)"
    matrix += " + diag(order)" * (dynamics.discrete and dynamics.memory != 0)
    if len(names) == 1:
        return f"in {matrix}, entry {names[0]} is negative, and no input enters its row"
    listed = f"{', '.join(names[:-1])} and {names[-1]}"
    return f"in {matrix}, the entries {listed} cannot all be nonnegative"


def _failure(dynamics: Dynamics, unmet: Unmet | None, stable: bool) -> InfeasibleError:
    kind = "nonnegative" if dynamics.discrete else "Metzler"
    goal = f"makes the closed loop {kind}{' and stable' * stable}"
    if dynamics.singular:
        return infeasible(goal, f"{HIGHER_INDEX}, and none of those tried will do", proven=False)
    if unmet is not None and unmet.conflict is not None:
        return infeasible(goal, _conflict(dynamics, unmet.conflict), proven=True)
    if unmet is not None and unmet.proven:
        return infeasible(goal, f"every {kind} closed loop is unstable or marginal", proven=True)
    if stable and dynamics.overshooting.any():
        cause = "above order 1, a linear program does not decide stability"
    else:
        cause = "the conditions are so near to a contradiction that rounding decides"
    return infeasible(goal, cause, proven=False)


def _forms(dynamics: Dynamics) -> Iterator[OpenLoop]:
    """Yield the system solved for its derivatives, for several choices of the dynamic state."""
    seen, A, B = set(), dynamics.A, dynamics.B
    choice = dynamics.singular and np.count_nonzero(dynamics.E) > dynamics.E.any(axis=1).sum()
    for seed in range(_CHOICES_OF_STATE if choice else 1):
        arithmetic = StochasticArithmetic(DEFAULT_TOL)
        lists = [arithmetic.sample(M) for M in A], [arithmetic.sample(M) for M in B]
        form = solve_for_derivatives(arithmetic, dynamics.E, *lists, dynamics.order, seed)
        plain = form.in_plain_states(dynamics.order, seed) if form and choice else None
        for kind, option in enumerate((plain, form)):
            if option is not None and (key := (kind, frozenset(option.states))) not in seen:
                seen.add(key)
                yield option


@without_float_warnings
def metzler_feedback(sys: Subject, *, stable: bool = False) -> Real:
    """Return a gain of ``u = v - K x`` for which ``A - B K`` is a Metzler matrix.

    In discrete time ``A - B K + diag(order)`` is nonnegative instead, and so is the matrix of
    each delay. For orders up to 1 the free motion then stays nonnegative, and the closed loop is
    positive if B, ``C - D K`` and D are nonnegative too. A gain that also gives ``C - D K >= 0``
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
        raise ValueError("metzler_feedback does not support a singular E with an order above 1")
    nothing, unmet = np.zeros(system.B.T.shape), None
    outputs_matter = bool(system.D.any())
    if not (outputs_matter and (system.C < 0).any()) and _passes(system, nothing, stable):
        return nothing
    for outputs in (True, False)[not outputs_matter :]:
        for form in _forms(dynamics):
            unmet = None
            try:
                for W in _gains(dynamics, _program(system, form, outputs), stable):
                    if _passes(system, K := form.gain(W), stable):
                        return K
            except Unmet as error:
                unmet = error
    if outputs_matter and _passes(system, nothing, stable):
        return nothing
    raise _failure(dynamics, unmet, stable)
