"""The line in the Laplace domain.

With ``Z = R + L s^β``, ``Y = G + C s^β`` and ``γ² = Z Y``, voltage and current are sums of the two
waves ``E_α(∓γ x^α)``, whose voltage is ``±Z / γ`` times their current.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Real
from fracore._numerics.mittag_leffler.evaluate import evaluate_or_warn
from fracore._resolvent.power_sums import powers_of

# Beyond this exponent, the growing wave is its exponential to rounding.
_DOMINANT = 45.0
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Line:
    """The parameters of a line, with the order `alpha` in space and `beta` in time."""

    R: float
    L: float
    G: float
    C: float
    length: float
    alpha: float
    beta: float

    @property
    def degree(self) -> float:
        """The power of s that ``γ^(1/α)`` grows with: 1 for a wave, and less for diffusion."""
        if not ((self.R or self.L) and (self.G or self.C)):
            return 0.0
        degree = self.beta * (bool(self.L) + bool(self.C)) / (2 * self.alpha)
        return 1.0 if abs(degree - 1) < 1e-15 else degree

    @property
    def has_fronts(self) -> bool:
        """Whether this is the classical line, on which a jump travels as a jump."""
        return self.alpha == self.beta == 1 and self.L > 0 and self.C > 0

    def transit(self, distance: float) -> float:
        """Return the time that a signal takes over a distance. The degree is not 0."""
        slowness = np.sqrt(self.L or self.R) * np.sqrt(self.C or self.G)
        return float((slowness ** (1 / self.alpha) * distance) ** (1 / self.degree))

    def power(self, s: Complex) -> Complex:
        """Return ``s^β``, which is all that the other methods need of s."""
        return powers_of(s, np.array([self.beta]))[:, 0]

    def constants(self, power: Complex) -> tuple[Complex, Complex, Complex]:
        """Return Z, Y and the γ with a real part that is not negative."""
        Z, Y = self.R + self.L * power, self.G + self.C * power
        gamma = np.sqrt(Z) * np.sqrt(Y)
        return Z, Y, np.where(gamma.real < 0, -gamma, gamma)

    def even_and_odd(self, gamma: Complex, x: Real) -> tuple[Complex, Complex]:
        """Return ``cosh(γ x)`` and ``sinh(γ x) / γ``, or their fractional kin, as (Nx, N)."""
        reach = x[:, None] ** self.alpha
        z = gamma * reach
        if self.alpha == 1:
            return np.cosh(z), np.asarray(reach * np.where(z == 0, 1, np.sinh(z) / z))
        growing, fading = evaluate_or_warn(np.array([z, -z]), self.alpha)
        odd, small = (growing - fading) / (2 * z), np.abs(z) < 0.5
        odd[small] = evaluate_or_warn(z[small] ** 2, 2 * self.alpha, 1 + self.alpha)
        return (growing + fading) / 2, reach * odd

    def forward(self, power: Complex, x: Real) -> Complex:
        """Return the (2, 2, Nx, N) matrices that take voltage and current from 0 to x."""
        Z, Y, gamma = self.constants(power)
        even, odd = self.even_and_odd(gamma, x)
        return np.array([[even, -Z * odd], [-Y * odd, even]])

    def chain(self, power: Complex) -> Complex:
        """Return the (2, 2, N) matrices that take voltage and current from the far end to 0."""
        Z, Y, gamma = self.constants(power)
        (even,), (odd,) = self.even_and_odd(gamma, np.array([self.length]))
        if self.alpha < 1:
            # The determinant of the forward matrix is the product of the two waves.
            z = gamma * self.length**self.alpha
            growing, fading = evaluate_or_warn(np.array([z, -z]), self.alpha)
            huge = ~np.isfinite(growing)
            even = np.where(huge, 0.5, even / growing) / fading
            odd = np.where(huge, 0.5 / gamma, odd / growing) / fading
        return np.array([[even, Z * odd], [Y * odd, even]])

    def from_far_end(self, gamma: Complex, x: Real) -> tuple[Complex, Complex]:
        """Return ``cosh(γ (length - x))`` and ``sinh(γ (length - x)) / γ``, or their kin.

        Both are (Nx, N), and each column has a common factor that keeps it in range.
        """
        rest = (self.length - x)[:, None]
        if self.alpha == 1:
            fading, change = np.exp(-gamma * x[:, None]), np.expm1(-2 * gamma * rest)
            odd = np.where(gamma == 0, rest, -change / (2 * gamma))
            return np.asarray(fading * (1 + change / 2)), fading * odd
        places = np.append(x, self.length)
        growing, fading = self.waves(gamma, places)
        onward, back = fading[:-1] * growing[-1], growing[:-1] * fading[-1]
        even, odd = (onward + back) / 2, (onward - back) / (2 * gamma)
        small = np.abs(gamma) * self.length**self.alpha < 0.5
        if small.any():
            cosh, sinh = self.even_and_odd(gamma[small], places)
            odd[:, small] = cosh[:-1] * sinh[-1] - sinh[:-1] * cosh[-1]
        return even, odd

    def waves(self, gamma: Complex, x: Real) -> tuple[Complex, Complex]:
        """Return ``E_α(γ x^α)``, over its exponential at the far end if huge, and the other."""
        z = gamma * x[:, None] ** self.alpha
        turn = np.minimum(np.abs(np.angle(gamma)) / self.alpha, np.pi) * np.sign(gamma.imag)
        rate = np.minimum(np.abs(gamma) ** (1 / self.alpha), 1e280) * np.exp(1j * turn)
        huge = rate.real * x[:, None] > _DOMINANT
        shift = np.where(rate.real * self.length > _DOMINANT, rate * self.length, 0)
        growing, fading = evaluate_or_warn(np.array([np.where(huge, 0, z), -z]), self.alpha)
        alone = np.exp(rate * (x - self.length)[:, None]) / self.alpha
        return np.where(huge, alone, growing * np.exp(-shift)), fading


@dataclass(frozen=True)
class Terminated:
    """A line between a source with a resistance and a load, which may be infinite."""

    line: Line
    source: float
    load: float

    @property
    def is_matched(self) -> bool:
        """Whether the space order is below 1 and the load reflects nothing, at any frequency."""
        line = self.line
        return (
            line.alpha < 1
            and line.L * line.C > 0
            and math.isclose(line.R * line.C, line.G * line.L, rel_tol=_ROUNDING)
            and math.isclose(self.load, math.sqrt(line.L / line.C), rel_tol=_ROUNDING)
        )

    @property
    def sector(self) -> float:
        """How far beyond the imaginary axis, as an angle, the transfer functions have no poles.

        At a pole the two waves balance: ``ρ_source ρ_load E_α(-z) = E_α(z)``. Resistors reflect
        with abs(ρ) <= 1, and ``abs(E_α(-z)) < 1 < abs(E_α(z))`` for abs(arg z) < α π / 2. Poles
        do crowd along the edge of that sector, so a negative angle means that no solution exists.
        A matched line has only the fading wave, which is bounded for abs(arg z) < π - α π / 2.
        """
        if self.is_matched:
            return math.pi / 2 * (min((2 - self.line.alpha) / self.line.beta, 2) - 1)
        return math.pi / 2 * (1 / max(self.line.degree, 0.5) - 1)

    def transfer(self, power: Complex, x: Real) -> Complex:
        """Return the voltage and the current for each volt of the source, as (2, Nx, N)."""
        Z, Y, gamma = self.line.constants(power)
        if self.is_matched:
            # This is γ continued, where the root with a positive real part would change sign.
            wave = evaluate_or_warn(-Z / self.load * x[:, None] ** self.line.alpha, self.line.alpha)
            return np.asarray(np.array([self.load * wave, wave]) / (self.load + self.source))
        even, odd = self.line.from_far_end(gamma, np.append(x, 0.0))
        u, i = (1.0, 1 / self.load) if self.load > 1 else (self.load, 1.0)
        both = np.array([u * even + i * Z * odd, i * even + u * Y * odd])
        return np.asarray(both[:, :-1] / (both[0, -1] + self.source * both[1, -1]))

    def at_once(self, x: Real) -> Real:
        """Return the (2, Nx) limits of the step response at t = 0, which may be infinite."""
        # Each transfer function ends as a constant times a whole power of s^(β / 2).
        high, higher = self.transfer(np.array([1e100, 1e140], complex), x).real.transpose(2, 0, 1)
        limit = np.where(np.abs(higher) > 1e10 * np.abs(high), np.inf, higher)
        return np.where(np.abs(higher) < 1e-10 * np.abs(high), 0.0, limit) + 0.0

    def reflections(self, impedance: Complex) -> list[tuple[Real, Complex]]:
        """Return the reflection coefficients of the source and the load, as ``sign exp(log)``.

        The logarithm keeps its digits for an end that is nearly open or shorted.
        """
        found = []
        for resistance in (self.source, self.load):
            above = resistance > np.abs(impedance)
            ratio = np.where(above, impedance * (1 / (resistance or 1.0)), resistance / impedance)
            half = np.arctanh(ratio)
            log = -2 * np.minimum(half.real, 300) - 2j * half.imag
            found.append((np.where(above, 1.0, -1.0), log))
        return found
