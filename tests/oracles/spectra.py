"""Random spectra of cells, coatings and ceramics, from closed forms."""

import numpy as np


def parallel(*impedances):
    return 1 / sum(1 / z for z in impedances)


def cpe(values, name, s):
    return 1 / (values[name] * s ** values.get(f"{name}.order", 1))


def arcs(v, s, count, kind="CPE"):
    return sum(parallel(v[f"R{k}"], cpe(v, f"{kind}{k}", s)) for k in range(1, count + 1))


def warburg(v, s):
    return v["W1"] * (1 - 1j) / np.sqrt(s.imag)


def zarcs(v, s):
    names = "Zarc1", "Zarc2", "Zarc3"
    return sum(v[z] / (1 + (v[f"{z}.tau"] * s) ** v[f"{z}.order"]) for z in names)


def coating(v, s):
    return v["R0"] + parallel(cpe(v, "CPE1", s), v["R1"] + parallel(v["R2"], cpe(v, "CPE2", s)))


def randles(v, s):
    return v["R0"] + arcs(v, s, 1) + parallel(v["R2"] + warburg(v, s), cpe(v, "CPE2", s))


def battery(v, s, count):
    return v["L0"] * s + v["R0"] + arcs(v, s, count) + cpe(v, "CPE9", s)


# Each expression with its number of arcs and its impedance.
MODELS = {
    "R0-p(R1,CPE1)-p(R2,CPE2)": (2, lambda v, s: v["R0"] + arcs(v, s, 2)),
    "R0-p(CPE1,R1-p(R2,CPE2))": (2, coating),
    "R0-p(R1,CPE1)-p(R2-W1,CPE2)": (2, randles),
    "L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE9": (2, lambda v, s: battery(v, s, 2)),
    "R0-p(R1,C1)-p(R2,C2)-p(R3,C3)": (3, lambda v, s: v["R0"] + arcs(v, s, 3, "C")),
    "R0-Zarc1-Zarc2-Zarc3-W1": (3, lambda v, s: v["R0"] + zarcs(v, s) + warburg(v, s)),
    "L0-R0-p(R1,CPE1)-p(R2,CPE2)-p(R3,CPE3)-CPE9": (3, lambda v, s: battery(v, s, 3)),
}


def random_spectrum(expression, rng, noise):
    """Return frequencies, impedances with relative noise in each part, and the true values.

    The band has 7 to 10 decades, and the level is from a milliohm to a megohm. The arcs are at
    least a decade apart, fastest first, and their sizes differ by up to 30 times.
    """
    count, impedance = MODELS[expression]
    low, decades, level = rng.uniform(-4, 0), rng.uniform(7, 10), 10 ** rng.uniform(-3, 6)
    f = np.logspace(low, low + decades, int(8 * decades))
    places = np.sort(rng.uniform(1.5, decades - count, count)) + np.arange(count)
    omega = 2 * np.pi * 10 ** (low + places[::-1])
    v = {"R0": level * 10 ** rng.uniform(-1.5, 0.5), "CPE9.order": rng.uniform(0.4, 0.9)}
    for k, corner in enumerate(omega, 1):
        R, order = level * 10 ** rng.uniform(-0.75, 0.75), rng.uniform(0.55, 0.98)
        v |= {f"R{k}": R, f"C{k}": 1 / (R * corner)}
        v |= {f"CPE{k}": 1 / (R * corner**order), f"CPE{k}.order": order}
        v |= {f"Zarc{k}": R, f"Zarc{k}.tau": 1 / corner, f"Zarc{k}.order": order}
    tail, slowest = level * 10 ** rng.uniform(-0.3, 1), 2 * np.pi * f[0]
    v |= {"CPE9": 1 / (tail * slowest ** v["CPE9.order"]), "W1": tail * np.sqrt(slowest)}
    v["L0"] = v["R0"] * 10 ** rng.uniform(-1, 0.5) / (2 * np.pi * f[-1])
    Z = impedance(v, 2j * np.pi * f)
    return f, Z * (1 + noise * (rng.standard_normal((len(f), 2)) @ [1, 1j])), v
