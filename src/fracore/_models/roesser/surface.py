"""The response to smooth data, refined until two polynomial degrees agree."""

import copy
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._errors import DivergenceError, warn_dirac
from fracore._models.roesser import data
from fracore._models.roesser.axis import Axis, evaluate
from fracore._models.roesser.data import AIM, CHECK_SIZE, Field
from fracore._models.roesser.mesh import Mesh, work
from fracore._models.roesser.realization import Realization
from fracore._models.roesser.sweep import solve

Axes = tuple[Axis, Axis]

# A signal that cancels is judged by this share of its terms.
_CANCELLED = 1e-5
# A derivative magnifies their rounding by about this much.
_DIFFERENTIATED = 1e3
_ROUNDS, _EXTRA_ROUNDS = 40, 3


@dataclass(frozen=True, eq=False)
class Surface:
    """The (p, M1, M2) coefficients of the outputs, without their direct part.

    `sizes` and `errors` are (p,), and absolute.
    """

    axes: Axes
    coefficients: Real
    sizes: Real
    errors: Real

    @property
    def error(self) -> float:
        """The largest relative error."""
        return float((self.errors / self.sizes).max())

    def singular_terms(self, t1: Real, t2: Real) -> list[tuple[float, int, float, Real]]:
        """List the terms in negative powers on the edges that a grid touches.

        Each has the power, the axis, the sign of its 1 / Γ (0 for a Dirac term), and the signs of
        its (p, N) factors along the edge. The most singular comes last.
        """
        terms = []
        for k, (t, along) in enumerate(((t1, t2), (t2, t1))):
            axis, other = self.axes[k], self.axes[1 - k]
            if not axis.depth or t[0] > 0:
                continue
            X = self.coefficients.swapaxes(1, 1 + k)[:, : axis.head]
            powers = np.round(axis.exponents, 11)
            for power in np.unique(powers[powers < 0]).tolist():
                factors = other.values(X[:, powers == power].sum(axis=1).T, along).T
                felt = np.abs(factors) * axis.reach**power > 1e-9 * self.sizes[:, None]
                if felt.any():
                    sign = 0.0 if power % 1 == 0 else math.copysign(1, math.gamma(power + 1))
                    terms.append((power, k, sign, np.sign(factors) * felt))
        return sorted(terms, key=lambda term: -term[0])

    def values(self, t1: Real, t2: Real, out: Real) -> None:
        """Write the (p, N1, N2) values on a grid, with ±inf where they are unbounded."""
        evaluate(self.axes, self.coefficients, t1, t2, out)
        terms = self.singular_terms(t1, t2)
        for _, k, sign, signs in terms:
            edge = out.swapaxes(1, 1 + k)[:, : np.searchsorted((t1, t2)[k], 0, "right")]
            np.copyto(edge, (sign * signs * np.inf)[:, None], where=(sign * signs != 0)[:, None])
        if any(sign == 0 for _, _, sign, _ in terms):
            warn_dirac()


def _mix(matrix: Real, signals: Real) -> Real:
    """Return ``matrix @ signals`` along their first axis."""
    if len(signals) == 1:
        return matrix[:, :, None] * signals
    flat = signals.reshape(len(signals), math.prod(signals.shape[1:]))
    return (matrix @ flat).reshape(len(matrix), *signals.shape[1:])


def _integrate(axes: Axes, signals: Real, i: int, j: int) -> Real:
    signals = np.array([axes[0].integrate(X, i) for X in signals]) if i else signals
    return np.array([axes[1].integrate(X.T, j).T for X in signals]) if j else signals


def _total(terms: Iterable[Real]) -> Real:
    return functools.reduce(np.add, terms)


def _solve(model: Realization, axes: Axes, v: Real) -> tuple[Real, Real, Real]:
    """Return the coefficients of s, of r and of the outputs, from those of the data.

    r is empty unless an output reads it.
    """
    drive = [(gain, _integrate(axes, v, *power)) for power, gain in model.drive.items()]
    s, r = _total(_mix(model.H @ gain, X) for gain, X in drive), v[:0]
    if any(K.any() for _, K in model.readouts.values()):
        r = _total(_mix(gain, X) for gain, X in drive)
    solve(axes, model.F, model.horizontal, s)
    y = _total(
        _integrate(axes, _mix(C, s) + _mix(K, r) if K.any() else _mix(C, s), -i, -j)
        for (i, j), (C, K) in model.readouts.items()
    )
    if not math.isfinite(y.sum() + s.sum()):
        raise DivergenceError("the response overflows double precision on this rectangle")
    return s, r, y


