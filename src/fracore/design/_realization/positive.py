"""Positive realizations of transfer functions and matrices."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import reduce

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._errors import InfeasibleError
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.realization import Realization
from fracore._models.transfer.sums import as_float
from fracore._models.transfer.values import value_at_zero, values_at
from fracore.analysis import is_positive, is_stable
from fracore.design._realization.conditions import refusal, sample_rates, strictly_proper
from fracore.design._realization.forms import positive_forms
from fracore.design._realization.roots import as_rational, order_of
from fracore.systems import (
    Realizable,
    StateSpace,
    TransferFunction,
    as_transfer_matrix,
    dynamics_of,
)

Entry = TransferFunction | float

_TOLERANCE = 1e-9
_MOST_TRIES = 5


def _matches(system: StateSpace, i: int, j: int, quotient: Quotient) -> bool:
    """Compare one channel with a quotient, around all its corners."""
    s = (sample_rates(quotient)[::25] * np.exp(1j)).astype(complex)
    # No value of a positive function is larger than the one on the real axis below it.
    size = np.abs(values_at(quotient, s.real.astype(complex)))
    realized = dynamics_of(system).transfer(system.C, system.D, s)[i, j]
    error = np.abs(realized - values_at(quotient, s))
    return bool((error <= _TOLERANCE * size + 1e-290).all())


def _with_one_order(quotient: Quotient) -> Realization | None:
    through = 0.0 if quotient.excess else as_float(quotient.coefficient(at_zero=False))
    if quotient.excess > 0 or through < 0:
        return None
    rest = strictly_proper(quotient)
    rational = as_rational(rest)
    if not rest.gain:
        return Realization(np.eye(0), np.eye(0), np.zeros(0), np.zeros(0), through, np.zeros(0))
    forms = positive_forms(rational, value_at_zero(rest)) if rational else iter(())
    for form in itertools.islice(forms, _MOST_TRIES):
        if _matches(StateSpace(form.A, form.b, form.c, order=form.order), 0, 0, rest):
            return replace(form, d=through)
    return None


def _in_series(quotient: Quotient) -> Realization | None:
    """Realize a quotient whole, or else the factors of each order by themselves."""
    if whole := _with_one_order(quotient):
        return whole
    groups: dict[float | None, Quotient] = defaultdict(lambda: Quotient(Decimal(1)))
    for sign, side in ((1, quotient.above), (-1, quotient.below)):
        for factor in side:
            piece = Quotient(1 / factor.coefficients[0], above=(factor,)) ** sign
            groups[order_of(piece)] *= piece
    rest = reduce(Quotient.__mul__, (group**-1 for group in groups.values()), quotient)
    if len(groups) < 2 or not rest.is_constant:
        return None
    return _joined([_with_one_order(part) for part in (*groups.values(), rest)], Realization.then)


def _joined(
    parts: list[Realization | None], join: Callable[[Realization, Realization], Realization]
) -> Realization | None:
    found = [part for part in parts if part is not None]
    return reduce(join, found) if len(found) == len(parts) else None


def _entry(function: Expression, name: str) -> Realization:
    found = _in_series(function.quotient)
    if found is None and len(function.summands) > 1:
        found = _joined(list(map(_in_series, function.summands)), Realization.beside)
    if found is None:
        raise refusal(function.quotient, name)
    return found


def _merged(A: Real, B: Real, C: Real, order: Real) -> tuple[Real, Real, Real, Real]:
    """Drop each state that is a multiple of an earlier one, since it is driven in the same way."""
    whole = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
    n, rates = len(A), A.diagonal()
    kept: list[int] = []
    whole[range(n), range(n)] = 0
    for j in range(n):
        for i in kept:
            if order[i] == order[j] and abs(rates[i] - rates[j]) <= 1e-13 * abs(rates[i]):
                ratio = whole[j].max() / (whole[i].max() or 1.0)
                if (np.abs(whole[j] - ratio * whole[i]) <= 1e-12 * whole[j]).all():
                    whole[:, i] += ratio * whole[:, j]
                    whole[:, j] = 0
                    break
        else:
            kept.append(j)
    A = whole[np.ix_(kept, kept)] + np.diag(rates[kept])
    return A, whole[kept, n:], whole[n:, kept], order[kept]


@without_float_warnings
def positive_realization(
    G: Entry | Sequence[Sequence[Entry]] | StateSpace | Realizable,
) -> StateSpace:
    """Return a positive, stable system that has the transfer function G.

    A is a Metzler matrix, B, C and D are nonnegative, and no order is above 1. The form is diagonal
    if the poles in ``s^order`` are real and simple with positive residues. Otherwise it is
    bidiagonal, with a cycle for each complex pair, and may need more states than G has poles. Sums
    and products of such functions may mix orders. Before it is returned, the system is checked to
    be positive and stable, and to match G to 1e-9.

    Parameters
    ----------
    G : TransferFunction, p lists of m of them, StateSpace or Circuit
        Entries of a matrix may be numbers. A `StateSpace` or a `Circuit` stands for its transfer
        matrix. If the search finds nothing, its own equations are returned if they will do.

    Returns
    -------
    StateSpace

    Raises
    ------
    InfeasibleError
        With ``proven`` true and the necessary condition that fails, or else with ``proven`` false
        if none was found.

    Examples
    --------
    >>> z = fc.s**0.7
    >>> system = fc.positive_realization((2 * z + 4) / (z**2 + 4 * z + 3))
    >>> system.A.diagonal(), system.C.round(12), system.order
    (array([-1., -3.]), array([[1., 1.]]), array([0.7, 0.7]))
    """
    matrix, given = as_transfer_matrix(G)
    try:
        return _search(matrix)
    except InfeasibleError:
        if given is not None and _will_do(given):
            return given
        raise


def _will_do(system: StateSpace) -> bool:
    """Tell whether state equations are a positive, stable realization as they stand."""
    has_no_E = np.array_equal(system.E, np.eye(system.nstates))
    return bool(has_no_E and is_positive(system) and is_stable(system))


def _search(matrix: list[list[Expression]]) -> StateSpace:
    p, m = len(matrix), len(matrix[0])
    places = list(itertools.product(range(p), range(m)))
    parts = [_entry(matrix[i][j], "G" if p * m == 1 else f"G[{i}][{j}]") for i, j in places]
    whole, sizes = reduce(Realization.beside, parts), [len(part.b) for part in parts]
    rows, columns = np.repeat(places, sizes, axis=0).T
    B, C = whole.b[:, None] * np.eye(m)[columns], whole.c * np.eye(p)[:, rows]
    A, B, C, order = _merged(whole.A, B, C, whole.order)
    # The transpose has the same transfer matrix, and shows the states that are read alike.
    A, C, B, order = _merged(A.T[::-1, ::-1], C.T[::-1], B.T[:, ::-1], order[::-1])
    A, B, C, order = A.T[::-1, ::-1], B.T[::-1], C.T[:, ::-1], order[::-1]
    system = StateSpace(A, B, C, np.reshape([part.d for part in parts], (p, m)), order=order)
    matched = all(_matches(system, i, j, matrix[i][j].quotient) for i, j in places)
    if not (matched and is_positive(system) and is_stable(system)):
        raise InfeasibleError(
            "no positive, stable realization of G was found: the one that was built failed its "
            "check, so the poles of G may be too sensitive to rounding",
            proven=False,
        )
    return system
