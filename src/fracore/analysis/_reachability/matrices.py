"""Kalman's reachability and observability matrices, and their forms for several orders.

In continuous time the blocks are the coefficients of a series in falling powers of s. In discrete
time they are samples of the responses.
"""

import math

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arguments.scalars import as_count
from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError, UnsupportedError
from fracore._models.discrete.dynamics import input_gains
from fracore._numerics.power_series import run_recurrence
from fracore._resolvent.series import exponent_lattice
from fracore.analysis._reachability.dynamic_model import DynamicModel, dynamic_model
from fracore.analysis._reachability.model import Model
from fracore.systems import Subject, System, as_system, dynamics_of

# The number of distinct sums grows exponentially with the number of unrelated orders.
_MOST_DEFAULT_BLOCKS = 10_000
# The powers of s are listed one by one, which takes seconds for this many.
_MOST_BLOCKS = 10**6


@without_float_warnings
def reachability_matrix(sys: Subject, steps: int | None = None) -> Real:
    """Return ``[B, A B, ..., A^(steps-1) B]``, whose columns span the reachable states.

    In continuous time the blocks are the coefficients of ``(E diag(s^order) - A)^-1 B`` in falling
    powers of s. With several orders there is one for each distinct sum of orders, and the formula
    above does not hold. With a singular E they are those of the dynamic part.

    In discrete time the matrix is ``R = [Φ_0 B, Φ_1 B, ..., Φ_(steps-1) B]``. From rest,
    ``x[steps] = R [u[steps-1], ..., u[0]]``, and that holds with any delays too. With a singular E
    of index μ, x[steps] depends on μ later inputs as well, whose blocks come first.

    Powers of A are ill-conditioned, so use `is_reachable` to decide the rank.

    Parameters
    ----------
    sys : StateSpace, DiscreteStateSpace, Circuit or TransferFunction
    steps : int, optional
        The number of blocks, by default n. For several orders in continuous time, the default
        takes the powers down to ``s^-sum(order)``, after which the rank cannot grow. In discrete
        time, several orders or delays may need more than n steps for the full rank.

    Returns
    -------
    (n, steps * m) ndarray

    Raises
    ------
    ValueError
        For delays in continuous time, and if the constraints of a singular E tie together
        derivatives of different orders.
    DivergenceError
        If the matrix overflows.

    Examples
    --------
    >>> fc.reachability_matrix(fc.StateSpace([[0, 1], [-2, -3]], [0, 1], order=0.7))
    array([[ 0.,  1.],
           [ 1., -3.]])
    >>> fc.reachability_matrix(fc.DiscreteStateSpace(0, 1, order=0.5), 3)
    array([[1.   , 0.5  , 0.375]])

    The columns here belong to the powers -0.5, -0.8, -1 and -1.3 of s:

    >>> fc.reachability_matrix(fc.StateSpace(-np.eye(2), [1, 1], order=[0.5, 0.8]))
    array([[ 1.,  0., -1.,  0.],
           [ 0.,  1.,  0.,  0.]])
    """
    system = as_system(sys, "reachability_matrix")
    count = None if steps is None else as_count(steps, "steps")
    dynamics = dynamics_of(system)
    if dynamics.discrete:
        count = dynamics.as_horizon(system.nstates if count is None else count, outputs=0)
        blocks = input_gains(dynamics.pulse_states(count), count)[::-1]
    else:
        dynamic = _undelayed_model(system, "reachability_matrix")
        blocks = dynamic.lift @ _series(dynamic.model, count, nstates=system.nstates)
    return _side_by_side(blocks)


