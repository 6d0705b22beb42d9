"""The Galerkin matrix of a derivative of order up to 1, for polynomials on panels.

The polynomials may jump between panels, and at order 1 this is the upwind discontinuous Galerkin
method. The matrix is positive real, so no stiffness makes it unstable.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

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

# The size of the Gauss rule, with nodes v, for integrals that couple two panels.
_NODE_COUNT = SIZE + 14
# Each refinement, input and call asks again for the tables of an order.
_ORDERS_KEPT = 8
# The kernels of this many pairs of panels fit in cache.
_PAIRS_IN_CACHE = 64
# Pairs of panels whose proportions agree to this many bits share one block.
_SHAPE_BITS = 47
# A panel of no width has this times the rate of the narrowest panel, which stands for infinity.
_POINT_PANEL_RATE = 1e40


def _singular_rule(order: float) -> tuple[Real, Real]:
    """Return the Gauss-Jacobi rule of [0, 1] for the weight ``r^-order / Γ(1 - order)``.

    This is the Golub-Welsch algorithm. At order 1 all the weight is at 0, a limit that library
    routines refuse.
    """
    k = np.arange(1.0, SIZE)
    b = -order
    diagonal = np.append((1 + b) / (2 + b), 0.5 + 0.5 * b * b / ((2 * k + b) * (2 * k + b + 2)))
    ratio = np.append(1 + b, (k[1:] + b) ** 2 / (2 * k[1:] + b - 1))
    subdiagonal = k / (2 * k + b) * np.sqrt(ratio / (2 * k + b + 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(subdiagonal, -1))
    return nodes, vectors[0] ** 2 / math.gamma(2 - order)


class _UnitPanel(NamedTuple):
    """The tables of the panel [0, 1] for one order.

    `block` is its diagonal block. At the Gauss nodes v, `basis` holds φ_k(v) as (v, k), and
    `triangle` holds ``∫ r^-order φ_k(r) φ_l(r v) dr / Γ(1 - order)`` as (v, k, l).
    """

    block: Real
    triangle: Real
    basis: Real


@functools.lru_cache(_ORDERS_KEPT)
def _unit_panel(order: float) -> _UnitPanel:
    r, r_weights = _singular_rule(order)
    inner_nodes, inner_weights = gauss_rule(SIZE)
    v = gauss_rule(_NODE_COUNT)[0]
    # For each lag r, the inner integral pairs the points y and y + r.
    y = np.outer(1 - r, inner_nodes)
    points = [r, v, y.ravel(), (y + r[:, None]).ravel(), np.outer(v, r).ravel()]
    ends = np.cumsum([SIZE, _NODE_COUNT, y.size, y.size])
    at_r, at_v, at_y, at_y_plus_r, at_v_r = np.split(PANEL_BASIS(np.concatenate(points)), ends)

    # D^order φ is an integral of its slope, plus the power that its jump at 0 leaves.
    weights = np.outer(r_weights * (1 - r), inner_weights).ravel()
    block = (at_y_plus_r.T * weights) @ at_y @ PANEL_BASIS.derivative
    weighted_at_r = at_r.T * r_weights
    block += np.outer(weighted_at_r.sum(axis=1), PANEL_BASIS.at_start)

    triangle = weighted_at_r @ at_v_r.reshape(_NODE_COUNT, SIZE, SIZE)
    return _UnitPanel(frozen(block), frozen(triangle), frozen(at_v.copy()))


@functools.lru_cache(2 * _ORDERS_KEPT)
def _schur(order: float, size: int) -> tuple[Complex, Complex]:
    """Return Q and T of the complex Schur form of a unit panel's block."""
    # LAPACK wants a function that selects eigenvalues even when it does not sort them.
    T, _, _, Q, _, _ = lapack.zgees(bool, _unit_panel(order).block[:size, :size] + 0j)
    return frozen(np.ascontiguousarray(Q)), frozen(np.ascontiguousarray(T))


