"""The removal of entries that are only the rounding of the values, as in a balanced bridge."""

import random
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from fracore._arrays import Real
from fracore._numerics.tolerances import DATA_NOISE
from fracore.circuits._equations.assembly import Matrices
from fracore.circuits._equations.elimination import to_decimal
from fracore.circuits._equations.tableau import Tableau
from fracore.circuits._network import Network

# An entry's sensitivity is measured by so many random changes of the values, of this relative size.
_PERTURBATION_TRIALS = 3
_PERTURBATION = 1e-12


def clear_noise(
    matrices: Matrices, network: Network, derive: Callable[[Tableau], Matrices | None]
) -> None:
    """Zero, in place, the entries that rounding of the network's values accounts for.

    `derive` gives the matrices again from perturbed values, or None if they then have other states.
    Scaled down to the size of rounding, the change in an entry shows how much of it is noise.
    """
    generator = random.Random(0)

    def perturbed(value: float) -> Decimal:
        return to_decimal(value * (1 + _PERTURBATION * generator.uniform(-1, 1)))

    originals = [matrix.copy() for matrix in _without_E(matrices)]
    for _ in range(_PERTURBATION_TRIALS):
        trial = derive(Tableau(network, perturbed))
        if trial is None or not np.array_equal(trial.E != 0, matrices.E != 0):
            continue
        versions = zip(_without_E(matrices), originals, _without_E(trial), strict=True)
        for matrix, old, new in versions:
            matrix[np.abs(old) * _PERTURBATION < DATA_NOISE * np.abs(new - old)] = 0


def _without_E(matrices: Matrices) -> tuple[Real, ...]:
    return matrices.A, matrices.B, matrices.C, matrices.D
