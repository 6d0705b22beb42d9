"""Polynomials on a panel: their Gauss rule, their Legendre series and their roots."""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from fracore._arrays import Indices, Real

NODES = 20
"""The size of a panel that quadrature.pyx is compiled for."""


@functools.cache
def rule() -> Real:
    """Return the Gauss nodes and weights on [0, 1], as (2, NODES)."""
    nodes, weights = legendre.leggauss(NODES)
    return np.array([nodes + 1, weights]) / 2


def basis(places: Real) -> Real:
    """Return the Legendre polynomials at places in [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * places - 1, NODES - 1), float)


@functools.cache
def to_series() -> Real:
    """Return the matrix that takes values at the nodes to Legendre coefficients."""
    return np.asarray(np.linalg.inv(basis(rule()[0])), float)


@functools.cache
def running_integral() -> Real:
    """Return the matrix that takes values at the nodes to integrals from 0 up to them."""
    series = legendre.legint(to_series(), lbnd=-1) / 2
    return np.asarray(legendre.legval(2 * rule()[0] - 1, series).T)


def nodes(low: Real, high: Real) -> Real:
    """Return the (P, NODES) nodes of some panels."""
    return np.asarray(low[:, None] + (high - low)[:, None] * rule()[0])


def weights(low: Real, high: Real) -> Real:
    """Return the weights of their nodes, as one row."""
    return np.asarray((high - low)[:, None] * rule()[1]).ravel()


def each(matrix: Real, panels: Real) -> Real:
    """Apply a matrix, or one for each panel, along the second axis of (P, NODES, ...)."""
    flat = matrix @ panels.reshape(*panels.shape[:2], math.prod(panels.shape[2:]))
    return np.asarray(flat.reshape(*flat.shape[:2], *panels.shape[2:]))


@functools.cache
def _recurrence(degree: int) -> Real:
    """Return the (degree, degree + 1) matrix of the multiplication of P_k by x."""
    k = np.arange(degree)[:, None]
    above, below = np.eye(degree, degree + 1, 1), np.eye(degree, degree + 1, -1)
    return np.asarray(((k + 1) * above + k * below) / (2 * k + 1))


def roots(series: Real) -> tuple[Indices, Real]:
    """Return which of some (K, NODES) Legendre series have a root in (0, 1), and where.

    The roots are eigenvalues of the comrade matrix, so two close ones are never stepped over.
    """
    sizes = np.abs(series)
    rows = np.flatnonzero(sizes[:, 0] < sizes[:, 1:].sum(axis=1))
    scaled = series[rows] / sizes[rows].max(axis=1, keepdims=True)
    degrees = NODES - 1 - np.argmax(np.abs(scaled[:, ::-1]) > 1e-12, axis=1)
    owners, found = [rows[:0]], [np.zeros(0)]
    for degree in np.unique(degrees[degrees > 0]).tolist():
        group, step = np.flatnonzero(degrees == degree), _recurrence(degree)
        matrices = np.tile(step[:, :-1], (len(group), 1, 1))
        matrices[:, -1] -= step[-1, -1] * scaled[group, :degree] / scaled[group, degree, None]
        values = np.linalg.eigvals(matrices.swapaxes(1, 2))
        inside = (values.imag == 0) & (np.abs(values.real) < 1 + 1e-9)
        owners.append(group[inside.nonzero()[0]])
        found.append(values.real[inside])
    which, x = np.concatenate(owners), np.concatenate(found)
    if x.size:
        powers = legendre.legvander(x, NODES - 1)
        slopes = (powers[:, :-1] * (scaled[which] @ derivative())).sum(axis=1)
        values = (powers * scaled[which]).sum(axis=1)
        x -= np.divide(values, slopes, out=0 * x, where=np.abs(values) < 1e-6 * np.abs(slopes))
    return rows[which], (x.clip(-1, 1) + 1) / 2


@functools.cache
def derivative() -> Real:
    """Return the (NODES, NODES - 1) matrix that differentiates rows of coefficients on [-1, 1]."""
    return np.asarray(legendre.legder(np.eye(NODES)).T, float)