@without_float_warnings
def observability_matrix(sys: Subject, steps: int | None = None) -> Real:
    """Return ``[C; C A; ...; C A^(steps-1)]``, whose null space holds the unobservable states.

    In continuous time the blocks are the coefficients of the free output's series in rising powers
    of t, as matrices that multiply x0. With several orders there is one for each distinct sum of
    orders, and the formula above does not hold. With a singular E they are those of the dynamic
    part.

    In discrete time the matrix is ``O = [C Φ_0; C Φ_1; ...; C Φ_(steps-1)]``. With no input and no
    history, ``[y[0], ..., y[steps-1]] = O x0``.

    Powers of A are ill-conditioned, so use `is_observable` to decide the rank.

    Parameters
    ----------
    sys : StateSpace, DiscreteStateSpace, Circuit or TransferFunction
    steps : int, optional
        The number of blocks, by default n. For several orders in continuous time, the default
        takes as many as can add to the rank. In discrete time, several orders or delays may need
        more than n steps for the full rank.

    Returns
    -------
    (steps * p, n) ndarray

    Raises
    ------
    ValueError, DivergenceError
        As in `reachability_matrix`.

    Examples
    --------
    >>> fc.observability_matrix(fc.StateSpace([[0, 1], [-2, -3]], C=[0, 1], order=0.7))
    array([[ 0.,  1.],
           [-2., -3.]])
    """
    system = as_system(sys, "observability_matrix")
    count = None if steps is None else as_count(steps, "steps")
    dynamics = dynamics_of(system)
    if dynamics.discrete:
        count = system.nstates if count is None else count
        count = dynamics.as_horizon(count, outputs=system.noutputs)
        blocks = system.C @ dynamics.transition(np.arange(float(count)))
        transposed_blocks = blocks.swapaxes(1, 2)
    else:
        dynamic = _undelayed_model(system, "observability_matrix")
        series = _series(dynamic.model.dual(), count, nstates=system.nstates)
        transposed_blocks = dynamic.project.T @ series
    return np.ascontiguousarray(_side_by_side(transposed_blocks).T)


def _undelayed_model(system: System, function: str) -> DynamicModel:
    if dynamics_of(system).A[1:].any():
        raise UnsupportedError(
            f"{function} does not support delays in continuous time, since the state then has no "
            "series in powers of s. is_reachable, is_observable and the decompositions take them."
        )
    return dynamic_model(system)


def _series(model: Model, count: int | None, *, nstates: int) -> Real:
    """Return the first coefficients of the model's solution in falling powers of s, as blocks.

    `nstates` is that of the whole system, and the default count for one order.
    """
    A, B = model.A[0][0], model.B[0][0]
    groups = model.order_groups
    if count is None and len(groups) <= 1:
        count = nstates
    if count is not None and count > _MOST_BLOCKS:
        raise ValueError(f"steps is {count}, and the limit in continuous time is {_MOST_BLOCKS}")
    if not model.nstates:
        return np.zeros((count or 0, *B.shape))

    # Exponents are in units of the degree of the determinant, which keeps their rounding small.
    gaps = (np.unique(model.order) / model.order.sum()).tolist()
    if model.weighted:
        # y = σ x solves y = B + A σ^-1 y.
        seeds = {0.0: B}
        matrices = A * groups[:, None, :]
    else:
        # x solves x = σ^-1 (B + A x).
        seeds = {gap: B * group[:, None] for gap, group in zip(gaps, groups, strict=True)}
        matrices = A * groups[:, :, None]

    # A combination w' x is a sum of powers of s over the determinant. Unless it is zero, it has a
    # term by the exponent 1. The factor σ brings that term forward by at least the lowest order.
    last_needed = 1 - gaps[0] if model.weighted else 1.0
    limit, most = (last_needed, _MOST_DEFAULT_BLOCKS) if count is None else (math.inf, count)
    lattice = exponent_lattice(list(seeds), gaps, limit=limit, most=most)
    if count is None and lattice.first_omitted <= limit:
        raise ValueError(
            f"these {len(gaps)} orders have more than {_MOST_DEFAULT_BLOCKS} distinct sums that "
            "may add to the rank; pass steps= for the first blocks"
        )

    check_memory(4.0 * len(lattice.exponents) * nstates * B.shape[1], "the matrix")
    blocks = np.zeros((len(lattice.exponents), *B.shape))
    for place, seed in zip(lattice.seed_places, seeds.values(), strict=True):
        if place >= 0:
            blocks[place] += seed
    run_recurrence(matrices, lattice.parents, blocks)
    return blocks


def _side_by_side(blocks: Real) -> Real:
    """Return (count, n, m) blocks as one (n, count m) matrix."""
    count, n, m = blocks.shape
    is_finite = np.isfinite(blocks).all(axis=(1, 2))
    if not is_finite.all():
        raise DivergenceError(
            f"the matrix overflows double precision at block {np.argmin(is_finite)}; pass fewer "
            "steps, or rescale time"
        )
    # Adding 0.0 turns -0.0 into 0.0.
    return np.asarray(blocks.swapaxes(0, 1).reshape(n, count * m) + 0.0)
