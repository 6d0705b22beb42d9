"""Rosenbrock's decoupling zeros: the modes that the inputs, the outputs or both do not meet."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from fracore._arrays import Complex, Real, frozen
from fracore._errors import UnsupportedError
from fracore._numerics.sparsity import descendants
from fracore._numerics.stochastic import clean_product, denoised
from fracore._numerics.subspaces import Echelon, transposed
from fracore._resolvent.eigenvalues import matrix_eigenvalues
from fracore.analysis._reachability.dynamic_model import dynamic_model
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.positive_form import require_positive
from fracore.analysis._reachability.span import Reachable, reachable_subspace
from fracore.systems import Subject, as_system


@dataclass(frozen=True)
class _Undefined:
    """Stands for the eigenvalues of a hidden part that has none, and says why."""

    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class DecouplingZeros:
    """The eigenvalues of the hidden parts of a system, smallest first.

    Attributes
    ----------
    input, output, input_output : complex ndarray
        Those of the part that is unreachable, unobservable, and both. Reading one raises
        `ValueError` if a mode of that part involves several orders or a delay.
    """

    input: Complex
    output: Complex
    input_output: Complex

    def __getattribute__(self, name: str) -> Any:
        # Properties would hide the three fields from `dataclasses.asdict` and from `match`.
        value = super().__getattribute__(name)
        if isinstance(value, _Undefined):
            raise _refusal(name, value)
        return value

    def __repr__(self) -> str:
        fields = [
            f"{name}={'<undefined>' if isinstance(zeros, _Undefined) else repr(zeros)}"
            for name, zeros in vars(self).items()
        ]
        return f"DecouplingZeros({', '.join(fields)})"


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
        If a hidden mode involves several orders or a delay, no eigenvalue stands for it, and
        reading the array of its part raises. The call itself raises if the other arrays hold no
        zero either. Also as in `reachable_decomposition`.

    Examples
    --------
    >>> system = fc.StateSpace(np.diag([-1, -2, -3]), [1, 0, 1], [0, 0, 1], order=0.7)
    >>> zeros = fc.decoupling_zeros(system)
    >>> zeros.input.real, zeros.output.real, zeros.input_output.real
    (array([-2.]), array([-1., -2.]), array([-2.]))

    Here the unreachable part has one order, and the unobservable part has two:

    >>> A = [[0, 1, 0], [-1, -1, 0], [0, 0, -2]]
    >>> zeros = fc.decoupling_zeros(fc.StateSpace(A, [0, 1, 0], [0, 0, 1], order=[0.7, 0.9, 0.7]))
    >>> zeros.input.real
    array([-2.])
    """
    system = as_system(sys, "decoupling_zeros")
    if positive:
        form = require_positive(system, tol)
        model = dynamic_model(system).model
        reached = Reachable(model.axes(form.driven()), splits=True)
        observed = Reachable(model.axes(form.dual().driven()), splits=True)
    else:
        model = dynamic_model(system, tol).model
        reached = reachable_subspace(model)
        observed = reachable_subspace(model.dual())
    by_name = _zeros_by_name(model, reached, observed)
    has_zeros = any(not isinstance(zeros, _Undefined) and zeros.size for zeros in by_name.values())
    for name, zeros in by_name.items():
        if isinstance(zeros, _Undefined) and not has_zeros:
            raise _refusal(name, zeros)
    return DecouplingZeros(**cast(dict[str, Complex], by_name))


def _refusal(name: str, zeros: _Undefined) -> UnsupportedError:
    kind = name.replace("_", "-")
    return UnsupportedError(
        f"the {kind} decoupling zeros are not defined for this system: {zeros.reason}"
    )


def _zeros_by_name(
    model: Model, reached: Reachable, observed: Reachable
) -> dict[str, Complex | _Undefined]:
    """Return the attributes of `DecouplingZeros`, given what the model and its dual reach."""
    unreached = model.axes(np.isin(np.arange(model.nstates), reached.span.free))
    unobserved = observed.span.annihilator()
    both = _extension(reached.span, unobserved)
    nothing = Echelon.empty(unobserved.rows)
    return {
        "input": _eigenvalues(model, unreached, modulo=reached.span, splits=reached.splits),
        "output": _eigenvalues(model, unobserved, modulo=nothing, splits=observed.splits),
        "input_output": _eigenvalues(
            model, both, modulo=reached.span, splits=reached.splits and observed.splits
        ),
    }


def _extension(span: Echelon, other: Echelon) -> Echelon:
    """Return the rows that extend the basis of a span to one of its sum with another."""
    total = Echelon(span.rows, span.pivots)
    new_rows = total.extend(other.rows)
    return Echelon(new_rows, total.pivots[span.size :])


def _eigenvalues(
    model: Model, span: Echelon, *, modulo: Echelon, splits: bool
) -> Complex | _Undefined:
    """Return the eigenvalues of A on a span, in the quotient by another.

    `splits` tells whether the equations split along both.
    """
    if not span.size:
        return frozen(np.zeros(0, dtype=complex))
    if not splits:
        return _Undefined(
            "its hidden directions mix states of different orders or delays, so they do not form "
            "a system of their own"
        )
    images = [modulo.remainder(clean_product(span.rows, transposed(A))) for A in model.A]
    blocks: Real = np.array([denoised(image)[0][:, span.pivots].T for image in images])
    # Only the entries that lie on a loop of the graph affect the modes.
    paths = descendants(np.asarray(blocks.any(axis=0)))
    on_loop = paths & paths.T
    order = model.order[span.pivots]
    loop_mixes_orders = (on_loop & (order[:, None] != order)).any()
    loop_has_delay = (on_loop * blocks[1:]).any()
    if loop_mixes_orders or loop_has_delay:
        return _Undefined(
            "that part has modes that involve several orders or a delay, and they are not "
            "eigenvalues of any matrix. The decompositions give the equations of the hidden part."
        )
    return frozen(matrix_eigenvalues(blocks[0] * on_loop))