def _by_panel(axis: Axis, X: Real) -> Real:
    """Return the largest of (k, M, R) magnitudes at 0 and on each panel, as (k, R, 1 + P)."""
    head = X[:, np.flatnonzero(axis.exponents == 0)].max(axis=1, keepdims=True)
    body = axis.series(np.ascontiguousarray(X)).max(axis=2)
    return np.concatenate([head, body], axis=1).swapaxes(1, 2)


def _by_cell(axes: Axes, X: Real) -> Real:
    """Return the largest of (k, M1, M2) magnitudes in each cell, as (k, 1 + P1, 1 + P2)."""
    return _by_panel(axes[1], _by_panel(axes[0], X))


class _Attempt:
    """One solution on given meshes, and what it shows about them."""

    def __init__(
        self,
        model: Realization,
        meshes: tuple[Mesh, Mesh],
        fields: list[Field],
    ) -> None:
        self.meshes, self.axes = meshes, (meshes[0].axis(), meshes[1].axis())
        self.model = model
        self.used = [mesh.used() for mesh in meshes]
        signals = len(fields) + len(model.direct) + 2 * len(model.F) + model.H.shape[1]
        check_memory(
            3.0 * signals * math.prod(len(axis.nodes) for axis in self.axes), "the response"
        )
        self.v = np.array([data.project(self.axes, field) for field in fields])
        self.s, r, self.y = _solve(model, self.axes, self.v)

        state_sizes = self._largest(self.s)
        lengths = [mesh.length or 1.0 for mesh in meshes]
        counts = model.horizontal, len(model.F) - model.horizontal
        slowest = np.repeat(np.power(lengths, np.negative(model.orders)), counts)
        gains = np.abs(model.F) / (np.abs(model.F.diagonal()) + slowest)[:, None]
        terms = np.maximum(state_sizes, np.minimum(gains, 1) @ state_sizes)
        self.state_sizes = np.maximum(state_sizes, _CANCELLED * terms) + 1e-300
        states, terms = terms, np.zeros(len(self.y))
        for power, (C, K) in model.readouts.items():
            part = np.abs(C) @ states + (np.abs(K) @ self._largest(r) if K.any() else 0)
            rates = np.power(lengths, -np.multiply(power, model.orders))
            terms += part * (_DIFFERENTIATED * rates.prod() if any(power) else 1)
        whole = self.y + _mix(model.direct, self.v) if model.direct.any() else self.y
        self.sizes = np.maximum(self._largest(whole), _CANCELLED * terms) + 1e-300

    def _largest(self, X: Real) -> Real:
        """Return the size of each signal. What is unbounded at 0 counts as at the first time."""
        for k, (mesh, axis) in enumerate(zip(self.meshes, self.axes, strict=True)):
            if axis.depth:
                start = np.where(axis.exponents <= 0, mesh.first**axis.exponents, 0)
                weights = np.append(start, np.repeat(self.used[k].cumsum() > 0, axis.size))
                X = X * (weights if k else weights[:, None])
        return np.asarray(np.maximum(X.max(axis=(1, 2)), -X.min(axis=(1, 2))))

    def tails(self, X: Real) -> list[Real]:
        """Return, for each axis, the last coefficients of (k, M1, M2) signals in each cell."""
        found = []
        for k, axis in enumerate(self.axes):
            other, sizes = self.axes[1 - k], data.tails(axis, X.swapaxes(1, 1 + k))
            found.append(_by_panel(other, sizes.swapaxes(1, 2)))
            if other.depth:
                found[-1][..., 1:] *= self.used[1 - k]
        return found

    def unresolved(self) -> Real:
        """Return the largest tail of each output on the panels where a tail would matter."""
        pairs = zip(self.tails(self.y), self.meshes, strict=True)
        first, second = (X[:, mesh.watched()].max(axis=(1, 2), initial=0.0) for X, mesh in pairs)
        return np.asarray(np.maximum(first, second))

    def disagreement(self) -> Real:
        """Return how far each output moves, at the wanted times, with fewer polynomials."""
        (first, rows), (second, columns) = (axis.truncated(CHECK_SIZE) for axis in self.axes)
        v = self.v.take(rows, 1).take(columns, 2)
        change = _solve(self.model, (first, second), v)[2]
        change -= self.y.take(rows, 1).take(columns, 2)
        np.abs(change, out=change)
        used = [np.append(True, panels) for panels in self.used]
        cells = _by_cell((first, second), change)[:, used[0]][:, :, used[1]]
        # Repeated derivatives magnify the rounding of their matrix, which both solutions share.
        repeated = (np.array(list(self.model.readouts)) @ self.model.orders).max() > 1.6
        return np.asarray((32 if repeated else 4) * cells.max(axis=(1, 2)))

    def grows(self) -> bool:
        """Tell whether an output is far smaller in the first third of each side than later."""
        first, second = (a.head + a.size * a.edges.searchsorted(a.edges[-1] / 3) for a in self.axes)
        early = np.abs(self.y[:, :first, :second]).max(axis=(1, 2))
        return bool(((early > 0) & (self.sizes > 1e3 * early)).any())

    def refine(self, meshes: tuple[Mesh, Mesh], early: bool) -> float:
        """Split the panels that look worst, in copies of the meshes, and return their score.

        Where the response grows, an error grows with it. With `early`, or if nothing else is
        wrong, each panel is therefore judged by the size that the response has reached there.
        """
        X = np.concatenate([self.y, self.s])
        sizes = np.append(self.sizes, self.state_sizes)[:, None, None]
        cells = _by_cell(self.axes, np.abs(X))
        so_far = np.maximum.accumulate(np.maximum.accumulate(cells, 1), 2)
        so_far = np.where(so_far[:, -1:, -1:] > 0.5 * sizes, so_far.clip(1e-300, sizes), sizes)
        tails = self.tails(X)
        for scale in (np.maximum(sizes, cells), np.maximum(so_far, cells))[early:]:
            # The error of a panel is orthogonal to its polynomials, so it fades fast with distance.
            scores = [
                (tail / scale.swapaxes(1, 1 + k)[:, 1:]).max(axis=(0, 2)) * mesh.weights() ** 4
                for k, (tail, mesh) in enumerate(zip(tails, self.meshes, strict=True))
            ]
            if (worst := max(score.max(initial=0.0) for score in scores)) > AIM:
                break
        for mesh, score in zip(meshes, scores, strict=True):
            watched = (mesh.watched() | (mesh.weights() > 0.5)) & (score > AIM / 2)
            mesh.split(watched | (score > max(0.03 * worst, 1e-13)), score > 1e-4)
        return float(worst)


