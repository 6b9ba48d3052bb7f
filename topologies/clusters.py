"""Grouping places on the Earth by k-means."""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from topologies.geo import unit_vectors


class Clusters(NamedTuple):
    member_of: Ints
    """The cluster of each place. No cluster is empty."""
    lat: Floats
    lon: Floats
    """The centre of each cluster."""
    central: Ints
    """The member of each cluster that lies nearest to its centre."""


def k_means(
    lat: Floats, lon: Floats, count: int, rng: np.random.Generator, restarts: int = 10
) -> Clusters:
    """Group places on the sphere: the tightest of `restarts` runs from k-means++ seeds."""
    from scipy.cluster.vq import ClusterError, kmeans2

    points = unit_vectors(lat, lon)
    distinct = len(np.unique(points, axis=0))
    if not 1 <= count <= distinct:
        raise InputError(
            f"cannot make {count} groups of {distinct} places; ask for 1 to {distinct}"
        )
    runs: list[tuple[Floats, Floats, Ints]] = []
    while len(runs) < restarts:
        try:
            centres, member_of = kmeans2(points, count, 30, minit="++", missing="raise", seed=rng)
        except ClusterError:
            continue
        runs.append((((points - centres[member_of]) ** 2).sum(axis=1), centres, member_of))
    offsets, centres, member_of = min(runs, key=lambda run: run[0].sum())
    # Rounded, because both members of a pair are equally far from its centre.
    by_cluster = np.lexsort((offsets.round(12), member_of))
    central = by_cluster[np.searchsorted(member_of[by_cluster], np.arange(count))]
    x, y, z = centres.T
    centre_lat, centre_lon = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return Clusters(member_of, centre_lat, centre_lon, central)
