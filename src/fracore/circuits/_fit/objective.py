"""The misfit between a circuit and a spectrum, with its derivatives. Shapes are as in `laws`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore.circuits._fit.multiport import Multiport
from fracore.circuits._fit.series_parallel import SeriesParallel
from fracore.circuits._fit.spectrum import Spectrum
from fracore.circuits._fit.unknowns import Unknowns

# Trial points are taken in batches that have about so many coefficients in all.
_COEFFICIENTS_AT_ONCE = 2**16


class NormalEquations(NamedTuple):
    """The (K,) mean squares of the misfit, with half their gradients and Gauss-Newton Hessians."""

    cost: Real
    gradient: Real
    hessian: Real


@dataclass(frozen=True)
class Objective:
    """The misfit of a model as a function of the variables.

    It is ``(Z_fit - Z) / Z``, or ``log(Z_fit / Z)`` if `logarithmic`. The two agree near a good
    fit, and far from one the second neither levels off nor explodes.
    """

    model: SeriesParallel | Multiport
    spectrum: Spectrum
    unknowns: Unknowns
    logarithmic: bool = False

    def linearise(self, x: Real) -> tuple[Complex, Complex]:
        """Return the misfits, (K, N), and their derivatives, (P, K, N), at K rows of variables."""
        laws, log_omega = self.model.laws, self.spectrum.log_omega
        terms = laws.terms(x)
        coefficients = laws.coefficients(terms, log_omega)
        ratio, derivatives = self.model(coefficients, 1 / self.spectrum.impedance)
        if self.logarithmic:
            misfit = np.log(np.abs(ratio)) + 1j * np.angle(ratio)
            derivatives *= np.reciprocal(ratio)
        else:
            misfit = ratio - 1
        return misfit, laws.chain_rule(terms, log_omega, derivatives)

    def normal_equations(self, x: Real) -> NormalEquations:
        """Return the normal equations at K rows of variables. An overflow makes the cost inf."""
        count = len(self.spectrum)
        batch = max(1, _COEFFICIENTS_AT_ONCE // (count * max(1, len(self.model.branches))))
        if len(x) > batch:
            parts = [self.normal_equations(x[k : k + batch]) for k in range(0, len(x), batch)]
            return NormalEquations(*map(np.concatenate, zip(*parts, strict=True)))
        misfit, derivatives = self.linearise(x)
        # With the misfit as a last column of the Jacobian, one Gram matrix holds all three.
        columns = np.concatenate([derivatives, misfit[None]]).view(float).transpose(1, 0, 2)
        gram = columns @ columns.transpose(0, 2, 1) / count
        is_finite = np.isfinite(gram.sum(axis=(1, 2)))
        if not is_finite.all():
            gram[~is_finite] = 0
            gram[~is_finite, -1, -1] = np.inf
        return NormalEquations(gram[:, -1, -1], gram[:, :-1, -1], gram[:, :-1, :-1])
