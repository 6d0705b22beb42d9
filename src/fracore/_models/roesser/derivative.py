"""The Galerkin matrix of a derivative of order up to 1, for polynomials on panels.

The polynomials may jump between panels, and at order 1 this is the upwind discontinuous Galerkin
method. The matrix is positive real, so no stiffness makes it unstable.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Indices, Real, frozen
from fracore._numerics.legendre import gauss_rule, legendre_basis

SIZE = 18
"""The number of polynomials on a panel, and the most that the kernel has room for."""
WIDEST_RATIO = 8.0
"""How much wider than its neighbour a panel may be, for the quadratures to reach rounding level."""
PANEL_BASIS = legendre_basis(SIZE, orthonormal=True)
"""The polynomials φ_k of a panel."""
_NODES = SIZE + 14
_ORDERS_KEPT = 8  # each refinement, input and call asks again for the tables of an order
_PAIRS = 64  # pairs of panels whose kernels fit in cache


def _singular_rule(order: float) -> tuple[Real, Real]:
    """Return the Gauss rule of [0, 1] for the weight ``r^-order / Γ(1 - order)``.

    At order 1 all the weight is at 0, a limit that library routines refuse.
    """
    k, b = np.arange(1.0, SIZE), -order
    diagonal = np.append((1 + b) / (2 + b), 0.5 + 0.5 * b * b / ((2 * k + b) * (2 * k + b + 2)))
    ratio = np.append(1 + b, (k[1:] + b) ** 2 / (2 * k[1:] + b - 1))
    beside = k / (2 * k + b) * np.sqrt(ratio / (2 * k + b + 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return nodes, vectors[0] ** 2 / math.gamma(2 - order)


@functools.lru_cache(_ORDERS_KEPT)
def _unit_panel(order: float) -> tuple[Real, Real, Real]:
    """Return the block of a unit panel, and what is needed for its neighbours at the nodes v.

    That is ``∫ r^-order φ_k(r) φ_l(r v) dr / Γ(1 - order)`` as (v, k, l), and φ_k(v).
    """
    (r, weights), (y, inner), v = _singular_rule(order), gauss_rule(SIZE), gauss_rule(_NODES)[0]
    y = np.outer(1 - r, y)
    values = PANEL_BASIS(
        np.concatenate([r, v, y.ravel(), (y + r[:, None]).ravel(), np.outer(v, r).ravel()])
    )
    at_r, at_v, early, late, scaled = np.split(values, np.cumsum([SIZE, _NODES, y.size, y.size]))
    # D^order φ is the power that its jump at 0 leaves, plus an integral of its slope.
    at_r = at_r.T * weights
    own = (late.T * np.outer(weights * (1 - r), inner).ravel()) @ early @ PANEL_BASIS.derivative
    own += np.outer(at_r.sum(axis=1), PANEL_BASIS.at_start)
    return frozen(own), frozen(at_r @ scaled.reshape(_NODES, SIZE, SIZE)), frozen(at_v.copy())


@functools.lru_cache(2 * _ORDERS_KEPT)
def _schur(order: float, size: int) -> tuple[Complex, Complex]:
    """Return Q and T of the block of a unit panel."""
    T, _, _, Q, _, _ = lapack.zgees(bool, _unit_panel(order)[0][:size, :size] + 0j)
    return frozen(np.ascontiguousarray(Q)), frozen(np.ascontiguousarray(T))


@dataclass(frozen=True, eq=False)
class Derivative:
    """A block lower triangular `matrix` with the diagonal blocks ``rates[I] Q T Q^H``."""

    matrix: Real
    rates: Real
    Q: Complex
    T: Complex

    @classmethod
    def of(cls, blocks: Real, widths: Real, order: float, ends: Indices) -> "Derivative":
        """Build one from (panels, size, panels, size) blocks.

        For each of `ends` comes a further panel, of no width, at the end of that panel. States
        that are integrals in this direction carry over into it, and the others may jump.
        """
        count, size = blocks.shape[:2]
        rates, unit = widths**-order, _unit_panel(order)[0][:size, :size]
        if ends.size:
            instant, new = 1e40 * rates.max(), count + np.arange(len(ends))
            blocks = np.pad(blocks, [(0, len(ends)), (0, 0)] * 2)
            blocks[new, :, new] = instant * unit
            blocks[new, :, ends] = -instant * np.outer(unit[:, 0], PANEL_BASIS.at_end[:size])
            rates = np.append(rates, np.full(len(ends), instant))
        matrix = np.ascontiguousarray(blocks.reshape(len(rates) * size, len(rates) * size))
        return cls(matrix, rates, *_schur(order, size))

    def inverse_times(self, values: Real) -> Real:
        """Return the integral of (M, ...) coefficients."""
        size, out = len(self.T), values.reshape(len(values), -1).copy()
        for start in range(0, len(out), size):
            own = slice(start, start + size)
            rest = out[own] - self.matrix[own, :start] @ out[:start]
            out[own] = np.linalg.solve(self.matrix[own, own], rest)
        return out.reshape(values.shape)


NO_DERIVATIVE = Derivative(np.ones((1, 1)), np.ones(1), *np.ones((2, 1, 1), complex))
"""Stands for a direction that has one point and no states."""


def galerkin_blocks(edges: Real, order: float) -> Real:
    """Return the means over panel I of ``φ_k D^order φ_l``, for φ_l on panel J, as (I, k, J, l)."""
    widths, count = np.diff(edges), len(edges) - 1
    check_memory(3.0 * (count * SIZE) ** 2, "the mesh")
    (own, triangle, at_v), (v, v_weights) = _unit_panel(order), gauss_rule(_NODES)
    weighted, index = at_v * v_weights[:, None], np.arange(count)
    blocks = np.zeros((count, SIZE, count, SIZE))
    blocks[index, :, index] = np.multiply.outer(widths**-order, own)

    # Between neighbours the kernel is singular at one corner, which Duffy's triangles take out.
    ratio = (widths[:-1] / widths[1:])[:, None]
    kernels = v_weights * np.array([1 + ratio * v, v + ratio]) ** (-1 - order)
    lower, upper = (kernels @ triangle.reshape(_NODES, -1)).reshape(2, -1, SIZE, SIZE)
    factor = -order * ratio[:, :, None] * widths[1:, None, None] ** -order
    blocks[index[1:], :, index[:-1]] = (lower + upper.swapaxes(1, 2)) * (factor * PANEL_BASIS.signs)

    if order < 1 and count > 2:
        i, j = np.nonzero(index[:, None] > index + 1)
        shapes = (edges[i] - edges[j + 1]) / widths[i] + 1j * (widths[j] / widths[i])
        # On a geometric mesh, most pairs of panels are scaled copies of others.
        mantissas, exponents = np.frexp(shapes.view(float))
        rounded = np.ldexp(np.rint(mantissas * 2.0**47), exponents).view(complex)
        _, firsts, copies = np.unique(rounded, return_index=True, return_inverse=True)
        far = np.empty((len(firsts), SIZE, SIZE))
        for start in range(0, len(far), _PAIRS):
            shape = shapes[firsts[start : start + _PAIRS], None, None]
            kernel = (v[:, None] + (shape.real + shape.imag * (1 - v))) ** (-1 - order)
            far[start : start + _PAIRS] = weighted.T @ kernel @ weighted
        factor = shapes.imag * widths[i] ** -order / math.gamma(-order)
        blocks[i, :, j] = far[copies] * factor[:, None, None]
    return blocks
