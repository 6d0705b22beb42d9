"""Determinants of integer pencils, from their residues modulo primes.

Elimination gives the determinant at points, modulo each prime. Interpolation turns those values
into coefficients, and the Chinese remainder theorem into integers.

Residues are held in doubles, in which sums of up to 500 of their products are still exact.
"""

import functools
import math
import operator
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import Mask, Real

Residues = NDArray[np.int64]
Matrix = list[list[int]]

# Each prime lies between two to this power and twice that, among the last `_SIEVE_LENGTH` numbers.
_BITS = 22
_SIEVE_LENGTH = 2**17
# A long integer is reduced this many bits at a time. A residue shifted by as many is still exact.
_LIMB_BITS = 28
# Matrices are eliminated together in batches of about this many entries.
_BATCH = 50_000
# A batch of points holds this many matrices more, so that a batch of large ones is not tiny.
_EXTRA_MATRICES = 16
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
        rows = []
        scale = 0
        for row in np.hstack([E, -A]).tolist():
            ratios = [entry.as_integer_ratio() for entry in row]
            common = max(denominator for _, denominator in ratios)
            rows.append([numerator * (common // denominator) for numerator, denominator in ratios])
            scale += common.bit_length() - 1
        # The product of the 1-norms of the rows bounds each coefficient.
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
    """Return some 8,000 primes just below 2^23, by the sieve of Eratosthenes."""
    end = 2 ** (_BITS + 1)
    start = end - _SIEVE_LENGTH
    is_prime = np.ones(_SIEVE_LENGTH, bool)
    for divisor in (2, *range(3, math.isqrt(end) + 1, 2)):
        is_prime[-start % divisor :: divisor] = False
    return np.arange(start, end, dtype=np.int64)[is_prime]


def _reduced(values: Real, primes: Real) -> Real:
    """Reduce integers in place to about ±p / 2. It is many times quicker than integer division."""
    multiples = values * (1 / primes)
    np.rint(multiples, out=multiples)
    multiples *= primes
    values -= multiples
    return values


def _inverses(k: int, primes: Residues) -> Residues:
    """Return the inverse of one integer modulo each prime."""
    return np.array([pow(k, -1, prime) for prime in primes.tolist()])


def _residues(pencil: IntegerPencil, primes: Residues) -> Real:
    """Return the (2, n, n, K) residues of both matrices, by Horner's rule over their limbs."""
    entries = np.array([pencil.slopes, pencil.constants], object)
    magnitudes, signs = np.abs(entries), np.sign(entries)
    moduli = primes.astype(float)
    base = 2**_LIMB_BITS
    residues = np.zeros((*entries.shape, len(primes)))
    for shift in reversed(range(0, int(magnitudes.max()).bit_length(), _LIMB_BITS)):
        limbs = ((magnitudes >> shift) & (base - 1)) * signs
        residues = _reduced(residues * base + limbs.astype(float)[..., None], moduli)
    return residues


def _chinese_remainders(residues: Residues, primes: Residues) -> list[int]:
    """Return the integer nearest to zero that has each row of residues."""
    modulus = math.prod(primes.tolist())
    half = modulus // 2
    basis = [modulus // p * pow(modulus // p, -1, p) for p in primes.tolist()]
    sums = (sum(map(operator.mul, row, basis)) for row in residues.tolist())
    return [(value + half) % modulus - half for value in sums]


def by_interpolation(pencil: IntegerPencil, steps: list[int]) -> dict[int, int]:
    """Return the coefficient of each power of s in the determinant, for ``z = s^steps``.

    Each distinct step is treated as a variable, and interpolated on a grid of small integers.
    """
    primes = _primes()[: pencil.prime_count]
    # A zero column of E adds nothing to the degree, and gets the step 0.
    steps = [step if any(row[j] for row in pencil.slopes) else 0 for j, step in enumerate(steps)]
    variables = sorted(set(steps))
    shape = [steps.count(step) + 1 if step else 1 for step in variables]
    grid = np.indices(shape).reshape(len(shape), -1).T
    points = grid[:, [variables.index(step) for step in steps]]

    values = _determinants_at(points, _residues(pencil, primes), primes)
    for axis in range(len(shape)):
        _interpolate(np.moveaxis(values.reshape(*shape, -1), axis, 0), primes)
    coefficients = _chinese_remainders(values.reshape(len(grid), -1), primes)

    terms: dict[int, int] = defaultdict(int)
    for degrees, coefficient in zip(grid.tolist(), coefficients, strict=True):
        terms[sum(map(operator.mul, degrees, variables))] += coefficient
    return terms


def _determinants_at(points: NDArray[np.int_], residues: Real, primes: Residues) -> Residues:
    """Return the determinant at each row z of `points` modulo each prime, which runs fastest."""
    moduli = np.tile(primes.astype(float), len(points))
    size = _BATCH // points.shape[1] ** 2 + _EXTRA_MATRICES
    numerators, denominators = np.empty((2, len(moduli)))
    for start in range(0, len(moduli), size):
        part = slice(start, min(start + size, len(moduli)))
        point, prime = np.divmod(np.arange(part.start, part.stop), len(primes))
        slopes, constants = residues.take(prime, axis=-1)
        matrices = np.ascontiguousarray(slopes * points[point].T + constants)
        matrices = _reduced(matrices, moduli[part])
        numerators[part], denominators[part] = _determinants(matrices, moduli[part])
    return _divided(numerators, denominators, moduli).astype(np.int64)


def _determinants(matrices: Real, primes: Real) -> tuple[Real, Real]:
    """Return the determinants of (n, n, K) matrices, each modulo its prime, as fractions.

    The elimination is free of divisions: it multiplies the rows by each pivot, and the denominator
    collects those factors.
    """
    pivot_product, denominator, sign = np.ones((3, len(primes)))
    while len(matrices):
        needs_swap = np.flatnonzero(matrices[0, 0] == 0)
        if needs_swap.size:
            rows = (matrices[:, 0, needs_swap] != 0).argmax(axis=0)
            first_rows = matrices[0][:, needs_swap].T
            matrices[0][:, needs_swap] = matrices[rows, :, needs_swap].T
            matrices[rows, :, needs_swap] = first_rows
            sign[needs_swap] *= -1
        denominator = _reduced(denominator * pivot_product, primes)
        pivot_product = _reduced(pivot_product * matrices[0, 0], primes)
        rest = matrices[1:, 1:] * matrices[0, 0]
        rest -= matrices[1:, :1] * matrices[0, 1:]
        matrices = _reduced(rest, primes)
    return sign * pivot_product, denominator


def _divided(numerators: Real, denominators: Real, primes: Real) -> Real:
    """Return quotients modulo p. By Fermat's little theorem, ``1 / d`` is ``d^(p - 2)``."""
    exponents = primes.astype(np.int64) - 2
    result, square = numerators, denominators
    for bit in range(_BITS + 1):
        result = np.where((exponents >> bit) & 1, _reduced(result * square, primes), result)
        square = _reduced(square * square, primes)
    return result


def _interpolate(values: Residues, primes: Residues) -> None:
    """Turn values at 0, 1, 2, ... along the first axis into coefficients; primes run last."""
    # Newton's divided differences, and then the expansion of his form into powers.
    for k in range(1, len(values)):
        values[k:] = (values[k:] - values[k - 1 : -1]) * _inverses(k, primes) % primes
    for k in range(len(values) - 2, 0, -1):
        values[k:-1] = (values[k:-1] - k * values[k + 1 :]) % primes


def by_traces(pencil: IntegerPencil, step: int) -> dict[int, int]:
    """Return the terms for equal steps, at the cost of one elimination for each prime.

    This is Le Verrier's method, which gets a characteristic polynomial from the traces of powers.
    """
    primes = _primes()[: pencil.prime_count]
    residues = _residues(pencil, primes)
    values = np.zeros((len(pencil.slopes) + 1, len(primes)), np.int64)
    pending = np.arange(len(primes))
    for shift in _SHIFTS:
        values[:, pending], singular = _expand_at(residues[..., pending], shift, primes[pending])
        pending = pending[singular]
        if not pending.size:
            break
    return {k * step: value for k, value in enumerate(_chinese_remainders(values, primes))}


def _expand_at(pencil: Real, shift: int, primes: Residues) -> tuple[Residues, Mask]:
    """Return the (n + 1, K) coefficients for a (2, n, n, K) pencil, and where the shift failed.

    With M its value at the shift, the determinant is ``det M det(I + (λ - shift) M^-1 E)``.
    """
    n = pencil.shape[1]
    moduli = primes.astype(float)
    determinants = np.empty(len(primes))
    traces = np.empty((n, len(primes)))
    size = _BATCH // n**2 + 1
    for start in range(0, len(primes), size):
        part = slice(start, start + size)
        E, constants = np.moveaxis(pencil[..., part], -1, 1).copy()
        M = _reduced(shift * E + constants, moduli[part, None, None])
        determinants[part], N = _gauss_jordan(M, E, moduli[part])
        traces[:, part] = _traces(-N, moduli[part])

    # Newton's identities give the coefficients of the powers of λ - shift.
    power_sums = traces.astype(np.int64)
    values = np.zeros((n + 1, len(primes)), np.int64)
    values[0] = determinants
    for k in range(1, n + 1):
        total = (values[:k] * power_sums[k - 1 :: -1]).sum(axis=0) % primes
        values[k] = total * _inverses(-k, primes) % primes
    # Horner's rule turns them into those of the powers of λ.
    for k in reversed(range(n)):
        values[k:-1] = (values[k:-1] - shift * values[k + 1 :]) % primes
    return values, determinants == 0


def _gauss_jordan(M: Real, E: Real, primes: Real) -> tuple[Real, Real]:
    """Return det M and ``M^-1 E`` for (K, n, n) matrices, each modulo its prime."""
    count, n, _ = M.shape
    moduli = primes[:, None]
    each = np.arange(count)
    both = np.concatenate([M, E], axis=2)
    determinant = np.ones(count)
    for k in range(n):
        # Only the pivot's row and column are reduced. Other entries grow by one product a step.
        column = _reduced(both[:, :, k], moduli)
        rows = k + (column[:, k:] != 0).argmax(axis=1)
        both[each, k], both[each, rows] = both[each, rows], both[each, k]
        pivots = both[:, k, k]
        determinant = _reduced(determinant * np.where(rows == k, pivots, -pivots), primes)
        # A zero pivot has made the determinant zero, and any inverse will do for it.
        pairs = zip(pivots.tolist(), primes.tolist(), strict=True)
        inverses = np.array([pow(int(pivot) or 1, -1, int(prime)) for pivot, prime in pairs])
        row = _reduced(both[:, k, k + 1 :], moduli)
        row = _reduced(row * inverses[:, None], moduli)
        both[:, :, k + 1 :] -= both[:, :, k, None] * row[:, None]
        both[:, k, k + 1 :] = row
    return determinant, _reduced(both[:, :, n:].copy(), primes[:, None, None])


def _traces(N: Real, primes: Real) -> Real:
    """Return the (n, K) traces of the first n powers, from about ``2 sqrt(n)`` products.

    With m near ``sqrt(n)``, each power is a baby step N^i, i <= m, times a giant step N^(j m).
    The trace of that product needs only its diagonal.
    """
    count, n, _ = N.shape
    moduli = primes[:, None, None]
    powers = [N]
    while len(powers) ** 2 < n:
        powers.append(_reduced(powers[-1] @ N, moduli))
    # Entry [k, r, i] is row r of baby step i, to be multiplied by column r of the giant step.
    baby_steps = np.stack(powers, axis=2)
    giant_step = np.tile(np.eye(n), (count, 1, 1))
    traces = []
    for _ in range(0, n, len(powers)):
        columns = giant_step.transpose(0, 2, 1).copy()
        diagonals = (baby_steps @ columns[..., None])[..., 0]
        traces.append(_reduced(diagonals, moduli).sum(axis=1).T)
        giant_step = _reduced(giant_step @ powers[-1], moduli)
    return _reduced(np.concatenate(traces)[:n], primes)
