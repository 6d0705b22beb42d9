"""The panels of one direction: where they start, and how they are refined."""

import math

import numpy as np

from fracore._arrays import Mask, Real
from fracore._errors import AccuracyError
from fracore._models.roesser.axis import SAME_TIME, Axis
from fracore._models.roesser.derivative import WIDEST_RATIO

MOST_PANELS = 200
_MOST_LEVELS = 120
# No round number, so that the breaks of data fall inside panels, where they show.
_GROWTH = 2.9713
_NARROWEST = 4e-15  # relative to the distance from 0


class Mesh:
    """Panels that grow geometrically from 0 and from each break in the data.

    `times` are where values are wanted. With `anywhere`, so are all times from the first on.
    `log_rate` is what `Realization.rate` returns.
    """

    def __init__(
        self, times: Real, order: float, depth: int, log_rate: float, anywhere: bool = False
    ) -> None:
        self.times, self.order, self.depth = times[times > 0], order, depth
        self.anywhere, self.breaks, self.edges = anywhere, [0.0], np.zeros(1)
        self.length, self.pins = float(times[-1]), np.zeros(0)
        self.first = self.resolving = 0.1
        if self.length:
            self.first = float(self.times[0])
            self.resolving = self.length * math.exp(-max(log_rate, 0.0))
            narrow = self._narrow_enough(self.first)
            if (
                not narrow > max(self.length * _GROWTH**-_MOST_LEVELS, 1e-100)
                or self.length > 1e100
            ):
                raise AccuracyError(
                    "the times, and the fastest growth or ringing of this model, span too many "
                    f"decades: from {min(self.first, self.resolving):.3g} to {self.length:.3g}"
                )
            levels = math.ceil(math.log(self.length / narrow, _GROWTH))
            self.edges = np.append(0.0, self.length * _GROWTH ** np.arange(-levels, 1.0))
        self.reach = min(self.first, self.resolving)

    def _narrow_enough(self, distance: float) -> float:
        """Return the width of a panel in which ``t^order`` does no harm at some distance."""
        if self.order == 1 and not self.depth:
            return self.resolving
        return min(self.resolving, distance / 20)

    def axis(self) -> Axis:
        """Return the basis on the present panels."""
        return Axis(self.edges, self.order, self.depth, self.reach, self.pins)

    def _distances(self) -> Real:
        """Return how far each panel ends before the next wanted time; 0 or less if it has one."""
        if self.anywhere:
            return np.asarray(self.first * (1 - 1e-9) - self.edges[1:], float)
        following = self.times.searchsorted(self.edges[:-1]).clip(max=len(self.times) - 1)
        return np.asarray(self.times[following] - self.edges[1:])

    def used(self) -> Mask:
        """Tell which panels hold a wanted time. Here and below, the pins come last."""
        used: Mask = self._distances() < 0
        used[-1:] = True
        return np.append(used, np.ones(len(self.pins), bool))

    def _widths(self) -> Real:
        return np.append(np.diff(self.edges), np.zeros(len(self.pins)))

    def watched(self) -> Mask:
        """Tell which panels are used, or wide enough to damp something that should last."""
        return self.used() | (self._widths() > self.resolving * (1 + 1e-9))

    def weights(self) -> Real:
        """Return the share of an error in each panel that could reach a wanted time."""
        widths = np.diff(self.edges)
        reach = np.maximum(np.minimum(self._distances(), self.resolving), widths)
        return np.append(widths / reach, np.zeros(len(self.pins)))

    def add_edge(self, place: float) -> None:
        """Make a panel start at a place, and drop the edges that would leave slivers beside it."""
        k = min(int(self.edges.searchsorted(place, "right")), len(self.edges) - 1)
        near = np.abs(self.edges - place) < 0.2 * (self.edges[k] - self.edges[k - 1])
        near &= ~np.isin(self.edges, [*self.breaks, self.edges[-1]])
        near[: k - 1] = near[k + 1 :] = False
        self.edges = np.union1d(self.edges[~near], [place])

    def add_break(self, place: float, jump: bool) -> None:
        """Treat a jump or a corner of the data like the start."""
        nearest = float(self.times[np.argmin(np.abs(self.times - place))])
        if not jump and abs(nearest - place) < 1e-11 * place:
            # The response is continuous there, and smooth on the left.
            place = min(math.nextafter(nearest, math.inf), self.length)
        self.add_edge(place)
        self.breaks.append(place)
        pinned = (self.times >= place) & (self.times <= place * SAME_TIME)
        if pinned.any() and not self.depth:
            self.pins = np.append(self.pins, place)
            self.times = np.where(pinned, np.nextafter(place, 0), self.times)
        later = self.times[self.times >= place]
        if not later.size or place == self.length:
            return
        narrow = max(
            self._narrow_enough((later[0] - place) * (1 if jump else 3)), _NARROWEST * place
        )
        width = self.edges[self.edges.searchsorted(place, "right")] - place
        levels = np.arange(1.0, math.log(width / narrow, _GROWTH) + 1)
        steps = width * _GROWTH**-levels
        self.edges = np.union1d(self.edges, place + steps[steps > _NARROWEST * place])

    def split(self, chosen: Mask, twice: Mask | bool = False) -> None:
        """Halve or quarter some panels, or cut them geometrically if they start at a break."""
        left, widths = self.edges[:-1], np.diff(self.edges)
        chosen, twice = chosen[: len(left)], np.broadcast_to(twice, chosen.shape)[: len(left)]
        singular = np.isin(left, self.breaks) & (self.order < 1 or self.depth > 0) | (left == 0)
        cuts = [(chosen & ~singular, 0.5)]
        cuts += [(chosen & ~singular & twice, share) for share in (0.25, 0.75)]
        cuts += [(chosen & singular, _GROWTH**-level) for level in (1, 2)]
        for which, share in cuts:
            which = which & (widths * min(share, 0.5) > np.maximum(_NARROWEST * left, 1e-100))
            self.edges = np.union1d(self.edges, (left + share * widths)[which])
        self.balance()

    def balance(self) -> None:
        """Cut the panels that are too much wider than a neighbour."""
        while len(self.edges) < 2 * MOST_PANELS:
            widths = np.diff(self.edges)
            before, after = np.append(np.inf, widths[:-1]), np.append(widths[1:], np.inf)
            narrow = np.minimum(before, after)
            wide = np.flatnonzero(widths > WIDEST_RATIO * narrow)
            if not wide.size:
                return
            # What follows a narrow panel is likely to be less smooth than what leads to one.
            cuts = np.where(
                before <= after,
                self.edges[:-1] + np.minimum(_GROWTH * before, widths / 2),
                self.edges[1:] - np.minimum(0.9 * WIDEST_RATIO * after, widths / 2),
            )
            self.edges = np.union1d(self.edges, cuts[wide])


def work(meshes: tuple[Mesh, Mesh], states: int) -> float:
    """Return the work of a solution on these meshes, over the most that is allowed."""
    counts = [len(mesh.edges) - 1 + len(mesh.pins) for mesh in meshes]
    cells = max(1.5e6 / (states**3 / 6 + 50 * states + 1), 600)
    return max((max(counts) / MOST_PANELS) ** 2, counts[0] * counts[1] / cells)
