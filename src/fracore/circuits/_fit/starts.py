"""Random starting points, drawn so that every element shows somewhere in the spectrum."""

import numpy as np

from fracore._arrays import Mask, Real
from fracore.circuits._elements.laws import CURRENT, Meaning
from fracore.circuits._fit.descent import Objective
from fracore.circuits._fit.tree import Tree
from fracore.circuits._network import Network


class Starts:
    """A seeded source of starts, so that a fit gives the same answer every time.

    The elements of one series or parallel group meet at a random frequency, where they have a
    share of the measured impedance. That puts the corner of an arc there.
    """

    def __init__(self, objective: Objective, network: Network) -> None:
        self._random = np.random.default_rng(0)
        self._objective, model, unknowns = objective, objective.model, objective.unknowns
        forms = model.laws.forms[:, :, :-1]
        # The first law that each variable enters. For a Zarc's value that is its resistor's.
        self._laws = forms.any(axis=0).argmax(axis=0)
        self._sizes = forms[0, self._laws, np.arange(len(unknowns))]
        self._is_tau = np.array([slot.meaning is Meaning.TIME_CONSTANT for slot in unknowns.slots])
        self._is_gain = np.array([slot.is_gain for slot in unknowns.slots])
        count = len(model.branches)
        # Which laws are admittances, and which add straight to the port's impedance or admittance.
        self._groups, self._outer = np.arange(count), np.zeros(count, bool)
        if isinstance(model, Tree):
            self._inverted = np.zeros(count, bool)
            for g, span in enumerate(model.spans):
                self._groups[span], self._inverted[span] = g, model.groups[g].parallel
            self._outer[model.spans[len(model.groups[0].members) == 1 < len(model.spans)]] = True
        else:
            laws = enumerate(branch._law for branch in network.branches)
            admittances = [k for k, law in laws if law.is_passive and law.gives is CURRENT]
            self._inverted = np.isin(model.branches, admittances)

    def draw(self, count: int) -> Real:
        """Return (count, P) starts."""
        random, unknowns, spectrum = (
            self._random,
            self._objective.unknowns,
            self._objective.spectrum,
        )
        shape, log_omega = (count, self._groups.max() + 1), spectrum.log_omega
        corners = random.uniform(log_omega[0] - 1, log_omega[-1] + 1, shape)[:, self._groups]
        shares = random.uniform(-3, 0.5, shape)[:, self._groups]
        if not isinstance(self._objective.model, Tree):
            shares = random.normal(0, 1.5, corners.shape)
        levels = np.interp(corners, log_omega, spectrum.levels) + shares
        orders = random.uniform(0.5, 1, (count, len(unknowns))) * unknowns.high
        x = np.where(self._is_tau, -corners[:, self._laws], np.where(unknowns.is_order, orders, 0))
        size, order, shift = self._objective.model.laws.terms(x).transpose(0, 2, 1)
        signs = np.where(self._inverted, -1.0, 1.0)
        lacking = signs * levels - order * corners
        # No term of a sum is much larger than the sum, at any frequency.
        room = (signs[:, None] * spectrum.levels - order[:, :, None] * log_omega).min(axis=2)
        lacking = np.where(self._outer, room - random.exponential(0.7, room.shape), lacking)
        lacking -= size + order * shift
        x += lacking[:, self._laws] * self._sizes
        gains = unknowns.start + random.normal(0, 2, x.shape)
        return np.clip(np.where(self._is_gain, gains, x), unknowns.low, unknowns.high)

    def vary(self, parents: Real, count: int) -> Real:
        """Return starts that differ from some good points in one or two groups of elements."""
        random, groups = self._random, self._groups[self._laws]
        labels = np.where(self._outer[self._laws], -1 - self._laws, groups)
        first, second = random.choice(np.unique(labels), (2, count, 1))
        changed: Mask = (labels == first) | ((labels == second) & (random.random((count, 1)) < 0.6))
        return np.where(changed, self.draw(count), parents[np.arange(count) % len(parents)])
