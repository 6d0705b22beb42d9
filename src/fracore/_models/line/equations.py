"""The line in the Laplace domain.

With ``Z = R + L s^β``, ``Y = G + C s^β`` and ``γ² = Z Y``, voltage and current are sums of the two
waves ``E_α(∓γ x^α)``, whose voltage is ``±Z / γ`` times their current. One decays along the line
and the other grows. Their even and odd parts are ``cosh(γ x)`` and ``sinh(γ x)`` if α is 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._numerics.mittag_leffler.evaluate import evaluate_or_warn
from fracore._resolvent.power_sums import powers_of

NEAR_INFINITY = (1e100, 1e140)
"""Two values of s^β, from which limits at t = 0 are read."""

# A degree this close to 1 is 1.
_DEGREE_ROUNDING = 1e-15
# The relative tolerance of the two conditions for a matched line.
_MATCH_TOLERANCE = 1e-14
# Below this argument the difference of the two waves cancels, so their odd part is found directly.
_SMALL_ARGUMENT = 0.5
# Beyond this exponent, the growing wave is its exponential to rounding.
_DOMINANT_EXPONENT = 45.0
# Caps that keep a rate of growth, and the logarithm of a reflection coefficient of 0, finite.
_LARGEST_RATE = 1e280
_LARGEST_ARCTANH = 300
# Between the two points `NEAR_INFINITY`, a transfer function without a finite and nonzero limit
# changes by a factor of 1e20 or more. This is halfway there.
_NOT_CONSTANT = 1e10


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
    def has_L_and_C(self) -> bool:
        """Whether the line stores energy in both ways."""
        return self.L > 0 and self.C > 0

    @property
    def has_admittance(self) -> bool:
        """Whether any current can leave the line between its ends."""
        return self.G > 0 or self.C > 0

    @property
    def degree(self) -> float:
        """The power of s that ``γ^(1/α)`` grows with: 1 for a wave, and less for diffusion."""
        has_impedance = self.R or self.L
        if not (has_impedance and self.has_admittance):
            return 0.0
        reactive_elements = 2 - (self.L, self.C).count(0)
        degree = self.beta * reactive_elements / (2 * self.alpha)
        return 1.0 if abs(degree - 1) < _DEGREE_ROUNDING else degree

    @property
    def sector(self) -> float:
        """How far beyond the imaginary axis, as an angle, no resistors at the ends put a pole.

        At a pole the two waves balance: ``ρ_source ρ_load E_α(-z) = E_α(z)``. Resistors reflect
        with abs(ρ) <= 1, and ``abs(E_α(-z)) < 1 < abs(E_α(z))`` for abs(arg z) < α π / 2. Poles
        do crowd along the edge of that sector, so a negative angle means that no solution exists.
        """
        return math.pi / 2 * (1 / max(self.degree, 0.5) - 1)

    @property
    def has_fronts(self) -> bool:
        """Whether this is the classical line, on which a jump travels as a jump."""
        return self.alpha == self.beta == 1 and self.has_L_and_C

    def transit_time(self, distance: float) -> float:
        """Return the time that a signal takes over a distance. The degree is not 0."""
        slowness = np.sqrt(self.L or self.R) * np.sqrt(self.C or self.G)
        return float((slowness ** (1 / self.alpha) * distance) ** (1 / self.degree))

    def s_beta(self, s: Complex) -> Complex:
        """Return ``s^β``, which is all that the other methods need of s."""
        return powers_of(s, np.array([self.beta]))[:, 0]

    def constants(self, s_beta: Complex) -> tuple[Complex, Complex, Complex]:
        """Return Z, Y and the γ with a real part that is not negative."""
        Z = self.R + self.L * s_beta
        Y = self.G + self.C * s_beta
        gamma = np.sqrt(Z) * np.sqrt(Y)
        return Z, Y, np.where(gamma.real < 0, -gamma, gamma)

    def _even_and_odd(self, gamma: Complex, x: Real) -> tuple[Complex, Complex]:
        """Return ``cosh(γ x)`` and ``sinh(γ x) / γ``, or their fractional forms, as (Nx, N)."""
        x_alpha = x[:, None] ** self.alpha
        z = gamma * x_alpha
        if self.alpha == 1:
            return np.cosh(z), np.asarray(x_alpha * np.where(z == 0, 1, np.sinh(z) / z))
        growing, decaying = evaluate_or_warn(np.array([z, -z]), self.alpha)
        odd = (growing - decaying) / (2 * z)
        small = np.abs(z) < _SMALL_ARGUMENT
        odd[small] = evaluate_or_warn(z[small] ** 2, 2 * self.alpha, 1 + self.alpha)
        return (growing + decaying) / 2, x_alpha * odd

    def forward_matrix(self, s_beta: Complex, x: Real) -> Complex:
        """Return the (2, 2, Nx, N) matrices that take voltage and current from 0 to x."""
        Z, Y, gamma = self.constants(s_beta)
        even, odd = self._even_and_odd(gamma, x)
        return np.array([[even, -Z * odd], [-Y * odd, even]])

    def chain_matrix(self, s_beta: Complex) -> Complex:
        """Return the (2, 2, N) matrices that take voltage and current from the far end to 0."""
        Z, Y, gamma = self.constants(s_beta)
        (even,), (odd,) = self._even_and_odd(gamma, np.array([self.length]))
        if self.alpha < 1:
            # The determinant of the forward matrix is the product of the two waves.
            z = gamma * self.length**self.alpha
            growing, decaying = evaluate_or_warn(np.array([z, -z]), self.alpha)
            overflowed = ~np.isfinite(growing)
            even = np.where(overflowed, 0.5, even / growing) / decaying
            odd = np.where(overflowed, 0.5 / gamma, odd / growing) / decaying
        return np.array([[even, Z * odd], [Y * odd, even]])

    def from_far_end(self, gamma: Complex, x: Real) -> tuple[Complex, Complex]:
        """Return ``cosh(γ d)`` and ``sinh(γ d) / γ`` for d = length - x, or their fractional forms.

        Both are (Nx, N), and each column has a common factor that keeps it in range.
        """
        if self.alpha == 1:
            d = (self.length - x)[:, None]
            decaying = np.exp(-gamma * x[:, None])
            round_trip_less_one = np.expm1(-2 * gamma * d)
            odd = np.where(gamma == 0, d, -round_trip_less_one / (2 * gamma))
            return np.asarray(decaying * (1 + round_trip_less_one / 2)), decaying * odd
        with_far_end = np.append(x, self.length)
        growing, decaying = self.scaled_waves(gamma, with_far_end)
        incident = decaying[:-1] * growing[-1]
        reflected = growing[:-1] * decaying[-1]
        even = (incident + reflected) / 2
        odd = (incident - reflected) / (2 * gamma)
        small = np.abs(gamma) * self.length**self.alpha < _SMALL_ARGUMENT
        if small.any():
            cosh, sinh = self._even_and_odd(gamma[small], with_far_end)
            odd[:, small] = cosh[:-1] * sinh[-1] - sinh[:-1] * cosh[-1]
        return even, odd

    def spatial_rate(self, gamma: Complex) -> Complex:
        """Return ``γ^(1/α)``, the rate of the exponential in ``E_α(γ x^α)``.

        Where that is beyond the principal sheet, the result lies on the negative axis.
        """
        angle = (np.angle(gamma) / self.alpha).clip(-np.pi, np.pi)
        size = np.minimum(np.abs(gamma) ** (1 / self.alpha), _LARGEST_RATE)
        return np.asarray(size * np.exp(1j * angle))

    def scaled_waves(self, gamma: Complex, x: Real) -> tuple[Complex, Complex]:
        """Return ``E_α(γ x^α)`` and ``E_α(-γ x^α)``.

        The first tends to ``exp(γ^(1/α) x) / α``. If that exponential is huge at the far end, the
        wave is divided by its value there.
        """
        z = gamma * x[:, None] ** self.alpha
        rate = self.spatial_rate(gamma)
        dominant = rate.real * x[:, None] > _DOMINANT_EXPONENT
        log_scale = np.where(rate.real * self.length > _DOMINANT_EXPONENT, rate * self.length, 0)
        growing, decaying = evaluate_or_warn(np.array([np.where(dominant, 0, z), -z]), self.alpha)
        exponential = np.exp(rate * (x - self.length)[:, None]) / self.alpha
        return np.where(dominant, exponential, growing * np.exp(-log_scale)), decaying


class Reflection(NamedTuple):
    """A reflection coefficient, ``sign exp(log)``.

    The logarithm keeps its digits for an end that is nearly open or shorted.
    """

    sign: Real
    log: Complex

    @property
    def value(self) -> Complex:
        """The coefficient itself."""
        return np.asarray(self.sign * np.exp(self.log))

    @classmethod
    def at(cls, resistance: float, impedance: Complex) -> "Reflection":
        """Return ``(resistance - impedance) / (resistance + impedance)``."""
        is_larger = resistance > np.abs(impedance)
        ratio = np.where(is_larger, impedance * (1 / (resistance or 1.0)), resistance / impedance)
        arctanh = np.arctanh(ratio)
        log = -2 * np.minimum(arctanh.real, _LARGEST_ARCTANH) - 2j * arctanh.imag
        return cls(np.where(is_larger, 1.0, -1.0), log)


@dataclass(frozen=True)
class TerminatedLine:
    """A line between a source with a resistance and a load, which may be infinite."""

    line: Line
    source_resistance: float
    load: float

    @property
    def is_matched(self) -> bool:
        """Whether the space order is below 1 and the load reflects nothing, at any frequency."""
        line = self.line
        if line.alpha == 1 or not line.has_L_and_C:
            return False
        distortionless = math.isclose(line.R * line.C, line.G * line.L, rel_tol=_MATCH_TOLERANCE)
        impedance = math.sqrt(line.L / line.C)
        return distortionless and math.isclose(self.load, impedance, rel_tol=_MATCH_TOLERANCE)

    @property
    def sector(self) -> float:
        """How far beyond the imaginary axis, as an angle, the transfer functions have no poles.

        A matched line has only the decaying wave, which is bounded for abs(arg z) < π - α π / 2.
        """
        if self.is_matched:
            return math.pi / 2 * (min((2 - self.line.alpha) / self.line.beta, 2) - 1)
        return self.line.sector

    @property
    def load_signals(self) -> tuple[float, float]:
        """A voltage and a current that suit the load, the larger of which is 1."""
        return (1.0, 1 / self.load) if self.load > 1 else (self.load, 1.0)

    def transfer(self, s_beta: Complex, x: Real) -> Complex:
        """Return the voltage and the current for each volt of the source, as (2, Nx, N)."""
        line = self.line
        Z, Y, gamma = line.constants(s_beta)
        if self.is_matched:
            # Z / load continues γ analytically, where the root with Re γ >= 0 would change sign.
            wave = evaluate_or_warn(-Z / self.load * x[:, None] ** line.alpha, line.alpha)
            total_resistance = self.load + self.source_resistance
            return np.asarray(np.array([self.load * wave, wave]) / total_resistance)
        # Take any voltage u and current i that suit the load, and divide by the source they need.
        u, i = self.load_signals
        even, odd = line.from_far_end(gamma, np.append(x, 0.0))
        signals = np.array([u * even + i * Z * odd, i * even + u * Y * odd])
        source = signals[0, -1] + self.source_resistance * signals[1, -1]
        return np.asarray(signals[:, :-1] / source)

    def initial_values(self, x: Real) -> Real:
        """Return the (2, Nx) limits of the step response at t = 0, which may be infinite."""
        # At infinity, each transfer function is a constant times a whole power of s^(β / 2).
        high, higher = self.transfer(np.array(NEAR_INFINITY, complex), x).real.transpose(2, 0, 1)
        diverges = np.abs(higher) > _NOT_CONSTANT * np.abs(high)
        vanishes = np.abs(higher) < np.abs(high) / _NOT_CONSTANT
        limit = np.where(diverges, np.inf, higher)
        # Adding 0.0 turns negative zeros into zeros.
        return np.where(vanishes, 0.0, limit) + 0.0

    def reflections(self, impedance: Complex) -> tuple[Reflection, Reflection]:
        """Return the reflections at the source and at the load, for a characteristic impedance."""
        return Reflection.at(self.source_resistance, impedance), Reflection.at(self.load, impedance)
