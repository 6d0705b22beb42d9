"""Reachability and observability of positive systems, which turn on monomial vectors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracore._arguments.scalars import as_nonnegative
from fracore._arrays import Indices, Mask, Real
from fracore._numerics.sparsity import descendants
from fracore._numerics.tolerances import NOISE_PER_PRODUCT, without_noise
from fracore._verdict import Verdict, with_opening
from fracore.analysis._positivity.internal import is_positive
from fracore.systems import System, dynamics_of, names_of

# Patterns can cycle with a period that is exponential in the number of states.
_MOST_STEPS = 20_000


@dataclass(frozen=True, eq=False)
class PositiveForm:
    """A positive system with E divided out. A and B are stacked by ascending delay.

    In discrete time A includes the memory of the difference, as far as its pattern matters.
    """

    A: Real
    B: Real
    C: Real
    order: Real
    discrete: bool
    caputo: bool
    names: tuple[str, ...]

    def dual(self) -> "PositiveForm":
        """Exchange inputs and outputs."""
        return replace(self, A=self.A.swapaxes(1, 2), B=self.C.T[None], C=self.B[0].T)

    def driven(self) -> Mask:
        """Mark the states that some input excites."""
        linked = descendants(np.asarray(self.A.any(axis=0)))
        return np.asarray(linked[:, self.B.any(axis=(0, 2))].any(axis=1))

    def only(self, kept: Mask) -> "PositiveForm":
        """Leave out the other states."""
        names = tuple(name for name, keep in zip(self.names, kept, strict=True) if keep)
        A, B, C = self.A[:, kept][:, :, kept], self.B[:, kept], self.C[:, kept]
        return replace(self, A=A, B=B, C=C, order=self.order[kept], names=names)


def _positive_form(system: System, tol: float) -> PositiveForm:
    """Return the form of a positive system, with zeros for entries of size `tol` or less."""
    dynamics = dynamics_of(system)
    form = None if dynamics.singular else dynamics.explicit_form()
    if form is None:
        raise ValueError(
            "positive=True is not supported for a singular E. Eliminate the algebraic states first."
        )
    A = form.A.copy()
    if dynamics.discrete:
        A[0] = form.present
    A, B, C = (np.where(np.abs(M) > tol, M, 0.0) for M in (A, form.B, system.C))
    A, B = A / form.lead[:, None], B / form.lead[:, None]
    if dynamics.discrete:
        # A state that comes back after 2 and 3 steps does so after any number, so more memory
        # changes no pattern.
        memory = -dynamics.equations.differences(4)[2:]
        if (memory < 0).any():
            raise ValueError("positive=True is not supported in discrete time for orders above 1")
        A = np.pad(A, ((0, max(3 - len(A), 0)), (0, 0), (0, 0)))
        A[1:3] += memory[:, None] * np.eye(system.nstates)
    return PositiveForm(
        A=A,
        B=B,
        C=C,
        order=system.order,
        discrete=dynamics.discrete,
        caputo=dynamics.caputo,
        names=names_of(system).states,
    )


def as_positive(system: System, tol: float | None) -> PositiveForm | Verdict:
    """Return the form of a positive system, or the verdict that it is not one."""
    size = 0.0 if tol is None else as_nonnegative(tol, "tol")
    verdict = is_positive(system, tol=size)
    if not verdict:
        return with_opening("The system is not positive. ", verdict)
    return _positive_form(system, size)


def require_positive(system: System, tol: float | None) -> PositiveForm:
    """Return the form of a positive system, or refuse one that is not."""
    form = as_positive(system, tol)
    if isinstance(form, Verdict):
        raise ValueError(f"positive=True needs a positive system. {form.reason}")
    return form


def _first_monomials(patterns: Iterator[tuple[int, int, Mask]], n: int) -> Indices:
    """Return, for each state, the port and step of a pattern that holds it alone, or -1."""
    found = np.full((n, 2), -1)
    for port, step, pattern in patterns:
        if np.count_nonzero(pattern) == 1 and found[pattern.argmax(), 0] < 0:
            found[pattern.argmax()] = port, step
            if found.min() >= 0:
                break
    return found


def _impulse_patterns(form: PositiveForm, first: int) -> Iterator[tuple[int, int, Mask]]:
    """Yield which states an impulse excites at each step, until that repeats. Nothing cancels."""
    depth = 1 + max(r for r, matrix in enumerate(form.A) if not r or matrix.any())
    links, n = np.hstack(list(form.A[:depth] != 0)), len(form.order)
    for port in range(form.B.shape[2]):
        window, seen = np.zeros(depth * n, dtype=bool), set()
        # With no delay, n steps show all monomial vectors (Coxson and Shapiro).
        for step in range(n if depth == len(form.B) == 1 else _MOST_STEPS + 1):
            if step == _MOST_STEPS:
                raise ValueError(
                    f"the pattern of an impulse response does not repeat within {step} steps, "
                    "so positive=True cannot decide this system"
                )
            pattern = np.asarray(links[:, window].any(axis=1))
            if step < len(form.B):
                pattern |= form.B[step, :, port] != 0
            yield port, step + first, pattern
            window = np.concatenate([pattern, window[: len(window) - n]])
            if step >= len(form.B):
                if window.tobytes() in seen:
                    break
                seen.add(window.tobytes())


def _derivative_patterns(form: PositiveForm) -> Iterator[tuple[int, int, Mask]]:
    """Yield the pattern of each nonnegative row of ``C A^k`` that derivatives of y reveal."""
    n, A = len(form.order), form.A[0]
    # Every Caputo derivative of a constant is zero, whatever its order.
    moving = form.A.any(axis=(0, 2)) | (not form.caputo)
    delayed = np.asarray(form.A[1:].any(axis=(0, 2)))
    sources, targets = A.nonzero()
    fractions, powers = np.frexp(A[sources, targets])
    # Each entry keeps its own exponent, since powers of a stiff A would underflow into zeros.
    rows: list[Any] = list(zip(range(len(form.C)), *np.frexp(form.C), strict=True))
    for step in range(n):
        following = []
        for port, row, exponents in rows:
            support = row != 0
            if (row >= 0).all():
                yield port, step, support
            if len(set(form.order[support & moving])) != 1 or delayed[support].any():
                continue
            sizes = np.where(support[sources], exponents[sources] + powers, -(2**30))
            top = np.full(n, -(2**30))
            np.maximum.at(top, targets, sizes)
            terms = np.ldexp(row[sources] * fractions, (sizes - top[targets]).clip(-2000))
            total, bound = (
                np.bincount(targets, part, n).astype(float) for part in (terms, np.abs(terms))
            )
            new, shifts = np.frexp(without_noise(total, bound, (step + 1) * NOISE_PER_PRODUCT))
            following.append((port, new, top + shifts))
        rows = following


def _verdict(found: Indices, form: PositiveForm, success: str, failure: str) -> Verdict:
    for i in np.flatnonzero(found[:, 0] < 0).tolist():
        return Verdict(False, failure.format(form.names[i]), ("state", i))
    return Verdict(True, success, found)


def _coupling(form: PositiveForm, consequence: str) -> Verdict | None:
    """Return the false verdict that an entry of A off its diagonal brings, if there is one."""
    for i, j in np.argwhere((form.A[0] != 0) & ~np.eye(len(form.order), dtype=bool)).tolist():
        ending = consequence.format(source=form.names[j], target=form.names[i])
        return Verdict(False, f"A is not diagonal: through A[{i}, {j}], {ending}.", ("A", i, j))
    return None


def positively_reachable(form: PositiveForm) -> Verdict:
    """Tell whether nonnegative inputs reach every nonnegative state."""
    n = len(form.order)
    if form.discrete:
        return _verdict(
            _first_monomials(_impulse_patterns(form, 1), n),
            form,
            "For each state, an impulse on some input excites that state alone at some step.",
            "No impulse excites {} alone, at any step.",
        )
    coupling = _coupling(form, "{source} cannot be raised without raising {target}")
    if coupling is not None:
        return coupling
    columns = ((port, 0, column != 0) for port, column in enumerate(form.B[0].T))
    return _verdict(
        _first_monomials(columns, n),
        form,
        "A is diagonal, and each state has a column of B that drives it alone.",
        "No column of B drives {} alone.",
    )


def shown_by_derivatives(form: PositiveForm) -> Verdict:
    """Tell whether each state is a positive multiple of an output or of one of its derivatives."""
    return _verdict(
        _first_monomials(_derivative_patterns(form), len(form.order)),
        form,
        "Each state has a monomial row in C, C A, C A^2, ...",
        "No row of C, C A, C A^2, ... that derivatives of y reveal is monomial in {}.",
    )


def positively_observable(form: PositiveForm) -> Verdict:
    """Tell whether the initial state is a nonnegative combination of what the outputs show."""
    if form.discrete:
        return _verdict(
            _first_monomials(_impulse_patterns(form.dual(), 0), len(form.order)),
            form,
            "For each state, some output shows its initial value alone at some step.",
            "No output shows the initial value of {} alone, at any step.",
        )
    coupling = _coupling(form, "{source} feeds {target}, and undoing that takes a subtraction")
    return shown_by_derivatives(form) if coupling is None else coupling
