"""The coefficient in the law of each branch and coupling, as a function of a fit's variables.

It is ``value * s^order``: a capacitor's admittance, the impedance of a resistor or an inductor, a
mutual impedance, or a gain. Its logarithm is ``size + order * (log s + shift)``, where all three
numbers are affine in the variables.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracore._arrays import Complex, Real
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import Meaning, Monomial
from fracore.circuits._fit.unknowns import Unknowns
from fracore.circuits._network import Network


@dataclass(frozen=True)
class Laws:
    """E laws. `forms` is (3, E, P + 1): size, order and shift, with the constant term last.

    `signs` is 0 for a value that is held at zero.
    """

    forms: Real
    signs: Real

    def some(self, rows: Sequence[int], powers: Real | None = None) -> "Laws":
        """Return some of the laws, inverted where `powers` is -1."""
        forms = self.forms[:, rows]
        if powers is not None:
            forms[:2] *= powers[:, None]
        return replace(self, forms=forms, signs=self.signs[rows])

    def terms(self, x: Real) -> Real:
        """Return size, order and shift, (3, E, K), for K rows of variables."""
        return self.forms[:, :, :-1] @ x.T + self.forms[:, :, -1:]

    def coefficients(self, terms: Real, log_omega: Real) -> Complex:
        """Return the (E, K, N) coefficients on the imaginary axis."""
        size, order, shift = terms[..., None]
        turn = self.signs[:, None, None] * np.exp(0.5j * np.pi * order)
        return np.asarray(np.exp(order * log_omega + (size + order * shift)) * turn)

    @cached_property
    def _slopes(self) -> tuple[Real, Real]:
        size, order, _ = self.forms[:, :, :-1]
        return np.ascontiguousarray(size.T), np.ascontiguousarray(order.T)

    @cached_property
    def _shifted(self) -> list[tuple[int, int, float]]:
        shift = self.forms[2, :, :-1]
        return [(k, j, shift[k, j]) for k, j in np.argwhere(shift).tolist()]

    def chain(self, terms: Real, log_omega: Real, slopes: Complex) -> Complex:
        """Turn (E, K, N) derivatives by the coefficients' logarithms into (P, K, N) by x."""
        by_size, by_order = self._slopes
        turned = slopes * (terms[2, :, :, None] + (log_omega + 0.5j * np.pi))
        flat = by_size @ slopes.view(float).reshape(len(slopes), -1)
        flat += by_order @ turned.view(float).reshape(len(slopes), -1)
        result: Complex = flat.view(complex).reshape(-1, *slopes.shape[1:])
        for k, j, factor in self._shifted:
            result[j] += slopes[k] * (factor * terms[1, k, :, None])
        return result


def find_laws(elements: Sequence[Element], network: Network, unknowns: Unknowns) -> Laws:
    """Return the laws of a network's branches, and then of its couplings."""
    units = np.eye(len(unknowns) + 1)
    one, zero = units[-1], np.zeros(len(units))

    def form(element: Element, field: str = "value") -> Real:
        """Return an order, or the logarithm of any other parameter, as an affine form."""
        name = element._value_name(field)
        if name in unknowns.columns:
            return np.asarray(units[unknowns.columns[name]])
        value = getattr(element, field)
        is_order = element._parameter(field).meaning is Meaning.ORDER
        return np.asarray(one * (value if is_order else math.log(abs(value) or 1)))

    def sign(element: Element) -> float:
        return float(np.sign(element._values()[element.name])) or element.name in unknowns.columns

    def law(element: Element, monomial: Monomial) -> tuple[Real, Real, Real]:
        """Return the size, the order and the shift of one branch of an element."""
        size = monomial.log_factor * one + monomial.exponent * form(element)
        if isinstance(monomial.order, str):
            order = form(element, monomial.order)
        else:
            order = monomial.order * one
        if monomial.tau is not None:
            return size, order, form(element, monomial.tau)
        if element.name in unknowns.columns and element._parameter("value").power_is_order:
            # The variable holds the factor omega^order of the middle of the band.
            return size, order, -unknowns.centre * one
        return size, order, zero

    forms: list[tuple[Real, Real, Real]] = []
    signs: list[float] = []
    for element in elements:
        for monomial in element._monomials():
            forms.append(law(element, monomial))
            signs.append(sign(element))
    for coupling, first, second in network.couplings:
        size, order, shift = (np.array(forms[first]) + forms[second]) / 2
        forms.append((size + form(coupling), order, shift))
        signs.append(sign(coupling) * abs(signs[first] * signs[second]))
    return Laws(np.array(forms).transpose(1, 0, 2), np.array(signs, float))
