"""How load and taste differ between sites.

These are the three measures of Ma, Wang, Yi, Liu and Sun, "Joint Request Balancing and Content
Aggregation in Crowdsourced CDN".
"""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.units import HOUR_S
from topologies.geo import coordinates, great_circle_km
from topologies.model import Topology
from traces.model import Trace
from traces.selection import stable_fractions

NEAR_KM = 5.0
MAX_PAIRS = 200_000

_PAIRS_AT_ONCE = 2000


class Locality(NamedTuple):
    """The measures for one trace, with a value for each pair of sites that has one."""

    sites: int
    load_skew: float | None
    near_km: float | None
    """How near the sites of a pair are. None if no two are that near, and all pairs count."""
    correlations: Floats
    similarities: Floats


def measure_locality(trace: Trace, topology: Topology, near_km: float = NEAR_KM) -> Locality:
    """All three measures, over the sites with requests that lie within `near_km` of each other."""
    active = np.flatnonzero(np.bincount(trace.site))
    pairs = site_pairs(topology, active, near_km)
    has_near = len(pairs) > 0
    if not has_near:
        pairs = site_pairs(topology, active, None)
    correlations = load_correlations(trace, pairs)
    return Locality(
        len(np.union1d(topology.sites, active)),
        load_skew(trace, topology),
        near_km if has_near else None,
        correlations[~np.isnan(correlations)],
        top_similarities(trace, pairs),
    )


def load_skew(trace: Trace, topology: Topology) -> float | None:
    """The 99th percentile of requests per site over the median. None if most sites are idle."""
    load = np.bincount(trace.site, minlength=len(topology.nodes))
    median, high = np.percentile(load[np.union1d(topology.sites, np.flatnonzero(load))], [50, 99])
    return float(high / median) if median else None


def site_pairs(topology: Topology, sites: Ints, within_km: float | None) -> Ints:
    """A row of two nodes for each pair of `sites` less than `within_km` apart.

    Of more than MAX_PAIRS, about that many are kept by a fixed draw.
    """
    places = coordinates(topology)[sites]
    rng, share = np.random.default_rng(0), 1.0
    found, count = [np.empty((0, 2), np.int64)], 0
    for k, site in enumerate(sites):
        others = sites[k + 1 :]
        if within_km is not None:
            others = others[great_circle_km(*places[k], *places[k + 1 :].T) < within_km]
        others = others[rng.random(len(others)) < share]
        found.append(np.column_stack([np.full(len(others), site), others]))
        count += len(others)
        if count > MAX_PAIRS:
            found, share = [np.concatenate(found)[rng.random(count) < 0.5]], share / 2
            count = len(found[0])
    return np.concatenate(found)


def load_correlations(trace: Trace, pairs: Ints) -> Floats:
    """Spearman's correlation of hourly requests for each pair. NaN where a load never changes.

    Hours in which no site has a request are left out.
    """
    from scipy.stats import rankdata

    if not len(pairs):
        return np.empty(0)
    hour = np.append(0, np.diff(trace.time_s // HOUR_S) > 0).cumsum()
    shape = (max(trace.site.max(), pairs.max()) + 1, hour[-1] + 1)
    load = np.bincount(np.ravel_multi_index((trace.site, hour), shape), minlength=np.prod(shape))
    ranks = rankdata(load.reshape(shape), axis=1) - (shape[1] + 1) / 2
    with np.errstate(invalid="ignore"):
        ranks /= np.linalg.norm(ranks, axis=1, keepdims=True)
    return np.concatenate([(ranks[a] * ranks[b]).sum(axis=1) for a, b in _in_batches(pairs)])


def top_similarities(trace: Trace, pairs: Ints) -> Floats:
    """Jaccard's similarity of each pair's favourites: the top fifth of what a site asked for.

    Objects with as many requests are ranked by a hash of their names, the same at every site.
    """
    from scipy.sparse import csr_array

    if not len(pairs):
        return np.empty(0)
    shape = (max(trace.site.max(), pairs.max()) + 1, len(trace.catalogue))
    keys, counts = np.unique(
        np.ravel_multi_index((trace.site, trace.object), shape), return_counts=True
    )
    site, wanted = np.divmod(keys, shape[1])
    wanted = wanted[np.lexsort((stable_fractions(trace.catalogue.names)[wanted], -counts, site))]
    quota = -(-np.bincount(site, minlength=shape[0]) // 5)
    top = np.arange(len(site)) - np.searchsorted(site, site) < quota[site]
    favourites = csr_array((np.ones(top.sum(), bool), (site[top], wanted[top])), shape=shape)
    shared = np.concatenate(
        [(favourites[a] * favourites[b]).sum(axis=1) for a, b in _in_batches(pairs)]
    )
    similarities: Floats = shared / np.maximum(quota[pairs].sum(axis=1) - shared, 1)
    return similarities


def _in_batches(pairs: Ints) -> list[Ints]:
    return [pairs[k : k + _PAIRS_AT_ONCE].T for k in range(0, len(pairs), _PAIRS_AT_ONCE)]