@dataclass(frozen=True, eq=False)
class Derivative:
    """A block lower triangular `matrix` with the diagonal blocks ``rates[I] Q T Q^H``."""

    matrix: Real
    rates: Real
    Q: Complex
    T: Complex

    @classmethod
    def of(cls, blocks: Real, widths: Real, order: float, *, points_after: Indices) -> "Derivative":
        """Build one from (panels, size, panels, size) blocks.

        A panel of no width is appended for the right end of each panel in `points_after`. States
        that are integrals in this direction carry over into it, and the others may jump.
        """
        count, size = blocks.shape[:2]
        rates = widths**-order
        if points_after.size:
            unit = _unit_panel(order).block[:size, :size]
            rate = _POINT_PANEL_RATE * rates.max()
            added = count + np.arange(len(points_after))
            blocks = np.pad(blocks, [(0, len(added)), (0, 0)] * 2)
            blocks[added, :, added] = rate * unit
            blocks[added, :, points_after] = -rate * np.outer(unit[:, 0], PANEL_BASIS.at_end[:size])
            rates = np.append(rates, np.full(len(added), rate))
        matrix = np.ascontiguousarray(blocks.reshape(len(rates) * size, len(rates) * size))
        return cls(matrix, rates, *_schur(order, size))

    def inverse_times(self, values: Real) -> Real:
        """Return the integral of (M, ...) coefficients, by block forward substitution."""
        size = len(self.T)
        out = values.reshape(len(values), -1).copy()
        for start in range(0, len(out), size):
            panel = slice(start, start + size)
            rest = out[panel] - self.matrix[panel, :start] @ out[:start]
            out[panel] = np.linalg.solve(self.matrix[panel, panel], rest)
        return out.reshape(values.shape)


NO_DERIVATIVE = Derivative(
    matrix=np.ones((1, 1)), rates=np.ones(1), Q=np.ones((1, 1), complex), T=np.ones((1, 1), complex)
)
"""Stands for a direction that has one point and no states."""


def _adjacent_blocks(widths: Real, order: float) -> Real:
    """Return the block that couples each panel but the first to the one before it.

    The kernel is singular at the corner where the two meet. Duffy's transformation of the two
    triangles at that corner removes the singularity.
    """
    v, weights = gauss_rule(_NODE_COUNT)
    triangle = _unit_panel(order).triangle.reshape(_NODE_COUNT, -1)
    ratio = (widths[:-1] / widths[1:])[:, None]
    kernels = weights * np.array([1 + ratio * v, v + ratio]) ** (-1 - order)
    lower, upper = (kernels @ triangle).reshape(2, -1, SIZE, SIZE)
    factor = -order * ratio[:, :, None] * widths[1:, None, None] ** -order
    return np.asarray((lower + upper.swapaxes(1, 2)) * (factor * PANEL_BASIS.signs))


def _distinct_shapes(shapes: Complex) -> tuple[Complex, Indices]:
    """Return the shapes that differ by more than rounding, and the index of each among those."""
    mantissas, exponents = np.frexp(shapes.view(float))
    rounded = np.ldexp(np.rint(mantissas * 2.0**_SHAPE_BITS), exponents).view(complex)
    _, firsts, inverse = np.unique(rounded, return_index=True, return_inverse=True)
    return shapes[firsts], inverse


def _distant_blocks(edges: Real, widths: Real, order: float, *, i: Indices, j: Indices) -> Real:
    """Return the blocks that couple the panels i to earlier panels j that do not touch them."""
    v, weights = gauss_rule(_NODE_COUNT)
    weighted = _unit_panel(order).basis * weights[:, None]
    # A shape is the gap and the width of j, in widths of i. One complex number holds both, to sort.
    shapes = (edges[i] - edges[j + 1]) / widths[i] + 1j * (widths[j] / widths[i])
    # On a geometric mesh, most pairs of panels are scaled copies of others.
    distinct, inverse = _distinct_shapes(shapes)
    blocks = np.empty((len(distinct), SIZE, SIZE))
    for start in range(0, len(blocks), _PAIRS_IN_CACHE):
        batch = slice(start, start + _PAIRS_IN_CACHE)
        shape = distinct[batch, None, None]
        kernel = (v[:, None] + (shape.real + shape.imag * (1 - v))) ** (-1 - order)
        blocks[batch] = weighted.T @ kernel @ weighted
    factor = shapes.imag * widths[i] ** -order / math.gamma(-order)
    return np.asarray(blocks[inverse] * factor[:, None, None])


def galerkin_blocks(edges: Real, order: float) -> Real:
    """Return the means over panel I of ``φ_k D^order φ_l``, for φ_l on panel J, as (I, k, J, l)."""
    widths = np.diff(edges)
    count = len(widths)
    check_memory(3.0 * (count * SIZE) ** 2, "the mesh")
    panels = np.arange(count)
    blocks = np.zeros((count, SIZE, count, SIZE))
    blocks[panels, :, panels] = np.multiply.outer(widths**-order, _unit_panel(order).block)
    blocks[panels[1:], :, panels[:-1]] = _adjacent_blocks(widths, order)
    # At order 1 the derivative has no memory.
    if order < 1 and count > 2:
        i, j = np.nonzero(panels[:, None] > panels + 1)
        blocks[i, :, j] = _distant_blocks(edges, widths, order, i=i, j=j)
    return blocks
