"""The recurrence of exponential modes, one step at a time, on any grid.

Over a step h in which the input runs straight from u to u + du, a mode x' = s x + u becomes
``x + (exp(z) - 1) x + h phi1(z) u + h phi2(z) du``, where z = s h, phi1 = (exp(z) - 1) / z and
phi2 = (phi1 - 1) / z. The modes of a system that differentiates its input are driven by the
derivative instead: by the slope during a step, and by an impulse at a jump.

Modes come in groups of eight whose rates differ at most fourfold. In every array the last two
axes are (2, 8): the real parts of a group, then its imaginary parts.
"""

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._kernels.error_free import two_sum
from fracore._kernels.numpy.layout import chunks, from_planes, store_planes

# Up to this abs(z) in a group, the Taylor series of phi2 converges within the table. Beyond it,
# abs(z) is at least a quarter as large throughout the group, and the quotients do not cancel.
_TAYLOR_REACH = 1.5
# Below this Re z, exp(z) is lost beside 1.
_DEAD = -40.0
# So many steps are composed into one. More would cost a decaying mode its relative accuracy.
_STRIDE = 4

# The modes, and their rounding errors.
_State = tuple[Complex, Complex]


@without_float_warnings
def step_modes(
    table: Real,
    bounds: Real,
    weights: Real,
    direct: Real,
    linear: bool,
    differentiate: bool,
    steps: Real,
    inputs: Real,
    state: Real,
    last_input: Real,
    last_output: Real,
    out: Real,
    update: Real,
) -> None:
    """Advance by steps[k] to the sample inputs[:, k], and add the outputs there to out[:, k].

    table[group] holds s, 1 / s and ``(s / largest)^j / (j + 2)!`` for j < 20, and bounds[group] the
    largest abs(s) and the largest Re s. `weights` is (outputs, inputs, groups, 2, 8), and `state`
    (inputs, groups, 2, 2, 8) holds x and its rounding error. direct[:, :, 0:3] multiply the drive
    at the end of the step, its slope and the sample itself. A step of zero changes only the last of
    these terms; `last_output` keeps the sum of the others. `out` may have no rows.
    """
    p = len(out)
    x, carry = from_planes(state[:, :, 0]), from_planes(state[:, :, 1])
    # Re(w x) is the dot product of the pairs of conj(w) and x.
    readout = from_planes(weights[:p]).conj().view(float).reshape(p, 2 * x.size)
    modes = _Modes(table, bounds[:, 0])
    for part in chunks(len(steps), x.size, at_least=16):
        h, samples = steps[part], inputs[:, part]
        moving = h > 0
        u = np.hstack([last_input[:, None], samples[:, :-1]])
        change = samples - u
        du = np.where(moving & linear, change, 0.0)
        if differentiate:
            impulses = (change - du).T[:, :, None]
            u, du = np.where(moving, du / h, 0.0), np.zeros_like(du)

        decays, from_level, from_rise = (each[:, None] for each in modes.coefficients(h))
        # The recurrence turns the drive of each step into the state at its end.
        states = from_level * u.T[:, :, None].astype(complex)
        states += from_rise * du.T[:, :, None].astype(complex)
        if differentiate:
            # An impulse comes just after its sample's output, so it drives the next step.
            states[1:] += (1 + decays[1:]) * impulses[:-1]
        x, carry = _recur(x, carry, decays=decays, drives=states)
        if differentiate:
            x, carry = two_sum(x, carry + impulses[-1])

        outputs = readout @ states.reshape(len(h), x.size).view(float).T
        outputs += direct[:p, :, 0] @ (u + du) + direct[:p, :, 1] @ du / h
        latest_moving = np.maximum.accumulate(np.arange(1, len(h) + 1) * moving)
        outputs = np.hstack([last_output[:p, None], outputs])[:, latest_moving]
        out[:, part] += outputs + direct[:p, :, 2] @ samples
        last_input[:], last_output[:p] = samples[:, -1], outputs[:, -1]
    store_planes(x, state[:, :, 0])
    store_planes(carry, state[:, :, 1])


class _Modes:
    """The rates of M modes, and the Taylor series of their phi2."""

    def __init__(self, table: Real, largest: Real) -> None:
        entries = from_planes(table[:, :, None])
        self.rates, self.inverses = entries[:, 0].ravel(), entries[:, 1].ravel()
        self.taylor, self.largest = entries[:, 2:].view(float), largest

    def coefficients(self, steps: Real) -> tuple[Complex, Complex, Complex]:
        """Return ``exp(z) - 1``, ``h phi1`` and ``h phi2`` for N steps, each as (N, M)."""
        if len(steps) > 1 and (steps == steps[0]).all():
            first = self.coefficients(steps[:1])
            decay, level, rise = (np.broadcast_to(each, (len(steps), each.size)) for each in first)
            return decay, level, rise
        groups, terms, width = self.taylor.shape
        h, reach = steps[:, None].astype(complex), np.outer(self.largest, steps)
        powers = np.empty((terms, groups, len(steps)))
        powers[0] = steps
        for j in range(1, terms):
            np.multiply(powers[j - 1], reach, out=powers[j])
        by_group = powers.transpose(1, 2, 0) @ self.taylor
        rise = by_group.swapaxes(0, 1).copy().view(complex).reshape(len(steps), len(self.rates))
        level = self.rates * rise
        level += 1
        level *= h
        decay = self.rates * level

        far = np.flatnonzero(np.repeat(reach.T >= _TAYLOR_REACH, width // 2, axis=1))
        k, mode = np.divmod(far, len(self.rates))
        z, inverses = steps[k] * self.rates[mode], self.inverses[mode]
        decay.ravel()[far] = far_decay = np.exp(z, out=np.zeros_like(z), where=z.real > _DEAD) - 1
        level.ravel()[far] = far_level = far_decay * inverses
        rise.ravel()[far] = (far_level * (1 / steps)[k] - 1) * inverses
        return decay, level, rise


def _recur(x: Complex, carry: Complex, *, decays: Complex, drives: Complex) -> _State:
    """Run ``x += decays[k] x + drives[k]``, and replace each drive by the x that it leads to.

    To spare Python's loop, each few steps are first composed into one, and filled in afterwards.
    """
    whole = len(drives) - len(drives) % _STRIDE
    if whole:
        decay, drive = decays[:whole:_STRIDE].copy(), drives[:whole:_STRIDE].copy()
        for k in range(1, _STRIDE):
            next_decay = decays[k:whole:_STRIDE]
            drive += next_decay * drive + drives[k:whole:_STRIDE]
            decay += next_decay * decay + next_decay
        start = x
        x, carry = _step_by_step(x, carry, decays=decay, drives=drive)
        drives[_STRIDE - 1 : whole : _STRIDE] = drive
        before = np.concatenate([start[None], drive[:-1]])
        for k in range(_STRIDE - 1):
            states = drives[k:whole:_STRIDE]
            states += decays[k:whole:_STRIDE] * before
            states += before
            before = states
    return _step_by_step(x, carry, decays=decays[whole:], drives=drives[whole:])


def _step_by_step(x: Complex, carry: Complex, *, decays: Complex, drives: Complex) -> _State:
    """Do the same with Kahan's summation, because a slow mode sums millions of small changes."""
    for decay, drive in zip(decays, drives, strict=True):
        change = decay * x + drive + carry
        new = np.add(x, change, out=drive)
        x, carry = new, change - (new - x)
    return x, carry