def find_surface(
    model: Realization,
    meshes: tuple[Mesh, Mesh],
    fields: list[Field],
    *,
    early: bool = False,
) -> Surface:
    """Return the response to a field on each channel, with an estimate of its error.

    With `early`, a response that grows is refined further, to be accurate where it is still small.
    """
    history: list[float] = []
    spent, extra, best = 0.0, _EXTRA_ROUNDS * early, None
    while True:
        attempt = _Attempt(model, meshes, fields)
        errors, enough = attempt.unresolved(), False
        # A model that differentiates gets worse on finer panels, so each attempt may be the best.
        if checked := bool((errors <= AIM * attempt.sizes).all() or any(model.depths)):
            errors = np.maximum(errors, attempt.disagreement())
            found = Surface(attempt.axes, attempt.y, attempt.sizes, errors)
            if enough := found.error <= AIM:
                if not (extra and attempt.grows()):
                    return found
                extra -= 1
            best = found if enough or best is None or found.error < best.error else best
        if not enough:
            history.append(float((errors / attempt.sizes).max()))
        finer = copy.copy(meshes[0]), copy.copy(meshes[1])
        worst = attempt.refine(finer, checked)
        spent += (cost := work(finer, len(model.F)))
        same = all(len(new.edges) == len(old.edges) for new, old in zip(finer, meshes, strict=True))
        # Rounding errors do not yield to finer panels.
        stalled = len(history) > 3 and 0.5 * min(history[:-3]) < min(history[-3:])
        stalled = stalled and (worst < 1e-6 or (best is not None and best.error < 1e-5))
        if enough and worst <= AIM:
            return found
        if same or stalled or cost > 1 or spent > 3 or len(history) == _ROUNDS:
            break
        meshes = finer
    if not checked:
        errors = np.maximum(errors, attempt.disagreement())
    last = Surface(attempt.axes, attempt.y, attempt.sizes, errors)
    return best if best is not None and best.error < min(last.error, 1e-5) else last
