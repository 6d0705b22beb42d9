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
# An error below this is underflow.
_UNDERFLOW = 1e-290
# A realization is checked at every so many of the default frequencies.
_CHECK_SPACING = 25
_MOST_FORMS = 5
# Two states are merged if their rates, and their rows up to a factor, agree to these shares.
_SAME_RATE, _SAME_ROW = 1e-13, 1e-12


def _matches(system: StateSpace, quotient: Quotient, channel: tuple[int, int] = (0, 0)) -> bool:
    """Compare one entry of a transfer matrix with a quotient, along the ray ``arg s = 1``."""
    s = (sample_rates(quotient)[::_CHECK_SPACING] * np.exp(1j)).astype(complex)
    # No value of a positive function is larger than the one on the real axis below it.
    size = np.abs(values_at(quotient, s.real.astype(complex)))
    realized = dynamics_of(system).transfer(system.C, system.D, s)[channel]
    error = np.abs(realized - values_at(quotient, s))
    return bool((error <= _TOLERANCE * size + _UNDERFLOW).all())


def _with_one_order(quotient: Quotient) -> Realization | None:
    """Realize a quotient that is rational in one power of s."""
    feedthrough = 0.0 if quotient.excess else as_float(quotient.coefficient(at_zero=False))
    if quotient.excess > 0 or feedthrough < 0:
        return None
    rest = strictly_proper(quotient)
    if not rest.gain:
        none = np.zeros(0)
        return Realization(E=np.eye(0), A=np.eye(0), b=none, c=none, d=feedthrough, order=none)
    rational = as_rational(rest)
    if rational is None:
        return None
    for form in itertools.islice(positive_forms(rational, value_at_zero(rest)), _MOST_FORMS):
        if _matches(StateSpace(form.A, form.b, form.c, order=form.order), rest):
            return replace(form, d=feedthrough)
    return None


def _in_series(quotient: Quotient) -> Realization | None:
    """Realize a quotient whole, or else the factors of each order by themselves."""
    whole = _with_one_order(quotient)
    if whole is not None:
        return whole
    by_order: dict[float | None, Quotient] = defaultdict(lambda: Quotient(Decimal(1)))
    for exponent, factors in ((1, quotient.above), (-1, quotient.below)):
        for factor in factors:
            normalised = Quotient(1 / factor.coefficients[0], above=(factor,)) ** exponent
            by_order[order_of(normalised)] *= normalised
    rest = quotient
    for product in by_order.values():
        rest *= product**-1
    if len(by_order) < 2 or not rest.is_constant:
        return None
    return _joined(
        [_with_one_order(part) for part in (*by_order.values(), rest)], Realization.in_series
    )


def _joined(
    parts: list[Realization | None], join: Callable[[Realization, Realization], Realization]
) -> Realization | None:
    """Connect some realizations, if none of them is missing."""
    found = [part for part in parts if part is not None]
    return reduce(join, found) if len(found) == len(parts) else None


def _entry(function: Expression, name: str) -> Realization:
    """Realize a function as a product, or else each of its summands, or raise."""
    found = _in_series(function.quotient)
    if found is None and len(function.summands) > 1:
        found = _joined(list(map(_in_series, function.summands)), Realization.in_parallel)
    if found is None:
        raise refusal(function.quotient, name)
    return found


def _merged(A: Real, B: Real, C: Real, order: Real) -> tuple[Real, Real, Real, Real]:
    """Drop each state that is a multiple of an earlier one, since it is driven in the same way."""
    n = len(A)
    rates = A.diagonal()
    couplings = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
    couplings[range(n), range(n)] = 0
    kept: list[int] = []
    for j in range(n):
        for i in kept:
            same_rate = abs(rates[i] - rates[j]) <= _SAME_RATE * abs(rates[i])
            if not (same_rate and order[i] == order[j]):
                continue
            ratio = couplings[j].max() / (couplings[i].max() or 1.0)
            if (np.abs(couplings[j] - ratio * couplings[i]) <= _SAME_ROW * couplings[j]).all():
                # x[j] is ratio x[i], so whatever read the one now reads the other.
                couplings[:, i] += ratio * couplings[:, j]
                couplings[:, j] = 0
                break
        else:
            kept.append(j)
    A = couplings[np.ix_(kept, kept)] + np.diag(rates[kept])
    return A, couplings[kept, n:], couplings[n:, kept], order[kept]


def _dual(A: Real, B: Real, C: Real, order: Real) -> tuple[Real, Real, Real, Real]:
    """Return the transposed system, with its states reversed so that chains still run forwards."""
    return A.T[::-1, ::-1], C.T[::-1], B.T[:, ::-1], order[::-1]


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
        if given is not None and _is_positive_and_stable(given):
            return given
        raise


def _is_positive_and_stable(system: StateSpace) -> bool:
    """Tell whether state equations are a positive, stable realization as they stand."""
    is_explicit = np.array_equal(system.E, np.eye(system.nstates))
    return bool(is_explicit and is_positive(system) and is_stable(system))


def _search(matrix: list[list[Expression]]) -> StateSpace:
    """Realize each entry, connect them all, and merge the states that repeat."""
    p, m = len(matrix), len(matrix[0])
    channels = list(itertools.product(range(p), range(m)))
    parts = [_entry(matrix[i][j], "G" if p * m == 1 else f"G[{i}][{j}]") for i, j in channels]
    whole = reduce(Realization.in_parallel, parts)
    output_of_state, input_of_state = np.repeat(channels, [len(part.b) for part in parts], axis=0).T
    B = whole.b[:, None] * np.eye(m)[input_of_state]
    C = whole.c * np.eye(p)[:, output_of_state]
    D = np.reshape([part.d for part in parts], (p, m))
    merged = _merged(whole.A, B, C, order=whole.order)
    # States that are read alike are driven alike in the dual.
    A, B, C, order = _dual(*_merged(*_dual(*merged)))
    system = StateSpace(A, B, C, D, order=order)
    matched = all(_matches(system, matrix[i][j].quotient, channel=(i, j)) for i, j in channels)
    if not (matched and is_positive(system) and is_stable(system)):
        raise InfeasibleError(
            "no positive, stable realization of G was found: the one that was built failed its "
            "check, so the poles of G may be too sensitive to rounding",
            proven=False,
        )
    return system
