"""Random starting points, drawn so that every element shows somewhere in the spectrum.

Frequencies and moduli are natural logarithms throughout. Shapes are as in `laws`.
"""

import numpy as np

from fracore._arrays import Mask, Real
from fracore.circuits._elements.laws import CURRENT, Meaning
from fracore.circuits._fit.laws import LOG_SIZE
from fracore.circuits._fit.objective import Objective
from fracore.circuits._fit.series_parallel import SeriesParallel
from fracore.circuits._network import Network

# A corner frequency lies in the band, or up to this far outside it.
_BAND_MARGIN = 1
# A group's share of the measured impedance is uniform in this range. In a network that is not
# series-parallel, it is normal with this standard deviation.
_SHARE_RANGE = -3, 0.5
_SHARE_SPREAD = 1.5
# An order is uniform in this range, in units of its upper bound.
_ORDER_RANGE = 0.5, 1
# A term of the outermost sum stays below the data by an exponential variate with this mean.
_MEAN_CLEARANCE = 0.7
# A gain is normal around its start, with this standard deviation.
_GAIN_SPREAD = 2
# The chance that a variation redraws a second group.
_SECOND_GROUP_CHANCE = 0.6


class Starts:
    """A seeded source of starts, so that a fit gives the same answer every time.

    The elements of one series or parallel group have the same modulus at a random frequency, where
    that is a share of the measured impedance. This puts the corner of an arc there.
    """

    def __init__(self, objective: Objective, network: Network) -> None:
        model, unknowns = objective.model, objective.unknowns
        self._random = np.random.default_rng(0)
        self._objective = objective

        # For each variable: the first law that it enters, which for a Zarc's value is that of its
        # resistor, and its exponent in that law's size.
        self._law_of = model.laws.depends_on.argmax(axis=0)
        self._exponents = model.laws.linear[LOG_SIZE, self._law_of, np.arange(len(unknowns))]
        entries = unknowns.entries
        self._is_tau = np.array([entry.meaning is Meaning.TIME_CONSTANT for entry in entries])
        self._is_gain = np.array([entry.is_gain for entry in entries])

        # For each law: its group, whether it is an admittance, and whether it is a term of the
        # outermost sum, which is the port's impedance or admittance.
        count = len(model.branches)
        self._group_of = np.arange(count)
        self._is_admittance = np.zeros(count, bool)
        self._is_outermost = np.zeros(count, bool)
        if isinstance(model, SeriesParallel):
            for g, leaves in enumerate(model.leaves):
                self._group_of[leaves] = g
                self._is_admittance[leaves] = model.groups[g].parallel
            # The root is a series group, even if all that it holds is one parallel group.
            is_parallel_circuit = len(model.groups[0].members) == 1 and len(model.groups) > 1
            self._is_outermost[model.leaves[1 if is_parallel_circuit else 0]] = True
        else:
            laws = enumerate(branch._law for branch in network.branches)
            admittances = [k for k, law in laws if law.is_passive and law.gives is CURRENT]
            self._is_admittance[np.isin(model.branches, admittances)] = True

    def draw(self, count: int) -> Real:
        """Return (count, P) starts."""
        random, unknowns = self._random, self._objective.unknowns
        corners, moduli = self._draw_corners(count)
        orders = random.uniform(*_ORDER_RANGE, (count, len(unknowns))) * unknowns.high
        x = np.where(unknowns.is_order, orders, 0)
        x = np.where(self._is_tau, -corners[:, self._law_of], x)
        x += self._size_changes(x, corners, moduli)[:, self._law_of] * self._exponents
        gains = unknowns.start + random.normal(0, _GAIN_SPREAD, x.shape)
        return np.clip(np.where(self._is_gain, gains, x), unknowns.low, unknowns.high)

    def _draw_corners(self, count: int) -> tuple[Real, Real]:
        """Return a (K, E) frequency for each law, and the impedance that it is to have there."""
        random, spectrum = self._random, self._objective.spectrum
        log_omega = spectrum.log_omega
        by_group = count, self._group_of.max() + 1
        low, high = log_omega[0] - _BAND_MARGIN, log_omega[-1] + _BAND_MARGIN
        corners = random.uniform(low, high, by_group)[:, self._group_of]
        shares = random.uniform(*_SHARE_RANGE, by_group)[:, self._group_of]
        if not isinstance(self._objective.model, SeriesParallel):
            shares = random.normal(0, _SHARE_SPREAD, corners.shape)
        return corners, np.interp(corners, log_omega, spectrum.log_modulus) + shares

    def _size_changes(self, x: Real, corners: Real, moduli: Real) -> Real:
        """Return what the (K, E) sizes of the laws at x lack, to have the moduli at the corners."""
        spectrum = self._objective.spectrum
        log_size, order, log_tau = self._objective.model.laws.terms(x).transpose(0, 2, 1)
        signs = np.where(self._is_admittance, -1.0, 1.0)
        # These are the sizes of the coefficients at omega = 1.
        present = log_size + order * log_tau
        wanted = signs * moduli - order * corners
        # No term of a sum is much larger than the sum, at any frequency.
        limits = signs[:, None] * spectrum.log_modulus - order[:, :, None] * spectrum.log_omega
        below_data = limits.min(axis=2) - self._random.exponential(_MEAN_CLEARANCE, wanted.shape)
        return np.asarray(np.where(self._is_outermost, below_data, wanted) - present)

    def vary(self, parents: Real, count: int) -> Real:
        """Return starts that differ from some good points in one or two groups of elements."""
        random, law_of = self._random, self._law_of
        # Each term of the outermost sum counts as a group of its own, with a negative label.
        labels = np.where(self._is_outermost[law_of], -1 - law_of, self._group_of[law_of])
        first, second = random.choice(np.unique(labels), (2, count, 1))
        has_second = random.random((count, 1)) < _SECOND_GROUP_CHANCE
        is_redrawn: Mask = (labels == first) | ((labels == second) & has_second)
        return np.where(is_redrawn, self.draw(count), parents[np.arange(count) % len(parents)])
