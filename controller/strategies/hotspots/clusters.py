"""Groups hotspots by what their users watch."""

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.strategies.hotspots.problem import HotspotProblem

_MOST_DISTANCE = 0.5

# Above this share of the hotspots, a video's column multiplies faster as a dense one.
_DENSE_SHARE = 0.02


def content_clusters(problem: HotspotProblem) -> Ints:
    """A cluster for each hotspot, such that any two in one are less than 0.5 apart."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    if problem.hotspots < 2:
        return np.zeros(problem.hotspots, int)
    tree = linkage(squareform(content_distances(problem), checks=False), "complete")
    cluster: Ints = fcluster(tree, np.nextafter(_MOST_DISTANCE, 0), "distance") - 1
    return cluster


def content_distances(problem: HotspotProblem) -> Floats:
    """Equation 13: one minus Jaccard's similarity of the top fifth of two hotspots' videos."""
    from scipy.sparse import csc_array

    hotspot, first = problem.hotspot, problem.first_entry
    quota = -(-np.diff(first) // 5)
    ranked = np.lexsort((-problem.count, hotspot))
    top = ranked[np.arange(len(ranked)) - first[hotspot] < quota[hotspot]]
    favourites = csc_array(
        (np.ones(len(top), np.float32), (hotspot[top], problem.video[top])),
        shape=(problem.hotspots, len(problem.size_bytes)),
    )
    is_common = np.diff(favourites.indptr) > _DENSE_SHARE * problem.hotspots
    common, rare = favourites[:, is_common].toarray(), favourites[:, ~is_common]
    shared = common @ common.T
    shared += (rare @ rare.T).toarray()
    either = np.add.outer(quota.astype(np.float32), quota.astype(np.float32))
    either -= shared
    shared /= either.clip(min=1, out=either)
    distances: Floats = np.subtract(1, shared, out=shared)
    return distances
