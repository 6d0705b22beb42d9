"""Determinants of integer pencils, from their residues modulo primes.

Elimination gives the determinant at points, modulo each prime. Interpolation turns those values
into coefficients, and the Chinese remainder theorem into integers.

Residues are held in doubles, in which sums of up to 500 of their products are still exact.
"""

import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import Mask, Real

Residues = NDArray[np.int64]
Matrix = list[list[int]]

# Each prime is above two to this power.
_BITS = 22
_BATCH = 50_000
# A determinant that is not zero vanishes at one of these, modulo a prime, about once in 1e5 times.
_SHIFTS = (1_234_577, 2_718_281, 3_141_593, 1_618_033, 577_215)


class IntegerPencil(NamedTuple):
    """The rows of ``E diag(z) - A``, each times a power of two that makes its entries integers.

    `slopes` is from E and `constants` from -A. The determinant has grown by ``2^scale``, and
    `bits` are enough for any of its coefficients, with the sign.
    """

    slopes: Matrix
    constants: Matrix
    scale: int
    bits: int

    @classmethod
    def of(cls, E: Real, A: Real) -> "IntegerPencil":
        """Return the exact form of two matrices of doubles."""
        rows, scale = [], 0
        for row in np.hstack([E, -A]).tolist():
            ratios = [entry.as_integer_ratio() for entry in row]
            common = max(denominator for _, denominator in ratios)
            rows.append([top * (common // bottom) for top, bottom in ratios])
            scale += common.bit_length() - 1
        return cls(
            slopes=[row[: len(A)] for row in rows],
            constants=[row[len(A) :] for row in rows],
            scale=scale,
            bits=sum(sum(map(abs, row)).bit_length() for row in rows) + 1,
        )

    @property
    def prime_count(self) -> int:
        """How many primes it takes to tell the coefficients apart."""
        return self.bits // _BITS + 1


@functools.cache
def _primes() -> Residues:
    """Return some 8,000 primes just below 2^23."""
    start, prime = 2**23 - 2**17, np.ones(2**17, bool)
    for divisor in (2, *range(3, 2**12, 2)):
        prime[-start % divisor :: divisor] = False
    return start + np.flatnonzero(prime).astype(np.int64)


def _reduced(values: Real, primes: Real) -> Real:
    """Reduce integers in place to about ±p / 2. It is many times quicker than integer division."""
    multiples = values * (1 / primes)
    np.rint(multiples, out=multiples)
    multiples *= primes
    values -= multiples
    return values


def _determinants(matrices: Real, primes: Real) -> tuple[Real, Real]:
    """Return the determinants of (n, n, K) matrices, each modulo its prime, as fractions."""
    pivots, scale, sign = np.ones((3, len(primes)))
    while len(matrices):
        stuck = np.flatnonzero(matrices[0, 0] == 0)
        if stuck.size:
            rows = (matrices[:, 0, stuck] != 0).argmax(axis=0)
            first = matrices[0][:, stuck].T
            matrices[0][:, stuck] = matrices[rows, :, stuck].T
            matrices[rows, :, stuck] = first
            sign[stuck] *= -1
        # Rows are multiplied by each pivot in place of a division, which `scale` undoes.
        scale = _reduced(scale * pivots, primes)
        pivots = _reduced(pivots * matrices[0, 0], primes)
        rest = matrices[1:, 1:] * matrices[0, 0]
        rest -= matrices[1:, :1] * matrices[0, 1:]
        matrices = _reduced(rest, primes)
    return sign * pivots, scale


def _divided(top: Real, bottom: Real, primes: Real) -> Real:
    """Return ``top bottom^(p - 2)`` modulo p, which is the quotient."""
    exponents = primes.astype(np.int64) - 2
    for bit in range(_BITS + 1):
        top = np.where(exponents >> bit & 1, _reduced(top * bottom, primes), top)
        bottom = _reduced(bottom * bottom, primes)
    return top


def _interpolate(values: Residues, primes: Residues) -> None:
    """Turn values at 0, 1, 2, ... along the first axis into coefficients; primes run last."""
    for k in range(1, len(values)):
        inverse = np.array([pow(k, -1, prime) for prime in primes.tolist()])
        values[k:] = (values[k:] - values[k - 1 : -1]) * inverse % primes
    for k in range(len(values) - 2, 0, -1):
        values[k:-1] = (values[k:-1] - k * values[k + 1 :]) % primes


def _residues(pencil: IntegerPencil, primes: Residues) -> Real:
    """Return the (2, n, n, K) residues of both matrices."""
    whole, moduli = np.array([pencil.slopes, pencil.constants], object), primes.astype(float)
    residues, top = np.zeros((*whole.shape, len(primes))), int(np.abs(whole).max()).bit_length()
    for place in reversed(range(0, top, 28)):
        digits = (np.abs(whole) >> place & 2**28 - 1) * np.sign(whole)
        residues = _reduced(residues * 2.0**28 + digits.astype(float)[..., None], moduli)
    return residues


def _integers(residues: Residues, primes: Residues) -> list[int]:
    """Return the integer nearest to zero that has each row of residues."""
    modulus = math.prod(primes.tolist())
    basis = [modulus // p * pow(modulus // p, -1, p) for p in primes.tolist()]
    sums = (sum(map(int.__mul__, row, basis)) + modulus // 2 for row in residues.tolist())
    return [value % modulus - modulus // 2 for value in sums]


def by_interpolation(pencil: IntegerPencil, steps: list[int]) -> dict[int, int]:
    """Return the coefficient of each power of s in the determinant, for ``z = s^steps``.

    Each distinct step is treated as a variable, and interpolated on a grid of small integers.
    """
    n, primes = len(steps), _primes()[: pencil.prime_count]
    active = [step * any(row[j] for row in pencil.slopes) for j, step in enumerate(steps)]
    kinds = sorted(set(active))
    shape = [active.count(kind) + 1 if kind else 1 for kind in kinds]
    grid = np.indices(shape).reshape(len(shape), -1).T
    points = grid[:, [kinds.index(step) for step in active]]
    residues = _residues(pencil, primes)
    moduli, size = np.tile(primes.astype(float), len(grid)), _BATCH // n**2 + 16
    fractions = np.empty((2, len(moduli)))
    for start in range(0, len(moduli), size):
        part = slice(start, min(start + size, len(moduli)))
        point, k = np.divmod(np.arange(part.start, part.stop), len(primes))
        slope, constant = residues.take(k, axis=-1)
        matrices = _reduced(np.ascontiguousarray(slope * points[point].T + constant), moduli[part])
        fractions[:, part] = _determinants(matrices, moduli[part])
    values = _divided(fractions[0], fractions[1], moduli).astype(np.int64)
    for axis in range(len(shape)):
        _interpolate(np.moveaxis(values.reshape(*shape, -1), axis, 0), primes)
    terms: dict[int, int] = defaultdict(int)
    integers = _integers(values.reshape(len(grid), -1), primes)
    for counts, value in zip(grid.tolist(), integers, strict=True):
        terms[sum(map(int.__mul__, counts, kinds))] += value
    return terms


def _solved(M: Real, E: Real, primes: Real) -> tuple[Real, Real]:
    """Return det M and ``M^-1 E`` for (K, n, n) matrices, each modulo its prime."""
    n, column, each = M.shape[1], primes[:, None], np.arange(len(primes))
    both, determinant = np.concatenate([M, E], axis=2), np.ones(len(primes))
    for k in range(n):
        # The other entries grow, by one product a step, until their turn comes.
        rows = k + (_reduced(both[:, :, k], column)[:, k:] != 0).argmax(axis=1)
        both[each, k], both[each, rows] = both[each, rows], both[each, k]
        pivots = both[:, k, k]
        determinant = _reduced(determinant * np.where(rows == k, pivots, -pivots), primes)
        pairs = zip(pivots.tolist(), primes.tolist(), strict=True)
        inverse = np.array([pow(int(pivot) or 1, -1, int(prime)) for pivot, prime in pairs])
        row = _reduced(_reduced(both[:, k, k + 1 :], column) * inverse[:, None], column)
        both[:, :, k + 1 :] -= both[:, :, k, None] * row[:, None]
        both[:, k, k + 1 :] = row
    return determinant, _reduced(both[:, :, n:].copy(), primes[:, None, None])


def _traces(N: Real, primes: Real) -> Real:
    """Return the (n, K) traces of the first n powers, from about ``2 sqrt(n)`` products."""
    n, moduli = N.shape[1], primes[:, None, None]
    powers = [N]
    while len(powers) ** 2 < n:
        powers.append(_reduced(powers[-1] @ N, moduli))
    # For each row, that of every small power, to be multiplied by a column of the large one.
    small, large, traces = np.stack(powers, axis=2), np.eye(n) + 0 * N, []
    for _ in range(0, n, len(powers)):
        diagonals = (small @ large.transpose(0, 2, 1).copy()[..., None])[..., 0]
        traces.append(_reduced(diagonals, moduli).sum(axis=1).T)
        large = _reduced(large @ powers[-1], moduli)
    return _reduced(np.concatenate(traces)[:n], primes)


def _around(pencil: Real, shift: int, primes: Residues) -> tuple[Residues, Mask]:
    """Return the (n + 1, K) coefficients for a (2, n, n, K) pencil, and where the shift failed.

    With M its value at the shift, the determinant is ``det M det(I + (λ - shift) M^-1 E)``.
    """
    n, moduli = pencil.shape[1], primes.astype(float)
    first, traces = np.empty(len(primes)), np.empty((n, len(primes)))
    size = _BATCH // n**2 + 1
    for part in (slice(start, start + size) for start in range(0, len(primes), size)):
        E, constant = np.moveaxis(pencil[..., part], -1, 1).copy()
        M = _reduced(shift * E + constant, moduli[part, None, None])
        first[part], N = _solved(M, E, moduli[part])
        traces[:, part] = _traces(-N, moduli[part])
    values, sums = np.zeros((n + 1, len(primes)), np.int64), traces.astype(np.int64)
    values[0] = first
    # Newton's identities, and then Horner's rule for the shift.
    for k in range(1, n + 1):
        inverse = np.array([pow(-k, -1, prime) for prime in primes.tolist()])
        values[k] = (values[:k] * sums[k - 1 :: -1]).sum(axis=0) % primes * inverse % primes
    for k in reversed(range(n)):
        values[k:-1] = (values[k:-1] - shift * values[k + 1 :]) % primes
    return values, first == 0


def by_traces(pencil: IntegerPencil, step: int) -> dict[int, int]:
    """Return the terms for equal steps, at the cost of one elimination for each prime."""
    primes = _primes()[: pencil.prime_count]
    residues, left = _residues(pencil, primes), np.arange(len(primes))
    values = np.zeros((len(pencil.slopes) + 1, len(primes)), np.int64)
    for shift in _SHIFTS:
        values[:, left], singular = _around(residues[..., left], shift, primes[left])
        if not (left := left[singular]).size:
            break
    return {k * step: value for k, value in enumerate(_integers(values, primes))}
