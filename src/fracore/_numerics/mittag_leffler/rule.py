"""One fixed quadrature rule that serves most z for a given alpha and beta.

E(z) is the inverse Laplace transform of ``s^(α - β) / (s^α - z)`` at time 1. The rule is the
trapezoid rule on a parabola around the cut (Weideman and Trefethen, "Parabolic and hyperbolic
contours for computing the Bromwich integral"). Its nodes do not depend on z, so its sum is a
rational function of z.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Real

# Outside these ranges the rule would refuse most points.
_LEAST_ALPHA, _MOST_ALPHA = 0.01, 6
_LEAST_BETA, _MOST_BETA = -6, 30

# How many terms of the power series are computed, for alpha below 2 and from 2 on.
_TERMS_BELOW_2, _TERMS_FROM_2 = 100, 30
# The last terms of the series, and the last nodes, are dropped below these shares of the largest.
_NEGLIGIBLE_TERM = 1e-18
_NEGLIGIBLE_WEIGHT = 1e-17
# The kernel sums the fractions in groups of this many, which share one division.
_NODES_IN_A_GROUP = 4

# The nodes reach to this Im sqrt(s), or more. There exp(s) has fallen by a factor of exp(81).
_LEAST_HEIGHT = 9
# The parabola crosses the real axis at this s, or farther to the right.
_LEAST_VERTEX = 1.5
# The error from the branch point is about exp(-2 π abscissa / step). The step makes that exponent
# this large, and larger for each unit of beta above 1, as the singularity grows stronger.
_LOG_ACCURACY = 40
_LOG_ACCURACY_PER_BETA = 5
_LONGEST_STEP = 0.3


@dataclass(frozen=True)
class Rule:
    """E(z) as `series` for abs(z) < `radius`, else (`constant` + fractions) / z + residues.

    The second form is E_(α,β)(z) = (E_(α,β-α)(z) - 1/Γ(β-α)) / z, which keeps its relative
    accuracy for large z even when the leading term vanishes. A row (a, b, c, d) of `fractions`
    stands for (c (z - a) + d) / ((z - a)² + b), the sum over the two nodes
    s = (`abscissa` ± i (n + 1/2) `step`)². The rounding error of the fractions, in units of
    2**-53, is the smaller of `near_noise` and `far_noise` / abs(z).
    """

    alpha: float
    beta: float
    abscissa: float
    step: float
    radius: float
    constant: float
    near_noise: float
    far_noise: float
    series: Real
    fractions: Real


def parabola(alpha: float, beta: float, *, abscissa: float, step: float) -> tuple[Complex, Complex]:
    """Return the upper half of a rule E(z) ≈ Σ weights / (nodes - z); the rest is its conjugate.

    It is the midpoint rule for the inverse Laplace transform on Re sqrt(s) = `abscissa`, and leaves
    out the poles to the right of that parabola.
    """
    height = _LEAST_HEIGHT + math.sqrt(max(0.0, alpha - beta))
    q = abscissa + 1j * step * np.arange(0.5, height / step).astype(complex)
    # With s = q², the nodes are s^α and the weights hold exp(s) s^(α - β) ds.
    weights = step / np.pi * np.exp(q * q + (2 * (alpha - beta) + 1) * np.log(q))
    return q ** (2 * alpha), weights


@_kernels.cache_for_each_choice(maxsize=16)
def fixed_rule(alpha: float, beta: float) -> Rule | None:
    """Build the rule, or return None for parameters at which it would refuse most points."""
    if not (_LEAST_ALPHA <= alpha <= _MOST_ALPHA and _LEAST_BETA <= beta <= _MOST_BETA):
        return None
    # These are 1 / Γ(α n + β), from n = -1 on.
    coefficients = np.empty(1 + (_TERMS_BELOW_2 if alpha < 2 else _TERMS_FROM_2))
    _kernels.mittag_leffler.fill_coefficients(alpha, beta, -1, coefficients)
    # Half the ratio of the first two coefficients, and at least 1/2.
    radius = 0.5 * max(1.0, math.gamma(max(beta, 1) + alpha) / math.gamma(max(beta, 1)))
    series = _truncated(coefficients[1:], radius)

    # The parabola passes through the saddle point of exp(s) s^(α - β).
    abscissa = math.sqrt(max(_LEAST_VERTEX, beta - alpha))
    log_accuracy = _LOG_ACCURACY + _LOG_ACCURACY_PER_BETA * max(0.0, beta - 1)
    step = min(_LONGEST_STEP, 2 * math.pi * abscissa / log_accuracy)
    nodes, weights = parabola(alpha, beta - alpha, abscissa=abscissa, step=step)
    sizes = np.abs(weights)
    last = _last_above(sizes, _NEGLIGIBLE_WEIGHT)
    count = _NODES_IN_A_GROUP * (last // _NODES_IN_A_GROUP + 1)
    nodes, weights, sizes = nodes[:count], weights[:count], sizes[:count]

    columns = nodes.real, nodes.imag**2, -2 * weights.real, 2 * weights.imag * nodes.imag
    fractions = np.array(columns).T.copy()
    # The roundings in each weight, which grow with the power of s in it.
    roundings = 4 + max(beta - 2 * alpha, 4 * (2 * alpha - beta))
    noise = sizes * roundings
    return Rule(
        alpha=alpha,
        beta=beta,
        abscissa=abscissa,
        step=step,
        radius=radius,
        constant=-coefficients[0],
        near_noise=(noise / np.abs(nodes)).sum(),
        far_noise=noise.sum(),
        series=series,
        fractions=fractions,
    )


def _truncated(series: Real, radius: float) -> Real:
    """Return a power series without the last terms, which are negligible within a radius."""
    with np.errstate(under="ignore"):
        sizes = np.abs(series) * radius ** np.arange(float(len(series)))
    return series[: _last_above(sizes, _NEGLIGIBLE_TERM) + 1]


def _last_above(sizes: Real, share: float) -> int:
    """Return the index of the last size that exceeds a share of the largest."""
    return int((sizes > share * sizes.max()).nonzero()[0][-1])
