"""Marching a delay equation from panel to panel, by the discontinuous Galerkin method.

In the basis of mesh.py the integral over the panel [0, 1] is a tridiagonal matrix X. A mode with
the rate r runs across a panel of width h as ``(I + r h X)^-1 e_0``, and the fractional integral of
what happens within the panel is a power of h X.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.special import eval_legendre

from fracore._arrays import Complex, Indices, Real, without_float_warnings
from fracore._kernels.numpy.mesh import AT_END, TERMS, as_times, later, locate, since

# The flags of a panel: the solution may be singular at its start; it is as short as rounding
# allows, and still not resolved.
_BREAK, _UNRESOLVED = 1, 2
# A projection could overlook a feature this much narrower than its panel.
_NARROW = 1000
# A time of two doubles resolves this share of itself, with digits to spare.
_RESOLUTION = 1e-21
# The weight, in the error of a panel, of its jump from the panel before.
_JUMP_WEIGHT = 0.03
# A state whose drive cancels is all rounding noise, and is judged by this share of that drive.
_SHARE_OF_DRIVE = 1e-3

_DEGREES = np.arange(TERMS)
_SIGNS = (-1.0) ** _DEGREES
_BELOW = 0.5 / np.sqrt(4.0 * _DEGREES[1:] ** 2 - 1)
_X = np.diag(_BELOW, -1) - np.diag(_BELOW, 1)
_X[0, 0], _X[-1, -1] = 0.5, 1 / (4 * TERMS - 2)


class _Width(NamedTuple):
    """What all panels of the width h have in common."""

    h: float
    decays: Real
    """(M, TERMS): the modes that start at 1."""
    gains: Real
    """(n,): h to the order of each state."""
    shifts: list[Real]
    """For each delay below h, the matrix by which the panel sees itself."""
    factors: tuple[Real, NDArray[np.int32]]
    """The LU factors of the equations for the derivative."""


class _Trial(NamedTuple):
    """A panel that may yet be rejected. The first three are (n, TERMS)."""

    x: Real
    derivative: Real
    recalled: Real
    """What earlier panels give to the fractional integral."""
    scale: Real
    error: float


class _Echo(NamedTuple):
    """The time at which a delay repeats a break, and the width of the panel after that break."""

    width: float
    time: complex


_NO_ECHO = _Echo(math.inf, 0j)


@dataclass
class Marcher:
    """Adds panels to the solution of ``D^order x = sum_k matrices[k] x(t - delays[k]) + forcing``.

    delays[0] is 0. State i has the order whole[i] + fraction[i], and powers[i] holds X to the
    fraction and to the order. Its fractional integral remembers through M modes with the given
    `rates` and weights[i], whose weighted values are memory[i]. chain[i] holds x and its whole
    derivatives. `gauss` is the nodes and the weights on [0, 1]. `scale` is the size that each state
    has reached, and `last` its value at the end of the last panel. `memory`, `chain`, `scale` and
    `last` are updated.
    """

    matrices: Real
    delays: Real
    forcing: Real
    whole: Indices
    fraction: Real
    powers: Real
    rates: Real
    weights: Real
    gauss: Real
    memory: Real
    chain: Real
    scale: Real
    last: Real
    work: list[NDArray[Any]]

    def __post_init__(self) -> None:
        self._width: _Width | None = None
        self._lags: list[float] = self.delays[1:].tolist()
        self._couplings = np.abs(self.matrices).sum(axis=0)
        self._chain_ends = np.arange(len(self.whole)), self.whole
        self._levels = [
            (level, np.flatnonzero(self.whole > level))
            for level in reversed(range(self.whole.max()))
        ]

    @without_float_warnings
    def advance(
        self,
        knots: Real,
        panels: Real,
        flags: NDArray[np.uint8],
        count: int,
        h: float,
        horizon: float,
        tolerance: float,
        shortest: float,
        longest: float,
        finest: float,
        budget: float,
    ) -> tuple[int, float]:
        """Add panels until the horizon, the end of `panels` or about `budget` operations.

        The first `count` of the (K, n, TERMS) `panels` are finished, and h is the width to try.
        Panels are from `shortest` to `longest` wide, and no spike is narrower than `finest`.
        Returns the new count and the width to try next: 0 at the horizon, inf after an overflow.
        """
        n, final = len(self.forcing), complex(horizon)
        cost = 2e4 + 2e4 * n + 400.0 * n * n * (n + len(self.delays))
        while count < len(panels) and h > 0 and budget > 0:
            mesh = as_times(knots)[: count + 1]
            t, echoes = complex(mesh[-1]), _Echoes(mesh, flags, self._lags)
            floor, remaining = max(shortest, _RESOLUTION * t.real), since(final, t)
            # A panel that starts on an echo must be narrow enough to see it.
            opening = echoes.sharpest(-floor, floor / 4)
            h = min(h, longest, _NARROW * max(opening.width, finest))
            wish = h = min(max(h, floor), remaining)

            failures, break_ahead = 0, None
            while True:
                # An echo just before the end would be overlooked, whatever its width.
                inside = h * (1 - 1e-15) - floor / 4
                echo = echoes.sharpest(h - h / _NARROW, inside)
                late = echo is not _NO_ECHO
                if not late:
                    echo = echoes.sharpest(floor / 4, inside)
                if late or _NARROW * max(echo.width, finest) < h:
                    h, break_ahead = since(echo.time, t), echo.time
                    continue
                width = self._prepare(h)
                trial = self._solve(mesh, panels, width)
                budget -= cost
                error = trial.error / tolerance
                # The small term limits the growth to a factor of 4.
                growth = 0.8 * (error + 1e-7) ** (-1 / (TERMS - 2))
                if error <= 1 or h <= 1.5 * floor:
                    break
                if echo is not _NO_ECHO:
                    h, break_ahead = since(echo.time, t), echo.time
                else:
                    failures, break_ahead = failures + 1, None
                    h = max(h * _shrinkage(growth, failures), floor)
            if not math.isfinite(error):
                return count, math.inf

            self._accept(trial, width)
            panels[count] = trial.x
            if error > 1:
                flags[count] |= _UNRESOLVED
            if break_ahead is None:
                end = final if h == remaining else later(t, h)
            else:
                end = break_ahead
                if not failures:
                    growth = max(growth, wish / h)
            nearby = echoes.first_near(end, margin=min(2e-15 * h + 0.3 * floor, 0.9 * h))
            if nearby is not None:
                end = break_ahead = nearby
            count += 1
            knots[count] = end.real, end.imag
            flags[count] = 0 if break_ahead is None else _BREAK
            # An unchanged width saves a factorization.
            if not 0.9 < growth < 1.15:
                h = max(h * growth, floor)
            if since(final, end) <= 0:
                h = 0.0
        return count, h

    def _projections(self, edges: Real, h: float) -> Real:
        """Return the matrices that project the panels between some edges onto the panel [0, h]."""
        nodes, weights = self.gauss
        clipped = np.minimum(np.maximum(edges, 0.0), h)
        low, overlap = clipped[:-1, None], (clipped[1:] - clipped[:-1])[:, None]
        left, size = edges[:-1, None], (edges[1:] - edges[:-1])[:, None]
        inside = overlap * nodes
        places = np.array([(low - left + inside) / size, (low + inside) / h])
        source, target = eval_legendre(_DEGREES, 2 * places[..., None] - 1) * AT_END
        return np.asarray((target * (overlap / h * weights)[:, :, None]).swapaxes(1, 2) @ source)

    def _prepare(self, h: float) -> _Width:
        """Find how a panel of width h sees itself through each delay, and factor its equations."""
        if self._width is not None and self._width.h == h:
            return self._width
        size, gains = len(self.forcing) * TERMS, h ** (self.whole + self.fraction)
        shifts = [
            self._projections(np.array([lag, lag + h]), h)[0] for lag in self._lags if lag < h
        ]
        integrals = gains[:, None, None] * self.powers[:, 1]
        feedback = self.matrices[0][:, None, :, None] * integrals.swapaxes(0, 1)
        for matrix, shift in zip(self.matrices[1:], shifts, strict=False):
            feedback += matrix[:, None, :, None] * (shift @ integrals).swapaxes(0, 1)
        lu, pivots, _ = lapack.dgetrf(np.eye(size) - feedback.reshape(size, size))
        self._width = _Width(
            h=h, decays=_decays(h * self.rates), gains=gains, shifts=shifts, factors=(lu, pivots)
        )
        return self._width

    def _integrate(self, part: Real, h: float) -> tuple[Real, Real]:
        """Turn fractional integrals into states. Also return the chain at the end of the panel."""
        x, chain = part.copy(), self.chain.copy()
        for level, rows in self._levels:
            chain[rows, level] += h * x[rows, 0]
            x[rows] = h * (x[rows] @ _X.T)
            x[rows, 0] += self.chain[rows, level]
        return x, chain

    def _look_back(self, mesh: Complex, panels: Real, *, lag: float, h: float) -> Real:
        """Return the projection of the finished panels, delayed by `lag`, onto the next panel."""
        origin = later(complex(mesh[-1]), -lag)
        first, last = locate(mesh, (origin, later(origin, h))).tolist()
        edges = since(mesh[first : last + 2], origin)
        parts = panels[first : first + len(edges) - 1] @ self._projections(edges, h).swapaxes(1, 2)
        overlapping = edges[1:] > np.maximum(edges[:-1], 0.0)
        return np.asarray(parts[overlapping].sum(axis=0))

    def _solve(self, mesh: Complex, panels: Real, width: _Width) -> _Trial:
        """Return a trial panel after the finished ones."""
        recalled = self.memory @ width.decays
        recalled[:, 0] += self.chain[self._chain_ends]
        known = self._integrate(recalled, width.h)[0]
        drive = self.matrices[0] @ known
        drive[:, 0] += self.forcing
        for k, lag in enumerate(self._lags):
            lagged = self._look_back(mesh, panels, lag=lag, h=width.h)
            if k < len(width.shifts):
                lagged += known @ width.shifts[k].T
            drive += self.matrices[k + 1] @ lagged
        # Solving for the derivative, not for x, keeps a stiff A from amplifying rounding errors.
        derivative = lapack.dgetrs(*width.factors, drive.ravel())[0].reshape(drive.shape)
        x = known + width.gains[:, None] * (self.powers[:, 1] @ derivative[:, :, None])[:, :, 0]
        scale, error = self._judge(x, width.gains)
        return _Trial(x=x, derivative=derivative, recalled=recalled, scale=scale, error=error)

    def _judge(self, x: Real, gains: Real) -> tuple[Real, float]:
        """Return the scale of each state, and the relative error of a trial panel.

        The error is estimated from the last two terms, and from the jump at the start.
        """
        sizes = np.abs(x)
        scale = np.maximum(self.scale, sizes.sum(axis=1))
        largest = scale.max()
        if not largest < math.inf:
            return scale, math.inf
        drives = np.fmin(self._couplings @ scale * gains, largest)
        scale = np.maximum(scale, _SHARE_OF_DRIVE * drives)
        jumps = np.abs(x @ (_SIGNS * AT_END) - self.last)
        errors = (sizes[:, -1] + sizes[:, -2] + _JUMP_WEIGHT * jumps) / (scale + 1e-300)
        return scale, float(np.fmax.reduce(errors, initial=0.0))

    def _accept(self, trial: _Trial, width: _Width) -> None:
        """Carry the modes and the chain across a panel."""
        h, decays, f = width.h, width.decays, trial.derivative
        self.scale[:], self.last[:] = trial.scale, trial.x @ AT_END
        self.memory *= decays @ AT_END
        self.memory += h * self.weights * (f * _SIGNS @ decays.T)
        if self._levels:
            own = h ** self.fraction[:, None] * (self.powers[:, 0] @ f[:, :, None])[:, :, 0]
            self.chain[:] = self._integrate(trial.recalled + own, h)[1]


def _shrinkage(growth: float, failures: int) -> float:
    """Return the factor of the width after a failure. Several in a row suggest a singularity."""
    if failures == 1:
        return max(growth, 0.1)
    return 0.2 if failures < 4 else 0.02


def _decays(mu: Real) -> Real:
    """Return ``(I + mu X)^-1 e_0`` for M values of mu, as (M, TERMS).

    Elimination from the last row up gives the ratio of each coefficient to the one before.
    """
    ratios, below = np.empty((TERMS, len(mu))), _BELOW[:, None] * mu
    pivot = 1 + _X[-1, -1] * mu
    for p in range(TERMS - 1, 0, -1):
        pivot = 1 + below[p - 1] * np.divide(below[p - 1], pivot, out=ratios[p])
    ratios[0] = 1 / (pivot + _X[0, 0] * mu)
    return np.asarray(np.cumprod(ratios, axis=0).T * _SIGNS)


class _Echoes:
    """The breaks of the solution so far, as each delay repeats them beyond the end of the mesh."""

    def __init__(self, mesh: Complex, flags: NDArray[np.uint8], lags: list[float]) -> None:
        self._mesh, self._flags, self._lags, self._now = mesh, flags, lags, complex(mesh[-1])
        # The start can echo within its own panel.
        self._sources = mesh if self._now.real == 0 else mesh[:-1]

    def _breaks(self, start: complex, stop: complex) -> list[int]:
        """Return the knots with a break from one time up to another."""
        first, last = self._sources.searchsorted((start, stop)).tolist()
        if first >= last:
            return []
        return [first + k for k in (self._flags[first:last] & _BREAK).nonzero()[0].tolist()]

    def sharpest(self, low: float, high: float) -> _Echo:
        """Of the echoes from `low` to `high` ahead, return the one with the narrowest panel."""
        best = _NO_ECHO
        for lag in self._lags:
            origin = later(self._now, -lag)
            for k in self._breaks(later(origin, low), later(origin, high)):
                knot = complex(self._mesh[k])
                # Two first echoes that are close can make a spike out of wide panels.
                width = since(complex(self._mesh[k + 1]), knot) if knot.real > 0 else 0.0
                if width < best.width:
                    best = _Echo(width, later(knot, lag))
        return best

    def first_near(self, end: complex, *, margin: float) -> complex | None:
        """Return the first echo within `margin`, the rounding of a panel's width, of its end."""
        start, stop = later(end, -margin), later(end, margin)
        times: list[complex] = [
            later(complex(self._mesh[k]), lag)
            for lag in self._lags
            for k in self._breaks(later(start, -lag), later(stop, -lag))
        ]
        return min(times, key=lambda time: since(time, end), default=None)
