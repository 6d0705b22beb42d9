"""Solutions of the transmission line, independent of fracore."""

import mpmath as mp
import numpy as np


def bounce(source, x, t, impedance, near, far, decay=0.0):
    """Return voltage and current on a distortionless line of length 1 and delay 1."""
    back = 1.0 if far == np.inf else (far - impedance) / (far + impedance)
    trip = back * (near - impedance) / (near + impedance)

    def wave(path):
        lag = t - path[:, None]
        return np.where(lag >= 0, source(lag.clip(0)), 0) * np.exp(-decay * path[:, None])

    trips = range(int(t[-1] / 2) + 1)
    onward = sum(trip**k * wave(2 * k + x) for k in trips)
    returning = sum(back * trip**k * wave(2 * k + 2 - x) for k in trips)
    return np.array([impedance * (onward + returning), onward - returning]) / (impedance + near)


def forward(line, x, s):
    """Return the matrix from 0 to x by its power series, at mpmath's precision."""
    power, order = mp.mpmathify(s) ** line.time_order, mp.mpf(line.space_order)
    Z, Y = line.R + line.L * power, line.G + line.C * power
    sums, term, k = [0, 0], mp.mpf(1), 0
    while k < 4 or abs(term * mp.rgamma(k * order + 1)) > mp.eps:
        sums[k % 2] += term * mp.rgamma(k * order + 1)
        term, k = term * mp.mpf(x) ** order * (Z * Y if k % 2 else 1), k + 1
    return mp.matrix([[sums[0], -Z * sums[1]], [-Y * sums[1], sums[0]]])


def transfer(line, x, s, near, far):
    """Return the voltage and the current at x for each volt of the source."""
    with mp.workdps(40):
        whole = forward(line, line.length, s)
        end = whole[1, :] if far == np.inf else whole[0, :] - whole[1, :] * float(far)
        start = mp.lu_solve(mp.matrix([[1, float(near)], [end[0], end[1]]]), [1, 0])
        return np.array([complex(value) for value in forward(line, x, s) * start])


def transform_of(response, s, breaks=()):
    """Return s times the transforms of a `response(t)`, by quadrature between its breaks."""
    last = 30 / s.real
    edges = np.concatenate([last * 0.5 ** np.arange(80), np.linspace(0, last, 60), breaks])
    edges, (nodes, weights) = np.unique(edges[edges <= last]), np.polynomial.legendre.leggauss(12)
    widths = np.diff(edges)[:, None] / 2
    t = np.sort((edges[:-1, None] + widths * (nodes + 1)).ravel())
    found = response(t)
    kernel = (widths * weights).ravel() * s * np.exp(-s * t)
    return np.array([found.voltage[0] @ kernel, found.current[0] @ kernel])
