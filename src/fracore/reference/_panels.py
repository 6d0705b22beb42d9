"""The twins of the kernels ``panels.pyx`` and ``averages.pyx``, which document the arguments."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import Indices, Real
from fracore._models.delayed.marching import integral_powers
from fracore._numerics.piecewise import BASIS, BLURRED, BREAK, TERMS

_SIGNS = (-1.0) ** np.arange(TERMS)


def _later(t: Real, step: Any) -> Real:
    """Add to times that are (..., 2) sums of doubles."""
    total = t[..., 0] + step
    part = total - t[..., 0]
    rest = ((t[..., 0] - (total - part)) + (step - part)) + t[..., 1]
    return np.stack([total + rest, rest - ((total + rest) - total)], axis=-1)


def _since(t: Real, origin: Real) -> Any:
    return (t - origin).sum(axis=-1)


def _basis(low: Any, high: Any) -> Real:
    """Return the polynomials at the Gauss nodes of parts of [0, 1], as (..., node, degree)."""
    points = np.multiply.outer(high - low, BASIS.rule[0]) + np.expand_dims(low, -1)
    return BASIS(points)


def _overlap(left: Any, right: Any, h: float) -> Real:
    """Return the matrices that project panels on [left, right] onto the panel [0, h]."""
    low, high = np.clip(left, 0, h), np.clip(right, 0, h)
    source = _basis((low - left) / (right - left), (high - left) / (right - left))
    weights = np.multiply.outer((high - low) / h, BASIS.rule[1])[..., None]
    return np.asarray(np.swapaxes(weights * _basis(low / h, high / h), -1, -2) @ source)


@dataclass
class Marcher:
    """Adds panels to the solution of a delay equation."""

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

    def _decays(self, h: float) -> Real:
        """Return the (M, TERMS) panels of the modes that start at 1."""
        steps = np.eye(TERMS) + h * self.rates[:, None, None] * integral_powers(1.0)[1]
        return np.linalg.solve(steps, np.eye(TERMS, 1)[None])[:, :, 0]

    def _integrate(self, part: Real, h: float) -> tuple[Real, Real]:
        """Turn fractional integrals into states. Also return the chain at the end of the panel."""
        x, chain = part.copy(), self.chain.copy()
        x[:, 0] += chain[np.arange(len(x)), self.whole]
        for level in reversed(range(self.whole.max())):
            rows = self.whole > level
            chain[rows, level] += h * x[rows, 0]
            x[rows] = h * x[rows] @ integral_powers(1.0)[1].T
            x[rows, 0] += self.chain[rows, level]
        return x, chain

    def _solve(self, mesh: Real, panels: Real, h: float, decays: Real) -> tuple[Real, Real]:
        """Return x and its derivative f on a trial panel after the finished ones."""
        n, t = len(self.forcing), mesh[-1]
        known = self._integrate(self.memory @ decays, h)[0]
        gains = h ** (self.whole + self.fraction)[:, None, None] * self.powers[:, 1]
        drive, coupling = np.outer(self.forcing, np.eye(1, TERMS)), np.zeros((n, TERMS, n, TERMS))
        for matrix, delay in zip(self.matrices, self.delays, strict=True):
            if delay < h:
                shift = _overlap(delay, delay + h, h)
                drive += matrix @ known @ shift.T
                coupling += np.einsum("ij,jpq->ipjq", matrix, shift @ gains)
            edges = _since(mesh, _later(t, -delay))
            read = np.flatnonzero((edges[1:] > edges[:-1].clip(0)) & (edges[:-1] < h))
            overlaps = _overlap(edges[read], edges[read + 1], h)
            drive += matrix @ np.einsum("kpq,kiq->ip", overlaps, panels[read])
        system = np.eye(n * TERMS) - coupling.reshape(n * TERMS, -1)
        f = np.linalg.solve(system, drive.ravel()).reshape(n, TERMS)
        return known + np.einsum("ipq,iq->ip", gains, f), np.asarray(f, float)

    def _judge(self, x: Real, h: float) -> tuple[float, Real]:
        """Return the relative error of a trial panel, and the scale of each state."""
        scale = np.maximum(self.scale, np.abs(x).sum(axis=1))
        drive = np.abs(self.matrices).sum(axis=0) @ scale * h ** (self.whole + self.fraction)
        scale = np.maximum(scale, 1e-3 * np.minimum(drive, scale.max()))
        errors = np.abs(x[:, -2:]).sum(axis=1) + 0.03 * np.abs(
            x @ (_SIGNS * BASIS.at_end) - self.last
        )
        return float(np.nan_to_num((errors / (scale + 1e-300)).max(), nan=np.inf)), scale

    def _accept(self, f: Real, h: float, decays: Real) -> None:
        local = h ** self.fraction[:, None] * np.einsum("ipq,iq->ip", self.powers[:, 0], f)
        self.chain = self._integrate(self.memory @ decays + local, h)[1]
        self.memory = self.memory * (decays @ BASIS.at_end) + h * self.weights * (
            f * _SIGNS @ decays.T
        )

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
        """Add panels until the horizon or the end of `panels`."""
        final = np.array([horizon, 0.0])
        while count < len(panels) and h:
            t, breaks = (
                knots[count],
                np.flatnonzero(flags[: count + (knots[count, 0] == 0)] & BREAK),
            )
            floor, remaining = max(shortest, 1e-21 * t[0]), _since(final, t)
            echoes = _later(knots[breaks, None], self.delays[1:]).reshape(-1, 2)
            widths = _since(knots[breaks + 1], knots[breaks]) * (knots[breaks, 0] > 0)
            widths = np.repeat(widths, len(self.delays) - 1)
            ahead = _since(echoes, t)
            width = widths[(ahead >= -floor) & (ahead < floor / 4)].min(initial=np.inf)
            h = min(max(min(h, longest, 1000 * max(width, finest)), floor), remaining)
            while True:
                inside = (ahead > floor / 4) & (ahead < h * (1 - 1e-15) - floor / 4)
                late = inside & (ahead >= 0.999 * h)
                if late.any():
                    inside = late
                elif not (widths[inside].clip(finest) < 1e-3 * h).any():
                    decays = self._decays(h)
                    x, f = self._solve(knots[: count + 1], panels, h, decays)
                    error, scale = self._judge(x, h)
                    if error <= tolerance or h <= 1.5 * floor:
                        break
                h = ahead[inside][np.argmin(widths[inside])] if inside.any() else max(h / 5, floor)
            if not np.isfinite(x).all():
                return count, math.inf
            self._accept(f, h, decays)
            self.scale[:], self.last = scale, x @ BASIS.at_end
            end = final if h == remaining else _later(t, h)
            near = echoes[np.abs(_since(echoes, end)) < min(2e-15 * h + 0.3 * floor, 0.9 * h)]
            knots[count + 1] = near[np.argmin(_since(near, end))] if len(near) else end
            panels[count], flags[count + 1] = x, BREAK * bool(len(near))
            flags[count] |= BLURRED * (error > tolerance)
            count += 1
            growth = 0.8 * (error / tolerance + 1e-7) ** (-1 / (TERMS - 2))
            h *= growth if _since(final, knots[count]) > 0 else 0
        return count, h


def means(
    knots: Real, panels: Real, areas: Real, now: Real, then: Real, width: Real, out: Real
) -> None:
    """Add the means over some intervals to `out`, by Gauss rules on the panels at their ends."""
    sizes = _since(knots[1:], knots[:-1])

    def part(at: Indices, a: Real, b: Real) -> Real:
        basis = _basis(*np.minimum(_since(np.array([a, b]), knots[at]) / sizes[at], 1))
        return np.asarray(np.einsum("kip,kp->ki", panels[at], BASIS.rule[1] @ basis))

    low = _later(np.column_stack([now, 0 * now]), -then)
    high = _later(low, width)
    # Complex numbers sort by their real parts first, as these sums must.
    first, last = np.searchsorted(knots[1:-1] @ [1, 1j], np.array([low, high]) @ [1, 1j])
    one = first == last
    out[one] += part(first[one], low[one], high[one])
    first, last, low, high, width = (each[~one] for each in (first, last, low, high, width))
    total = areas[last] - areas[first + 1]
    for k in np.flatnonzero(width < 1e-4 * high[:, 0]):
        total[k] = sizes[first[k] + 1 : last[k]] @ panels[first[k] + 1 : last[k], :, 0]
    total += _since(knots[first + 1], low)[:, None] * part(first, low, knots[first + 1])
    total += _since(high, knots[last])[:, None] * part(last, knots[last], high)
    out[~one] += total / width[:, None]
