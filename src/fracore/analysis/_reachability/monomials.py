"""Reachability and observability of positive systems, which turn on monomial vectors.

A vector is monomial if one entry is positive and the others are zero. The criteria follow Kaczorek
and Rogowski, "Fractional Linear Systems and Electrical Circuits"; docs/reachability.md lists the
departures.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.tolerances import NOISE_PER_PRODUCT, without_noise
from fracore._verdict import Verdict
from fracore.analysis._reachability.positive_form import PositiveForm

# Patterns can cycle with a period that is exponential in the number of states.
_MOST_STEPS = 20_000
# The binary exponent that stands for zero, and a shift that makes any fraction underflow to zero.
_EXPONENT_OF_ZERO = -(2**30)
_VANISHING_SHIFT = -2000

_Pattern = tuple[int, int, Mask]
"""An input or an output, a step, and which entries of its vector are not zero at that step."""


def positively_reachable(form: PositiveForm) -> Verdict:
    """Tell whether nonnegative inputs reach every nonnegative state."""
    if form.discrete:
        return _verdict(
            form,
            _impulse_patterns(form, first_step=1),
            success="For each state, an impulse on some input excites that state alone at some "
            "step.",
            failure="No impulse excites {} alone, at any step.",
        )
    coupling = _coupling(form, "{source} cannot be raised without raising {target}")
    if coupling is not None:
        return coupling
    return _verdict(
        form,
        ((port, 0, column != 0) for port, column in enumerate(form.B[0].T)),
        success="A is diagonal, and each state has a column of B that drives it alone.",
        failure="No column of B drives {} alone.",
    )


def positively_observable(form: PositiveForm) -> Verdict:
    """Tell whether the initial state is a nonnegative combination of what the outputs show."""
    if form.discrete:
        return _verdict(
            form,
            _impulse_patterns(form.dual(), first_step=0),
            success="For each state, some output shows its initial value alone at some step.",
            failure="No output shows the initial value of {} alone, at any step.",
        )
    coupling = _coupling(form, "{source} feeds {target}, and undoing that takes a subtraction")
    return shown_by_derivatives(form) if coupling is None else coupling


def shown_by_derivatives(form: PositiveForm) -> Verdict:
    """Tell whether each state is a positive multiple of an output or of one of its derivatives."""
    return _verdict(
        form,
        _derivative_patterns(form),
        success="Each state has a monomial row in C, C A, C A^2, ...",
        failure="No row of C, C A, C A^2, ... that derivatives of y reveal is monomial in {}.",
    )


def _verdict(
    form: PositiveForm, patterns: Iterator[_Pattern], *, success: str, failure: str
) -> Verdict:
    """Tell whether each state has a pattern that holds it alone. `failure` takes a state's name."""
    port_and_step = np.full((len(form.order), 2), -1)
    missing = np.ones(len(form.order), dtype=bool)
    for port, step, pattern in patterns:
        if np.count_nonzero(pattern) != 1:
            continue
        state = pattern.argmax()
        if missing[state]:
            port_and_step[state] = port, step
            missing[state] = False
            if not missing.any():
                break
    if missing.any():
        first = int(missing.argmax())
        return Verdict(False, failure.format(form.names[first]), ("state", first))
    return Verdict(True, success, port_and_step)


def _coupling(form: PositiveForm, consequence: str) -> Verdict | None:
    """Return the false verdict that an entry of A off its diagonal brings, if there is one."""
    off_diagonal = (form.A[0] != 0) & ~np.eye(len(form.order), dtype=bool)
    if not off_diagonal.any():
        return None
    i, j = np.argwhere(off_diagonal)[0].tolist()
    ending = consequence.format(source=form.names[j], target=form.names[i])
    return Verdict(False, f"A is not diagonal: through A[{i}, {j}], {ending}.", ("A", i, j))


def _impulse_patterns(form: PositiveForm, *, first_step: int) -> Iterator[_Pattern]:
    """Yield which states an impulse excites at each step, until that repeats.

    No term is negative, so nothing cancels and the patterns follow from those of the matrices.
    """
    n = len(form.order)
    depth = 1 + max(lag for lag, matrix in enumerate(form.A) if lag == 0 or matrix.any())
    links = np.hstack(list(form.A[:depth] != 0))
    # With no delay, n steps show all monomial vectors (Coxson and Shapiro).
    undelayed = depth == len(form.B) == 1
    step_count = n if undelayed else _MOST_STEPS + 1
    for port in range(form.B.shape[2]):
        # The latest `depth` patterns, newest first.
        window = np.zeros(depth * n, dtype=bool)
        seen = set()
        for step in range(step_count):
            if step == _MOST_STEPS:
                raise ValueError(
                    f"the pattern of an impulse response does not repeat within {step} steps, "
                    "so positive=True cannot decide this system"
                )
            input_acts = step < len(form.B)
            pattern = np.asarray(links[:, window].any(axis=1))
            if input_acts:
                pattern |= form.B[step, :, port] != 0
            yield port, first_step + step, pattern
            window = np.concatenate([pattern, window[: len(window) - n]])
            if not input_acts:
                if window.tobytes() in seen:
                    break
                seen.add(window.tobytes())


class _WideRange(NamedTuple):
    """The numbers ``fractions * 2^exponents``. As doubles, powers of a stiff A would underflow."""

    fractions: Real
    exponents: Indices


def _derivative_patterns(form: PositiveForm) -> Iterator[_Pattern]:
    """Yield the pattern of each nonnegative row of ``C A^k`` that derivatives of y reveal.

    ``c A x`` is a derivative of ``c x`` if the states in c that move have one order, and none of
    them has a delayed term.
    """
    # Every Caputo derivative of a constant is zero, whatever its order.
    moving = form.A.any(axis=(0, 2)) | (not form.caputo)
    delayed = np.asarray(form.A[1:].any(axis=(0, 2)))
    entries = form.A[0].nonzero()
    A = _WideRange(*np.frexp(form.A[0][entries]))
    rows = {port: _WideRange(*np.frexp(row)) for port, row in enumerate(form.C)}
    for step in range(len(form.order)):
        derivatives = {}
        for port, row in rows.items():
            support = row.fractions != 0
            if (row.fractions >= 0).all():
                yield port, step, support
            has_one_order = len(set(form.order[support & moving])) == 1
            if has_one_order and not delayed[support].any():
                noise = (step + 1) * NOISE_PER_PRODUCT
                derivatives[port] = _row_times_matrix(row, A, entries=entries, noise=noise)
        rows = derivatives


def _row_times_matrix(
    row: _WideRange, matrix: _WideRange, *, entries: tuple[Indices, ...], noise: float
) -> _WideRange:
    """Multiply by a sparse matrix, with zeros where a sum cancels to the share `noise`."""
    i, j = entries
    n = len(row.fractions)
    exponents = row.exponents[i] + matrix.exponents
    exponents = np.where(row.fractions[i] != 0, exponents, _EXPONENT_OF_ZERO)
    # Each sum is taken in the unit of its largest term.
    largest = np.full(n, _EXPONENT_OF_ZERO)
    np.maximum.at(largest, j, exponents)
    shifts = (exponents - largest[j]).clip(_VANISHING_SHIFT)
    terms = np.ldexp(row.fractions[i] * matrix.fractions, shifts)
    sums = np.bincount(j, terms, n).astype(float)
    sizes = np.bincount(j, np.abs(terms), n).astype(float)
    fractions, exponents = np.frexp(without_noise(sums, sizes, noise))
    return _WideRange(fractions, largest + exponents)
