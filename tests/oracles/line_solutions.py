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


def power_profile(terms):
    """Return the sum of the terms ``height (x - start)^power``, each from its `start` on."""
    return lambda x: sum(
        height * (x - start) ** power for height, start, power in terms if x >= start
    )


def _forced_by_profiles(line, x, s, voltage, current):
    """Return the transforms at x that are 0 at x = 0, by their power series."""
    power, order = s**line.time_order, mp.mpf(line.space_order)
    Z, Y = line.R + line.L * power, line.G + line.C * power
    total = [0, 0]
    for row, storage, terms in ((0, line.L, current), (1, line.C, voltage)):
        for height, start, degree in terms:
            y = mp.mpf(x) - start
            if y <= 0 or not storage:
                continue
            term, k = storage * power / s * height * mp.gamma(degree + 1) * y**degree, 0
            while k < 4 or abs(term * mp.rgamma(k * order + degree + 1)) > mp.eps:
                term *= y**order
                total[(row + k) % 2] += term * mp.rgamma((k + 1) * order + degree + 1)
                term, k = term * (-Z if (row + k) % 2 else -Y), k + 1
    return mp.matrix(total)


def free_transform(line, x, s, near, far, voltage, current):
    """Return the transforms at x with no source, for the terms of two `power_profile`s."""
    s = mp.mpmathify(s)
    load = mp.matrix([[0, 1]] if far == np.inf else [[1, -float(far)]])
    end = load * forward(line, line.length, s)
    missed = load * _forced_by_profiles(line, line.length, s, voltage, current)
    start = mp.matrix([-float(near), 1]) * (-missed[0] / (end[1] - float(near) * end[0]))
    return forward(line, x, s) * start + _forced_by_profiles(line, x, s, voltage, current)


def free_by_talbot(line, x, t, near, far, voltage, current, nodes=24):
    """Invert `free_transform` on Talbot's contour, for a line whose poles it encloses."""
    with mp.workdps(60):
        radius = mp.mpf(2 * nodes) / (5 * t)
        total = (
            free_transform(line, x, radius, near, far, voltage, current) * mp.exp(radius * t) / 2
        )
        for k in range(1, nodes):
            angle = k * mp.pi / nodes
            cot = mp.cot(angle)
            s = radius * angle * (cot + 1j)
            weight = mp.exp(s * t) * (1 + 1j * (angle + (angle * cot - 1) * cot))
            total += free_transform(line, x, s, near, far, voltage, current) * weight
        return np.array([float(mp.re(value) * radius / nodes) for value in total])


def characteristics(voltage, current, x, t, impedance, near, far, decay=0.0):
    """Return voltage and current at one point of a distortionless line of length 1 and delay 1.

    Each of the two waves is followed back to t = 0, through its reflections.
    """
    reflections = [1.0 if r == np.inf else (r - impedance) / (r + impedance) for r in (near, far)]

    def wave(place, direction, time):
        gain = 1.0
        while not 0 <= place - direction * time <= 1:
            end = 0 if direction > 0 else 1
            time -= abs(place - end)
            gain *= reflections[end]
            place, direction = end, -direction
        start = place - direction * time
        return gain * (voltage(start) + direction * impedance * current(start)) / 2

    onward, returning = wave(x, 1, t), wave(x, -1, t)
    return np.exp(-decay * t) * np.array([onward + returning, (onward - returning) / impedance])
