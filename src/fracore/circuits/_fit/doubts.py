"""The standard errors of a fit, and what its data leave open."""

import numpy as np

from fracore._arrays import Mask, Real
from fracore.circuits._fit.descent import Objective
from fracore.circuits._graph import DisjointSets
from fracore.circuits._network import listed

# No measurement is better than this, so exact data are judged as if they had this much noise.
_LEAST_NOISE = 1e-7
# A value that changes the impedance by less than this share of the noise has left the circuit.
_UNSEEN = 1e-2
_DEPENDENT = 1e-10
_CORRELATED = 0.95


class Doubts:
    """The linearised problem at a minimum x.

    `errors` are the standard errors of the logarithms of the values, and of the orders. `messages`
    name the values that the data do not fix.
    """

    def __init__(self, objective: Objective, x: Real) -> None:
        unknowns = objective.unknowns
        misfit, slopes = (part.view(float) for part in objective.linearise(x[None]))
        jacobian = slopes[:, 0].T
        spare = jacobian.shape[0] - len(x)
        noise = float(np.sqrt((misfit**2).sum() / spare)) if spare else 0.0
        judged = max(noise, _LEAST_NOISE)
        norms = np.linalg.norm(jacobian, axis=0)
        unseen = norms < _UNSEEN * judged
        seen = np.flatnonzero(~unseen)
        _, sizes, directions = np.linalg.svd(jacobian[:, seen] / norms[seen], full_matrices=False)
        null = sizes < _DEPENDENT
        # Each row is a change of the values that moves the misfit by 1, or not at all if null.
        changes = (directions / norms[seen]) @ unknowns.natural[seen]
        changes /= np.maximum(sizes, _DEPENDENT / 100)[:, None]
        open_ = unseen.copy()
        open_[seen] = np.linalg.norm(directions[null], axis=0) > 1e-5
        open_ = np.abs(unknowns.natural[open_]).sum(axis=0) > 0
        spread = np.linalg.norm(changes[~null], axis=0)
        self.errors = np.where(open_, np.inf, noise * spread if spare else np.inf)
        vague = open_ | (judged * spread > np.where(unknowns.is_order, 0.25, 1))
        changes[np.ix_(null, ~open_)] = 0
        self._names = [slot.name for slot in unknowns.slots]
        self.messages = self._tangles(changes, vague & ~unseen, unseen)
        if unseen.any():
            self.messages.append(
                f"the data do not determine {self._listed(unseen)}: near the values found, there "
                "is no effect on the impedance, as when an element has gone to the bound of zero "
                "or infinity. Take out what is not needed, or hold it fixed"
            )
        values = unknowns.values(x)
        for j in np.flatnonzero(~unseen & ((x < unknowns.low + 1e-9) | (x > unknowns.high - 1e-9))):
            self.messages.append(
                f"{self._names[j]} ended at its bound of {values[j]:.3g}, so its standard error is "
                "only a guide; hold it there, or try another circuit"
            )
        self.is_clear = not (vague | unseen).any()

    def _listed(self, chosen: Mask) -> str:
        return listed((name for name, is_in in zip(self._names, chosen, strict=True) if is_in), 12)

    def _tangles(self, changes: Real, vague: Mask, unseen: Mask) -> list[str]:
        """Describe each set of values that can make up for one another."""
        if not vague.any():
            return []
        units = changes * ~unseen / (np.linalg.norm(changes, axis=0) + 1e-300)
        tied = np.abs(units.T @ units) > np.where(vague & vague[:, None], 0.3, _CORRELATED)
        parts = DisjointSets((j, k) for j, k in np.argwhere(tied & vague[:, None]).tolist())
        labels, messages = np.array([parts[j] for j in range(len(vague))]), []
        for label in np.unique(labels[vague]):
            names = self._listed(labels == label)
            if (labels == label).sum() > 1:
                problem = f"cannot tell {names} apart: a change in one is made up by the rest"
            else:
                problem = f"hardly determine {names}: see its standard error"
            messages.append(
                f"the data {problem}. Hold a value fixed, simplify the circuit or widen the band"
            )
        return messages
