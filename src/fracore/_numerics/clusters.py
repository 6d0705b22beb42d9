"""Grouping of eigenvalues and poles that are too close to be treated one by one."""

import numpy as np

from fracore._arrays import Complex, Indices, Real

# A pole counts as simple if no other is within this share of its size.
_ISOLATION = 0.02


def cluster(points: Complex, reach: Real | float) -> list[Indices]:
    """Group points that are linked by a chain of close pairs.

    Two points are close when their distance is at most the smaller of their `reach`, which is
    one number or one for each point. Returns the indices of each group, in order of first member.
    """
    reach = np.broadcast_to(reach, points.shape)
    close = np.abs(points[:, None] - points) <= np.minimum(reach[:, None], reach)
    # Each point is close to itself.
    if np.count_nonzero(close) == points.size:
        return list(np.arange(points.size)[:, None])
    # Importing scipy.sparse is slow, and most spectra have no clusters.
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(close, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def isolated(points: Complex) -> list[int]:
    """Return the indices of the poles that are far enough from all others to count as simple."""
    groups = cluster(points, _ISOLATION * np.abs(points))
    return [int(group[0]) for group in groups if len(group) == 1]
