"""A model of finite index and any orders, as a standard one with orders up to 1.

The data are ``v = [u; b]``, where b is the Taylor polynomial that the boundary values give each
state. Then ``x = b + G^-1 (B u + A b)``, and what remains starts from rest. G and its reduced
form are those of `reduction`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fracore._arrays import Complex, Indices, Real
from fracore._errors import DivergenceError
from fracore._models.roesser.reduction import Pair, Polynomial, ReducedForm

_MOST_STATES = 100
_LARGEST_RATE = 1e140  # the kernel squares its pivots
# Where the other direction's Laplace variable is tried, in units of the inverse of its length.
_TRIAL_FREQUENCIES = np.array([0, 3, 30, 1e3, 1e30])
# Trial points are moved off the poles by this, scaled up where rounding would lose it.
_OFFSET = 1.0371 + 0.31j
_LEAST_RELATIVE_OFFSET = 1e-12
# Below this order, an eigenvalue in the left half plane is far from giving a pole.
_LOW_ORDER = 0.4

_Integral = tuple[Pair, int]
"""``((i, j), k)`` stands for the signal w[k], integrated i times along t1 and j times along t2."""


def _loop_gains(F: Real, order: float) -> Complex:
    """Return ``(s^order I - F)^-1`` at trial points s: near the imaginary axis and the poles."""
    eigenvalues = np.linalg.eigvals(F) + 0j
    poles = eigenvalues[np.abs(np.angle(eigenvalues)) < order * np.pi] ** (1 / order)
    poles = poles[np.isfinite(poles)]
    s = np.append(1j * _TRIAL_FREQUENCIES, np.maximum(poles.real, 0) + 1j * poles.imag)
    z = (s + _OFFSET * np.maximum(1, _LEAST_RELATIVE_OFFSET * np.abs(s))) ** order
    return np.asarray(np.linalg.inv(z[:, None, None] * np.eye(len(F)) - F), complex)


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

    def log_rate(self, axis: int, lengths: tuple[float, float]) -> float:
        """Return the log of the fastest ringing or growth along an axis, times its length.

        The Galerkin method damps what it cannot resolve, so the mesh must start finer than this.
        It depends on the other direction, since each closes a loop around the other.
        """
        direction = np.where(np.arange(len(self.F)) < self.horizontal, 0, 1)
        own, other = direction == axis, direction != axis
        if not own.any():
            return -math.inf
        F = self.F * np.power(lengths, self.orders)[direction, None]
        if not np.isfinite(F).all():
            return math.inf
        closed_loops: Complex = np.asarray(F[own][:, own], complex)
        from_other, to_other = F[own][:, other], F[other][:, own]
        if from_other.any() and to_other.any():
            gains = _loop_gains(F[other][:, other], self.orders[1 - axis])
            closed_loops = closed_loops + from_other @ gains @ to_other
        if not np.isfinite(closed_loops).all():
            return math.inf
        eigenvalues = np.linalg.eigvals(closed_loops)
        if self.orders[axis] < _LOW_ORDER:
            eigenvalues = eigenvalues[eigenvalues.real > 0]
        return float(np.log(np.abs(eigenvalues).max(initial=0.0))) / self.orders[axis]


def _integrand(integral: _Integral) -> _Integral:
    """Return the signal with one integration less. Those along t2 are made last."""
    (i, j), k = integral
    return ((i, j - 1), k) if j else ((i - 1, 0), k)


def _states_for(wanted: list[_Integral]) -> list[_Integral]:
    """List the integrals that lead to the wanted ones, with the horizontal states first."""
    states: set[_Integral] = set()
    for (i, j), k in wanted:
        states.update(((step, 0), k) for step in range(1, i + 1))
        states.update(((i, step), k) for step in range(1, j + 1))
    if len(states) > _MOST_STATES:
        raise ValueError(
            f"responses are limited to {_MOST_STATES} states, and this model needs "
            f"{len(states)}: a state counts once for each unit of its order, rounded up"
        )
    return sorted(states, key=lambda state: (state[0][1], state))


def _integrator_chains(
    feedback: Polynomial, read: list[_Integral]
) -> tuple[list[_Integral], Real, Real]:
    """Realize ``w = feedback w + r`` with integrators, and read one integral of each w[k].

    Return the states s, the matrix [F H] of their derivatives, and the integrals that are read as
    a matrix that acts on [s; r].
    """
    fed_back = [(power, int(k)) for power, G in feedback.items() for k in np.flatnonzero(G.any(0))]
    states = _states_for(read + fed_back)
    n, count = len(read), len(states)
    w = np.hstack([np.zeros((n, count)), np.eye(n)])
    for power, k in fed_back:
        w[:, states.index((power, k))] = feedback[power][:, k]
    rows = dict(zip(states, np.eye(count, count + n), strict=True))
    rows.update({((0, 0), k): row for k, row in enumerate(w)})
    derivatives = np.array([rows[_integrand(state)] for state in states]).reshape(count, count + n)
    return states, derivatives, np.array([rows[integral] for integral in read])


def _balanced(F: Real) -> tuple[Real, Real]:
    """Return F after a diagonal similarity that balances it, and that diagonal."""
    scale = np.ones(len(F))
    if len(F):
        F, _, _, scale, _ = lapack.dgebal(F, scale=1)
    if np.abs(F).max(initial=0.0) > _LARGEST_RATE:
        raise DivergenceError(f"the rates of this model exceed {_LARGEST_RATE:g}; rescale t")
    return F, scale


@dataclass(frozen=True, eq=False)
class Model:
    """A reduced model with its matrices."""

    form: ReducedForm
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
        columns = np.hstack([self.B, self.A * self.form.shifts.any(axis=1)])[:, channels]
        drive = {}
        for power, L in self.form.left.items():
            term = L @ columns
            term[np.abs(term) <= self.form.noise * (np.abs(L) @ np.abs(columns))] = 0
            if term.any():
                drive[power] = term
        return drive or {(0, 0): np.zeros(columns.shape)}

    def realize(self, channels: list[int]) -> Realization:
        """Return the standard model whose states are integrals of ``w = (I - feedback)^-1 r``."""
        # An integral of an order above 1 is a chain of so many equal stages.
        stages = np.ceil(self.orders).astype(int)

        def in_stages(power: Pair | Indices) -> Pair:
            return int(power[0] * stages[0]), int(power[1] * stages[1])

        # The derivatives in the drive move to the outputs, where they first undo integrals.
        drive = self._drive(channels)
        depths = -np.min([(0, 0), *drive], axis=0)
        shifts = self.form.shifts - depths
        read = [(in_stages(shift.clip(0)), k) for k, shift in enumerate(shifts)]
        derivatives_left = [in_stages((-shift).clip(0)) for shift in shifts]

        feedback = {in_stages(power): G for power, G in self.form.feedback.items()}
        states, FH, x = _integrator_chains(feedback, read)
        count = len(states)
        F, scale = _balanced(FH[:, :count])
        readouts = {}
        for power in sorted(set(derivatives_left)):
            CK = (self.C * [each == power for each in derivatives_left]) @ x
            readouts[power] = CK[:, :count] * scale, CK[:, count:]
        return Realization(
            orders=(float(self.orders[0] / stages[0]), float(self.orders[1] / stages[1])),
            horizontal=len([j for (_, j), _ in states if j == 0]),
            F=F,
            H=FH[:, count:] / scale[:, None],
            drive={in_stages(depths + power): term for power, term in drive.items()},
            readouts=readouts,
            direct=self.direct[:, channels],
            depths=in_stages(depths),
        )
