"""The impedance of any network, by the compensation theorem.

The whole network is solved once, at reference values. A law whose coefficient is then changed by
d acts as a source of d times the quantity q that it senses. With ``q = q0 + G d q`` and
``Z = Z0 + h d q``, the work for each trial depends on the number of free values alone. Shapes are
as in `laws`.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore.circuits._analyses.ports import Port
from fracore.circuits._fit.laws import Laws
from fracore.circuits._network import Network


class _Stamp(NamedTuple):
    """A law's term in the equation of the `acting` branch, which follows the `sensed` one."""

    law: int
    acting: int
    sensed: int


def _varying_stamps(network: Network, laws: Laws) -> list[_Stamp]:
    count = len(network.branches)
    stamps = [_Stamp(k, k, k) for k in range(count)]
    for law, (_, first, second) in enumerate(network.couplings, count):
        stamps += [_Stamp(law, first, second), _Stamp(law, second, first)]
    varies = np.asarray(laws.depends_on.any(axis=1))
    return [stamp for stamp in stamps if varies[stamp.law]]


class Multiport:
    """A network reduced to its varying `laws`, whose numbers are `branches`.

    The circuit of `port` has the values of the variables `reference`.
    """

    def __init__(self, port: Port, laws: Laws, *, reference: Real, log_omega: Real) -> None:
        network, phasors = port.model.network, port.with_test_current.phasors
        stamps = _varying_stamps(network, laws)
        self.branches = [stamp.law for stamp in stamps]
        self.laws = laws.subset(self.branches)
        self._reference = self.laws.coefficients(self.laws.terms(reference[None]), log_omega)

        # The inputs are a unit source in each law, and last the port's current. The outputs are
        # the quantities that the laws sense, and last the port's voltage.
        rhs = np.zeros((phasors.size, len(stamps) + 1), complex)
        for column, stamp in enumerate(stamps):
            rhs[phasors.tableau.law_row(stamp.acting), column] = 1
        rhs[:, -1] = phasors.source_rhs(port.unit_test_current)
        signals = [network.followed(stamp.sensed) for stamp in stamps] + [port.voltage]
        solution = phasors.solve(1j * np.exp(log_omega), rhs, signals)
        is_singular = np.isinf(solution.errors)
        if is_singular.any():
            port.with_test_current.check_regular()
        gains = np.where(is_singular, np.nan, solution.values)
        self._G, self._q0 = gains[:, :-1, :-1], gains[:, :-1, -1]
        self._h, self._Z0 = gains[:, -1, :-1], gains[:, -1, -1]

    def __call__(self, coefficients: Complex, weights: Real | Complex) -> tuple[Complex, Complex]:
        """Return ``weights * Z``, (K, N), and its derivatives by the coefficients' logarithms."""
        d = (coefficients - self._reference).transpose(1, 2, 0)
        inverse = _inverses(np.eye(d.shape[-1]) - self._G * d[:, :, None, :])
        q = (inverse @ self._q0[:, :, None])[..., 0]
        hd = self._h * d
        impedance = self._Z0 + (hd * q).sum(axis=-1)
        # The derivative of Z by d is q times the gain from that law's source to the port.
        adjoint = self._h + ((hd[:, :, None, :] @ inverse) @ self._G)[:, :, 0]
        derivatives = (adjoint * q).transpose(2, 0, 1) * coefficients * weights
        return impedance * weights, np.ascontiguousarray(derivatives)


def _inverses(matrices: Complex) -> Complex:
    """Invert an array of matrices, with NaN for those that are singular."""
    try:
        return np.linalg.inv(matrices).astype(complex, copy=False)
    except np.linalg.LinAlgError:
        is_regular = (np.abs(np.linalg.det(matrices)) > 0)[..., None, None]
        inverses = np.linalg.inv(np.where(is_regular, matrices, np.eye(matrices.shape[-1])))
        return np.where(is_regular, inverses, np.nan)
