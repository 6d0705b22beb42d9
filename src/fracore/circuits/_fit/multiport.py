"""The impedance of any network, as a small system in the laws that vary.

The whole network is solved once, at reference values. A law whose coefficient is then changed by
d acts as a source of d times the quantity q that it senses. With ``q = q0 + G d q`` and
``Z = Z0 + h d q``, the work for each trial depends on the number of free values alone.
"""

import numpy as np

from fracore._arrays import Complex, Real
from fracore.circuits._analyses.ports import Port
from fracore.circuits._fit.laws import Laws
from fracore.circuits._network import Network


def varying(network: Network, laws: Laws) -> list[tuple[int, int, int]]:
    """Return each law that varies, the branch that it acts in, and the one that it senses."""
    count = len(network.branches)
    stamps = [(k, k, k) for k in range(count)]
    for k, (_, first, second) in enumerate(network.couplings, count):
        stamps += [(k, first, second), (k, second, first)]
    varies = np.asarray(laws.forms[:, :, :-1].any(axis=(0, 2)))
    return [stamp for stamp in stamps if varies[stamp[0]]]


class Multiport:
    """A network reduced to its varying `laws`. `port` has the values of the variables x."""

    def __init__(self, port: Port, laws: Laws, x: Real, log_omega: Real) -> None:
        network, phasors = port.model.network, port.probed.phasors
        stamps, tableau = varying(network, laws), phasors.tableau
        self.branches = [law for law, _, _ in stamps]
        self.laws = laws.some(self.branches)
        self._reference = self.laws.coefficients(self.laws.terms(x[None]), log_omega)
        rhs = np.zeros((phasors.size, len(stamps) + 1), complex)
        for column, (_, k, _) in enumerate(stamps):
            rhs[tableau.law_row(k), column] = 1
        rhs[:, -1] = phasors.driving(np.eye(len(network.sources) + 1, dtype=complex)[-1])
        signals = [network.followed(k) for _, _, k in stamps] + [port.voltage]
        found = phasors.solve(1j * np.exp(log_omega), rhs, signals)
        if np.isinf(found.errors).any():
            port.probed.equations.system([])
        values = np.where(np.isinf(found.errors), np.nan, found.values)
        self._G, self._q0 = values[:, :-1, :-1], values[:, :-1, -1]
        self._h, self._Z0 = values[:, -1, :-1], values[:, -1, -1]

    def __call__(self, coefficients: Complex, weights: Real | Complex) -> tuple[Complex, Complex]:
        """Return ``weights * Z``, (K, N), and its derivatives by the coefficients' logarithms."""
        d = (coefficients - self._reference).transpose(1, 2, 0)
        inverse = _inverted(np.eye(d.shape[-1]) - self._G * d[:, :, None, :])
        q = (inverse @ self._q0[:, :, None])[..., 0]
        driving = self._h * d
        adjoint = self._h + ((driving[:, :, None, :] @ inverse) @ self._G)[:, :, 0]
        slopes = np.ascontiguousarray((adjoint * q).transpose(2, 0, 1) * coefficients * weights)
        return (self._Z0 + (driving * q).sum(axis=-1)) * weights, slopes


def _inverted(matrices: Complex) -> Complex:
    """Invert a stack of matrices, with NaN for those that are singular."""
    try:
        return np.linalg.inv(matrices).astype(complex, copy=False)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.det(matrices)) > 0)[..., None, None]
        inverses = np.linalg.inv(np.where(singular, np.eye(matrices.shape[-1]), matrices))
        return np.where(singular, np.nan, inverses)
