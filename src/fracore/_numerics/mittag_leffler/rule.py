"""One fixed quadrature rule that serves most z for a given alpha and beta."""

import math
from dataclasses import dataclass

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Real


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


def parabola(alpha: float, beta: float, abscissa: float, step: float) -> tuple[Complex, Complex]:
    """Return the upper half of a rule E(z) ≈ Σ weights / (nodes - z); the rest is its conjugate.

    It is the midpoint rule for the inverse Laplace transform on Re sqrt(s) = `abscissa`, and leaves
    out the poles to the right of that parabola.
    """
    height = 9 + math.sqrt(max(0.0, alpha - beta))
    q = abscissa + 1j * step * np.arange(0.5, height / step).astype(complex)
    return q ** (2 * alpha), step / np.pi * np.exp(q * q + (2 * (alpha - beta) + 1) * np.log(q))


@_kernels.cache_for_each_choice(maxsize=16)
def fixed_rule(alpha: float, beta: float) -> Rule | None:
    """Build the rule, or return None for parameters at which it would refuse most points."""
    if not (0.01 <= alpha <= 6 and -6 <= beta <= 30):
        return None
    terms = 100 if alpha < 2 else 30
    coefficients = np.empty(terms + 1)
    _kernels.mittag_leffler.fill_coefficients(alpha, beta, -1, coefficients)
    radius = 0.5 * max(1.0, math.gamma(max(beta, 1) + alpha) / math.gamma(max(beta, 1)))
    with np.errstate(under="ignore"):
        sizes = np.abs(coefficients[1:]) * radius ** np.arange(float(terms))
    series = coefficients[1 : 2 + (sizes > 1e-18 * sizes.max()).nonzero()[0][-1]]

    # Through the saddle of exp(s) s**(alpha - beta), with a step that resolves the branch point.
    abscissa = math.sqrt(max(1.5, beta - alpha))
    step = min(0.3, 2 * math.pi * abscissa / (40 + 5 * max(0.0, beta - 1)))
    nodes, weights = parabola(alpha, beta - alpha, abscissa, step)
    sizes = np.abs(weights)
    count = 4 * ((sizes > 1e-17 * sizes.max()).nonzero()[0][-1] // 4 + 1)
    nodes, weights, sizes = nodes[:count], weights[:count], sizes[:count]
    columns = nodes.real, nodes.imag**2, -2 * weights.real, 2 * weights.imag * nodes.imag
    fractions = np.array(columns).T.copy()
    noise = sizes * (4 + max(beta - 2 * alpha, 4 * (2 * alpha - beta)))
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
