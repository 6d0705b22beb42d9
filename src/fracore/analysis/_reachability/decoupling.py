"""The modes that the inputs, the outputs or both are cut off from."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Real, frozen
from fracore._numerics.sparsity import descendants
from fracore._numerics.stochastic import clean_product, denoised
from fracore._numerics.subspaces import Echelon, transposed
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.monomials import require_positive
from fracore.analysis._reachability.span import reach
from fracore.analysis._reachability.subspaces import dynamic_model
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
        form, model = require_positive(system, tol), dynamic_model(system).model
        reached, shown = (Echelon.axes(len(model.C), f.driven()) for f in (form, form.dual()))
    else:
        model = dynamic_model(system, tol).model
        (reached, splits), (shown, also) = reach(model), reach(model.dual())
        if not (splits and also):
            raise ValueError(
                "decoupling zeros are not defined for this system: its "
                f"{'unobservable' if splits else 'unreachable'} directions mix states of different "
                "orders or delays, so they do not form a system of their own"
            )
    hidden = shown.annihilator()
    rest = Echelon.axes(len(model.C), np.isin(np.arange(model.n), reached.free))
    both = Echelon(reached.rows, reached.pivots)
    both.extend(hidden.rows)
    both = Echelon(both.rows[:, reached.size :], both.pivots[reached.size :])
    return DecouplingZeros(
        _eigenvalues(model, rest, reached),
        _eigenvalues(model, hidden, Echelon.empty(hidden.rows)),
        _eigenvalues(model, both, reached),
    )


def _eigenvalues(model: Model, span: Echelon, ignored: Echelon) -> Complex:
    """Return the eigenvalues of A on a span, up to parts in the subspace `ignored`."""
    if not span.size:
        return frozen(np.zeros(0, dtype=complex))
    images = [ignored.remainder(clean_product(span.rows, transposed(A))) for A in model.A]
    blocks: Real = np.array([denoised(image)[0][:, span.pivots].T for image in images])
    linked = descendants(np.asarray(blocks.any(axis=0)))
    loops, order = linked & linked.T, model.order[span.pivots]
    if (loops & (order[:, None] != order)).any() or (loops * blocks[1:]).any():
        raise ValueError(
            "decoupling_zeros does not support hidden modes that involve several orders or a "
            "delay, since they are not eigenvalues of any matrix. The decompositions give the "
            "equations of the hidden part."
        )
    return frozen(matrix_eigenvalues(blocks[0] * loops))
