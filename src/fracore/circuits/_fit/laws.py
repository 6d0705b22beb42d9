"""The coefficient in the law of each branch and coupling, as a function of a fit's variables.

The coefficient is ``value * s^order``: a capacitor's admittance, the impedance of a resistor or an
inductor, a mutual impedance, or a gain. Its logarithm is ``log_size + order * (log s + log_tau)``,
and those three terms are affine in the variables.

Shapes are given for E laws, P variables, K trial points x and N frequencies.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arrays import Complex, Mask, Real
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import Meaning, Monomial
from fracore.circuits._fit.unknowns import Unknowns
from fracore.circuits._network import Network

LOG_SIZE, ORDER, LOG_TAU = range(3)
"""The three terms, along the first axis of an array."""


@dataclass(frozen=True)
class Laws:
    """The (3, E, P + 1) `affine` maps from the variables to the terms, with the constants last.

    `signs` are those of the coefficients, and 0 for a value that is held at zero or infinity.
    """

    affine: Real
    signs: Real

    @property
    def linear(self) -> Real:
        """The (3, E, P) derivatives of the terms by the variables."""
        return self.affine[:, :, :-1]

    @property
    def depends_on(self) -> Mask:
        """Which of the variables enter each law, as (E, P)."""
        return np.asarray(self.linear.any(axis=0))

    def subset(self, numbers: Sequence[int], exponents: Real | None = None) -> "Laws":
        """Return some of the laws, with the reciprocal coefficient where `exponents` is -1."""
        affine = self.affine[:, numbers]
        if exponents is not None:
            affine[[LOG_SIZE, ORDER]] *= exponents[:, None]
        return Laws(affine, self.signs[numbers])

    def terms(self, x: Real) -> Real:
        """Return the (3, E, K) terms at (K, P) variables."""
        return self.linear @ x.T + self.affine[:, :, -1:]

    def coefficients(self, terms: Real, log_omega: Real) -> Complex:
        """Return the (E, K, N) coefficients on the imaginary axis."""
        log_size, order, log_tau = terms[..., None]
        phase = self.signs[:, None, None] * np.exp(0.5j * np.pi * order)
        return np.asarray(np.exp(order * log_omega + (log_size + order * log_tau)) * phase)

    @cached_property
    def _size_and_order_gradients(self) -> tuple[Real, Real]:
        log_size, order, _ = self.linear
        return np.ascontiguousarray(log_size.T), np.ascontiguousarray(order.T)

    @cached_property
    def _tau_gradients(self) -> list[tuple[int, int, float]]:
        """The few derivatives of `LOG_TAU` that are not zero, each after its law and variable."""
        log_tau = self.linear[LOG_TAU]
        return [(law, j, log_tau[law, j]) for law, j in np.argwhere(log_tau).tolist()]

    def chain_rule(self, terms: Real, log_omega: Real, by_log_coefficient: Complex) -> Complex:
        """Turn (E, K, N) derivatives by the coefficients' logarithms into (P, K, N) by x."""
        count, *shape = by_log_coefficient.shape
        size_gradient, order_gradient = self._size_and_order_gradients
        log_s = log_omega + 0.5j * np.pi
        by_order = by_log_coefficient * (terms[LOG_TAU, :, :, None] + log_s)
        # The gradients are real, so the real and imaginary parts go through one real product.
        flat = size_gradient @ by_log_coefficient.view(float).reshape(count, -1)
        flat += order_gradient @ by_order.view(float).reshape(count, -1)
        by_x: Complex = flat.view(complex).reshape(-1, *shape)
        for law, j, gradient in self._tau_gradients:
            by_x[j] += by_log_coefficient[law] * (gradient * terms[ORDER, law, :, None])
        return by_x


def find_laws(elements: Sequence[Element], network: Network, unknowns: Unknowns) -> Laws:
    """Return the laws of a network's branches, and then of its couplings."""
    basis = np.eye(len(unknowns) + 1)
    one = basis[-1]

    def affine_map(element: Element, field: str = "value") -> Real:
        """Return an order, or the logarithm of any other parameter, in terms of the variables."""
        name = element._value_name(field)
        if name in unknowns.columns:
            return np.asarray(basis[unknowns.columns[name]])
        value = getattr(element, field)
        if element._parameter(field).meaning is Meaning.ORDER:
            return np.asarray(one * value)
        # A value of zero or infinity is expressed by its sign.
        return np.asarray(one * (math.log(abs(value)) if 0 < abs(value) < math.inf else 0.0))

    def sign(element: Element) -> float:
        value = element._values()[element.name]
        if 0 < abs(value) < math.inf:
            return math.copysign(1.0, value)
        return 1.0 if element.name in unknowns.columns else 0.0

    def terms(element: Element, monomial: Monomial) -> tuple[Real, Real, Real]:
        """Return the three terms for one branch of an element."""
        log_size = monomial.log_factor * one + monomial.exponent * affine_map(element)
        if isinstance(monomial.order, str):
            order = affine_map(element, monomial.order)
        else:
            order = monomial.order * one
        if monomial.tau is not None:
            log_tau = affine_map(element, monomial.tau)
        elif element.name in unknowns.columns and element._parameter("value").power_is_order:
            # The variable holds the factor omega^order of the middle of the band.
            log_tau = -unknowns.log_centre * one
        else:
            log_tau = np.zeros(len(basis))
        return log_size, order, log_tau

    laws: list[tuple[Real, Real, Real]] = []
    signs: list[float] = []
    for element in elements:
        for monomial in element._monomials():
            laws.append(terms(element, monomial))
            signs.append(sign(element))
    for coupling, first, second in network.couplings:
        # A mutual impedance is the coupling times the geometric mean of two impedances.
        log_size, order, log_tau = (np.array(laws[first]) + laws[second]) / 2
        laws.append((log_size + affine_map(coupling), order, log_tau))
        signs.append(sign(coupling) * abs(signs[first] * signs[second]))
    return Laws(np.array(laws).transpose(1, 0, 2), np.array(signs))
