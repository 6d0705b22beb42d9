"""Partial fractions with common poles, fitted to relative accuracy.

The poles come from relaxed vector fitting (Gustavsen, "Improving the pole relocating properties of
vector fitting"), and Lawson's reweighting levels the error. Poles are added until the fit is good.
A pole with a positive imaginary part stands for its conjugate too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lstsq

from fracore._arrays import Complex, Real
from fracore._numerics.rational.band import Target

# The poles are moved to suit this many of the functions, those that fit worst.
_MOST_LEADERS = 6
# A pole this far outside the band acts in it as any farther one would.
_REACH = 1e9


def count_states(poles: Complex) -> int:
    """Return the number of poles with their conjugates."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def _basis(poles: Complex, omega: Real) -> Complex:
    """Return the states of `realize` at some frequencies, and a last column of ones."""
    s, sizes = 1j * omega[:, None], np.abs(poles)
    first, second = sizes / (s - poles), sizes / (s - poles.conj())
    pairs = np.stack([(first + second) / 2, (first - second) / 2j], axis=2).reshape(len(s), -1)
    used = np.column_stack([np.ones(len(poles), bool), poles.imag != 0]).ravel()
    return np.column_stack([pairs[:, used], np.ones(len(s))])


def realize(poles: Complex) -> tuple[Real, Real]:
    """Return a block-diagonal A and a vector b with these poles."""
    blocks = [[[p.real, -p.imag], [p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    b = [x for p in poles for x in ([abs(p), 0.0] if p.imag else [abs(p)])]
    return block_diag(np.zeros((0, 0)), *map(np.array, blocks)), np.array(b)


def _stacked(matrix: Complex) -> Real:
    return np.concatenate([matrix.real, matrix.imag])


def _least_squares(matrix: Real, rhs: Real) -> Real:
    scale = np.linalg.norm(matrix, axis=0)
    scale[scale == 0] = 1
    solution = lstsq(matrix / scale, rhs, cond=1e-15, lapack_driver="gelsy", check_finite=False)[0]
    return np.asarray(solution / scale)


@dataclass(frozen=True)
class PartialFractions:
    """The q functions ``weights @ [x, 1]`` of the states x of ``realize(poles)``.

    Each is then multiplied by ``Π lags / (s + lags)``.
    """

    poles: Complex
    weights: Real
    lags: Real


def _gain(lags: Real, omega: Real) -> Complex:
    return np.asarray((lags / (1j * omega[:, None] + lags)).prod(axis=1))


def _lags(target: Target, tolerance: float) -> Real:
    """Return the corners of lags that take over a fall so deep that fractions would cancel."""
    lags, depth = np.zeros(0), min(1e-12 / tolerance, 1e-3)
    sound = np.isfinite(target.sizes).all(axis=1)
    if not sound.any():
        return lags
    omega, sizes = target.omega[sound], target.sizes[sound]
    # What is still to come counts, so that a notch is not taken for a fall.
    sizes = np.maximum.accumulate(sizes[::-1])[::-1]
    sizes = (sizes / sizes[0]).max(axis=1)
    while len(lags) < 50 and (rest := sizes / np.abs(_gain(lags, omega))).min() < depth:
        lags = np.append(lags, omega[np.argmax(rest < depth**0.25)])
    return lags


class _Fit:
    """The state of a search. `kept` poles stay where they are."""

    def __init__(self, target: Target, lags: Real, kept: Complex, stable: bool) -> None:
        self.target, self.lags, self.kept, self.stable = target, lags, kept, stable
        self.poles: Complex = np.zeros(0, complex)
        self.restart()

    def restart(self) -> None:
        """Weigh all frequencies alike."""
        gain = _gain(self.lags, self.target.omega)[:, None]
        self.values, self.sizes = self.target.values / gain, self.target.sizes / np.abs(gain)
        self.emphasis = np.ones(self.values.shape)
        self.solve()

    def solve(self) -> None:
        """Find the best weights for the poles."""
        target, poles = self.target, np.append(self.kept, self.poles)
        basis, scales = _basis(poles, target.omega), self.emphasis / self.sizes
        weights = np.zeros((scales.shape[1], basis.shape[1]))
        for k in np.flatnonzero(self.values.any(axis=0)):
            scale = scales[:, k] / scales[:, k].max()
            rows, rhs = _stacked(basis * scale[:, None]), _stacked(self.values[:, k] * scale)
            weights[k] = _least_squares(rows, rhs)
        self.errors = np.nan_to_num(np.abs(basis @ weights.T - self.values) / self.sizes)
        self.error, self.result = (
            float(self.errors.max()),
            PartialFractions(poles, weights, self.lags),
        )

    def level(self) -> None:
        """Weigh the frequencies with large errors more."""
        self.emphasis *= np.sqrt(self.errors / (self.errors.max(axis=0) + 1e-300)) + 0.02
        self.emphasis = np.maximum(self.emphasis / self.emphasis.max(axis=0), 1e-3)

    def relocate(self) -> None:
        """Move the poles to the zeros of the σ for which σ times each function fits best."""
        target, n = self.target, count_states(self.poles)
        if not n:
            return
        below = _basis(self.poles, target.omega)
        above = np.column_stack([_basis(self.kept, target.omega)[:, :-1], below])
        parts = []
        for k in np.argsort(-self.errors.max(axis=0))[:_MOST_LEADERS]:
            scale = (self.emphasis[:, k] / self.sizes[:, k])[:, None]
            if self.values[:, k].any():
                both = np.hstack(
                    [above * (scale / scale.max()), below * scale * self.values[:, [k]]]
                )
                triangle = np.asarray(np.linalg.qr(_stacked(both), "r"))
                parts.append(triangle[above.shape[1] :, above.shape[1] :])
        rows = np.vstack([*parts, below.real.mean(axis=0)])
        sigma = _least_squares(rows, np.eye(1, len(rows), len(rows) - 1)[0])
        A, b = realize(self.poles)
        moved = A - np.outer(b, sigma[:-1]) / np.copysign(max(abs(sigma[-1]), 1e-12), sigma[-1])
        if not np.isfinite(moved).all():
            return
        poles = np.linalg.eigvals(moved).astype(complex)
        poles = poles[poles.imag >= 0] - 1e-300
        if self.stable:
            poles.real = np.minimum(-np.abs(poles.real), -1e-12 * poles.imag)
        sizes = np.abs(poles)
        self.place(poles / sizes * sizes.clip(target.low / _REACH, target.high * _REACH))

    def place(self, poles: Complex) -> None:
        """Take new poles. With the largest first, eigenvalues keep their relative accuracy."""
        self.poles = poles[np.argsort(-np.abs(poles))]

    def grow(self, count: int) -> None:
        """Add poles, at frequencies spread like the error."""
        omega, shares = self.target.omega, np.cumsum(self.errors.max(axis=1) ** 4 + 1e-300)
        levels = (np.arange(max(count // 2, 1)) + 0.5) / max(count // 2, 1)
        places = 1.013 * np.interp(levels * shares[-1], shares, omega)
        self.place(np.append(self.poles, places * (-1 if count == 1 else -0.1 + 1j)))


def fits(
    target: Target, tolerance: float, most: int, kept: Complex, stable: bool
) -> Iterator[PartialFractions]:
    """Yield fits that meet the tolerance on the target's grid, which may gain points meanwhile.

    The search ends at `most` states, or when more poles have stopped helping.
    """
    fit, record, record_at = _Fit(target, _lags(target, tolerance), kept, stable), np.inf, 0
    while (n := count_states(fit.result.poles)) <= most and n <= 2 * record_at + 40:
        for step in range(16):
            if fit.error <= tolerance:
                yield fit.result
                fit.restart()
            elif step >= 2 and fit.error > 3 * tolerance:
                break
            elif step >= 3:
                fit.level()
            fit.relocate()
            fit.solve()
        if fit.error < 0.5 * record:
            record, record_at = fit.error, n
        far = fit.error > 30 * tolerance
        fit.grow(1 if n < 12 or not (far or n > 40) else 2 * (1 + n // (12 if far else 40)))
        fit.restart()
