"""Rosenbrock's decoupling zeros: the modes that the inputs, the outputs or both do not meet."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Real, frozen
from fracore._numerics.sparsity import descendants
from fracore._numerics.stochastic import clean_product, denoised
from fracore._numerics.subspaces import Echelon, transposed
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore.analysis._reachability.dynamic_model import dynamic_model
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.positive_form import require_positive
from fracore.analysis._reachability.span import reachable_subspace
from fracore.systems import Subject, as_system


@dataclass(frozen=True, eq=False)
class DecouplingZeros:
    """The eigenvalues of the hidden parts of a system, smallest first.

    Attributes
    ----------
    input, output, input_output : complex ndarray
        Those of the part that is unreachable, unobservable, and both.
    """

    input: Complex
    output: Complex
    input_output: Complex


def decoupling_zeros(
    sys: Subject, *, positive: bool = False, tol: float | None = None
) -> DecouplingZeros:
    """Return the eigenvalues of the parts of A that the transfer matrix does not show.

    Like `StateSpace.eigenvalues`, they are values of ``s^order``, each in the order of its own
    mode. In discrete time they are eigenvalues of A, so at order 1 they are ``z - 1``.

    Parameters
    ----------
    sys : StateSpace, DelayStateSpace, DiscreteStateSpace, Circuit or TransferFunction
    positive : bool
        Count only whole states of a positive system: those that no input excites, and those that
        affect no output. They make up the second parts of the positive decompositions.
    tol : float, optional
        As in `is_reachable`.

    Returns
    -------
    DecouplingZeros
        With the complex arrays `input`, for the unreachable part, `output`, for the unobservable
        part, and `input_output`, for the part that is both. Each is sorted by size.

    Raises
    ------
    ValueError
        If a hidden mode involves several orders or a delay, so that no eigenvalue stands for it.
        Also as in `reachable_decomposition`.

    Examples
    --------
    >>> system = fc.StateSpace(np.diag([-1, -2, -3]), [1, 0, 1], [0, 0, 1], order=0.7)
    >>> zeros = fc.decoupling_zeros(system)
    >>> zeros.input.real, zeros.output.real, zeros.input_output.real
    (array([-2.]), array([-1., -2.]), array([-2.]))
    """
    system = as_system(sys, "decoupling_zeros")
    if positive:
        form = require_positive(system, tol)
        model = dynamic_model(system).model
        reached = model.axes(form.driven())
        observed = model.axes(form.dual().driven())
    else:
        model = dynamic_model(system, tol).model
        reached, observed = _reached_and_observed(model)
    unobserved = observed.annihilator()
    unreached = model.axes(np.isin(np.arange(model.nstates), reached.free))
    return DecouplingZeros(
        input=_eigenvalues(model, unreached, modulo=reached),
        output=_eigenvalues(model, unobserved, modulo=Echelon.empty(unobserved.rows)),
        input_output=_eigenvalues(model, _extension(reached, unobserved), modulo=reached),
    )


def _reached_and_observed(model: Model) -> tuple[Echelon, Echelon]:
    """Return the subspaces that the model and its dual reach, if the equations split along both."""
    reached = reachable_subspace(model)
    observed = reachable_subspace(model.dual())
    if not (reached.splits and observed.splits):
        which = "unobservable" if reached.splits else "unreachable"
        raise ValueError(
            f"decoupling zeros are not defined for this system: its {which} directions mix states "
            "of different orders or delays, so they do not form a system of their own"
        )
    return reached.span, observed.span


def _extension(span: Echelon, other: Echelon) -> Echelon:
    """Return the rows that extend the basis of a span to one of its sum with another."""
    total = Echelon(span.rows, span.pivots)
    new_rows = total.extend(other.rows)
    return Echelon(new_rows, total.pivots[span.size :])


def _eigenvalues(model: Model, span: Echelon, *, modulo: Echelon) -> Complex:
    """Return the eigenvalues of A on a span, in the quotient by an invariant subspace."""
    if not span.size:
        return frozen(np.zeros(0, dtype=complex))
    images = [modulo.remainder(clean_product(span.rows, transposed(A))) for A in model.A]
    blocks: Real = np.array([denoised(image)[0][:, span.pivots].T for image in images])
    # Only the entries that lie on a loop of the graph affect the modes.
    paths = descendants(np.asarray(blocks.any(axis=0)))
    on_loop = paths & paths.T
    order = model.order[span.pivots]
    loop_mixes_orders = (on_loop & (order[:, None] != order)).any()
    loop_has_delay = (on_loop * blocks[1:]).any()
    if loop_mixes_orders or loop_has_delay:
        raise ValueError(
            "decoupling_zeros does not support hidden modes that involve several orders or a "
            "delay, since they are not eigenvalues of any matrix. The decompositions give the "
            "equations of the hidden part."
        )
    return frozen(matrix_eigenvalues(blocks[0] * on_loop))
