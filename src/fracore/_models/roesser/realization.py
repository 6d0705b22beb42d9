"""A model of finite index and any orders, as a standard one with orders up to 1.

The data are ``v = [u; b]``, where b is the Taylor polynomial that the boundary values give each
state. Then ``x = b + G^-1 (B u + A b)``, and what remains starts from rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fracore._arrays import Complex, Indices, Real
from fracore._errors import DivergenceError
from fracore._models.roesser.reduction import Form, Pair, Polynomial

MOST_STATES = 100
_LARGEST_RATE = 1e140  # the kernel squares its pivots
# Where the other direction's Laplace variable is tried, in units of the inverse of its length.
_SHIFT, _FREQUENCIES = 1.0371 + 0.31j, np.array([0, 3, 30, 1e3, 1e30])


@dataclass(frozen=True, eq=False)
class Realization:
    """``[D1 sh; D2 sv] = F s + H r`` with ``r = drive v``, for some channels of the data v.

    `orders` are those of D1 and D2. The powers in `drive` count integrals, and those in `readouts`
    derivatives: y is ``direct v`` plus a ``D1^i D2^j (C s + K r)`` for each ``(i, j): (C, K)``.
    Differentiating last avoids integrals of singular functions, which cancel. `depths` bound i, j.
    """

    orders: tuple[float, float]
    horizontal: int
    F: Real
    H: Real
    drive: Polynomial
    readouts: dict[Pair, tuple[Real, Real]]
    direct: Real
    depths: Pair

    def rate(self, axis: int, lengths: tuple[float, float]) -> float:
        """Return the log of the fastest ringing or growth along an axis, times its length.

        The Galerkin method damps what it cannot resolve, so the mesh must start finer than this.
        It depends on the other direction, since each closes a loop around the other.
        """
        first = np.arange(len(self.F)) < self.horizontal
        own = ~first if axis else first
        if not own.any():
            return -math.inf
        F = self.F * np.power(lengths, self.orders)[np.where(first, 0, 1), None]
        if not np.isfinite(F).all():
            return math.inf
        order, other = self.orders[axis], self.orders[1 - axis]
        loops: Complex = np.asarray(F[own][:, own], complex)
        if F[own][:, ~own].any() and F[~own][:, own].any():
            inner = F[~own][:, ~own]
            roots = np.linalg.eigvals(inner) + 0j
            poles = roots[np.abs(np.angle(roots)) < other * np.pi] ** (1 / other)
            poles = poles[np.isfinite(poles)]
            s = np.append(1j * _FREQUENCIES, np.maximum(poles.real, 0) + 1j * poles.imag)
            z = (s + _SHIFT * np.maximum(1, 1e-12 * np.abs(s))) ** other
            closed = np.linalg.inv(z[:, None, None] * np.eye(len(inner)) - inner)
            loops = loops + F[own][:, ~own] @ closed @ F[~own][:, own]
        if not np.isfinite(loops).all():
            return math.inf
        values = np.linalg.eigvals(loops)
        if order < 0.4:
            # At such orders the left half plane is far from any pole.
            values = values[values.real > 0]
        return float(np.log(np.abs(values).max(initial=0.0))) / order


def _chains(wanted: list[tuple[Pair, int]]) -> list[tuple[Pair, int]]:
    """List the integrals ``a^i b^j w[k]`` that lead to the wanted ones, those in a alone first."""
    found: set[tuple[Pair, int]] = set()
    for (i, j), k in wanted:
        found.update(((step, 0), k) for step in range(1, i + 1))
        found.update(((i, step), k) for step in range(1, j + 1))
    return sorted(found, key=lambda state: (state[0][1], state))


@dataclass(frozen=True, eq=False)
class Model:
    """A reduced model with its matrices."""

    form: Form
    orders: tuple[float, float]
    A: Real
    B: Real
    C: Real
    D: Real

    @property
    def direct(self) -> Real:
        """What the data add to the outputs at once. Algebraic states ignore boundary values."""
        return np.hstack([self.D, self.C * self.form.shifts.any(axis=1)])

    def _drive(self, channels: list[int]) -> Polynomial:
        """Return the columns of ``left [B A]`` for some channels, cleared of noise."""
        ports = np.hstack([self.B, self.A * self.form.shifts.any(axis=1)])[:, channels]
        drive = {}
        for power, L in self.form.left.items():
            term = L @ ports
            term[np.abs(term) <= self.form.noise * (np.abs(L) @ np.abs(ports))] = 0
            if term.any():
                drive[power] = term
        return drive or {(0, 0): np.zeros(ports.shape)}

    def realize(self, channels: list[int]) -> Realization:
        """Return the standard model whose states are integrals of ``w = (I - gaps)^-1 r``."""
        n, links = len(self.A), np.ceil(self.orders).astype(int)

        def stretched(power: Pair | Indices) -> Pair:
            return int(power[0] * links[0]), int(power[1] * links[1])

        drive = self._drive(channels)
        depths = -np.min([(0, 0), *drive], axis=0)
        shifts = self.form.shifts - depths
        gaps = {stretched(power): G for power, G in self.form.gaps.items()}
        reads = [(stretched(shift.clip(0)), k) for k, shift in enumerate(shifts)]
        feeds = [(power, int(k)) for power, G in gaps.items() for k in np.flatnonzero(G.any(0))]
        states = _chains(reads + feeds)
        if len(states) > MOST_STATES:
            raise ValueError(
                f"responses are limited to {MOST_STATES} states, and this model needs "
                f"{len(states)}: a state counts once for each unit of its order, rounded up"
            )
        count, place = len(states), {state: row for row, state in enumerate(states)}
        # Each row gives a signal in terms of [s; r].
        w = np.hstack([np.zeros((n, count)), np.eye(n)])
        for power, k in feeds:
            w[:, place[power, k]] = gaps[power][:, k]
        signals = dict(zip(states, np.eye(count, count + n), strict=True))
        signals.update({((0, 0), k): row for k, row in enumerate(w)})
        parents = [((i, j - 1) if j else (i - 1, 0), k) for (i, j), k in states]
        dynamics = np.array([signals[parent] for parent in parents]).reshape(count, count + n)

        F, scale = dynamics[:, :count], np.ones(count)
        if count:
            F, _, _, scale, _ = lapack.dgebal(F, scale=1)
        if np.abs(F).max(initial=0.0) > _LARGEST_RATE:
            raise DivergenceError(f"the rates of this model exceed {_LARGEST_RATE:g}; rescale t")
        x, readouts = np.array([signals[state] for state in reads]), {}
        derivatives = [stretched((-shift).clip(0)) for shift in shifts]
        for power in sorted(set(derivatives)):
            readout = (self.C * [each == power for each in derivatives]) @ x
            readouts[power] = readout[:, :count] * scale, readout[:, count:]
        return Realization(
            orders=(float(self.orders[0] / links[0]), float(self.orders[1] / links[1])),
            horizontal=sum(power[1] == 0 for power, _ in states),
            F=F,
            H=dynamics[:, count:] / scale[:, None],
            drive={stretched(depths + power): term for power, term in drive.items()},
            readouts=readouts,
            direct=self.direct[:, channels],
            depths=stretched(depths),
        )
