"""Serves many requests at once, where routes do not depend on what earlier requests did.

A cache sees the same requests in the same order as it would one request at a time, so the results
are the same. Caches are taken one after another, each after all that forward to it.
"""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from cdnbase.arrays import Ints
from controller.coordinator import Coordinator
from controller.outcomes import Paths
from controller.strategy import PushStrategy
from nodes.protocol import Chain
from nodes.store import Store
from testbed.results.ledger import number_densely
from traces.model import Trace


def serve_at_once(
    coordinator: Coordinator, stores: Mapping[int, Store], paths: Paths, requests: Trace
) -> Ints | None:
    """Each request's number in `paths`, or None if they must go one by one."""
    routed = coordinator.route_all(requests)
    if routed is None:
        return None
    choices, choice = routed
    codes, way = number_densely(requests.site.astype(np.int64) * len(choices) + choice)
    sites, chosen = (part.tolist() for part in np.divmod(codes, len(choices)))
    chains = [coordinator.router.check(s, choices[c]) for s, c in zip(sites, chosen, strict=True)]
    longest = max(map(len, chains))
    if longest > 1 or not all(chains) or any(store.cached for store in stores.values()):
        depth = _through_caches(stores, chains, way, requests)
        if depth is None:
            return None
        used, way = number_densely(way * longest + depth)
    else:
        used = np.arange(len(chains))
        if not _all_pinned(coordinator, chains, way, requests):
            return None
    numbers = [
        paths.number(sites[n], chains[n], chains[n][hop].node, None)
        for n, hop in (divmod(code, longest) for code in used.tolist())
    ]
    return np.take(numbers, way)


def _all_pinned(
    coordinator: Coordinator, chains: Sequence[Chain], way: Ints, requests: Trace
) -> bool:
    """Whether each request's only node has its object. If not, it fails, one by one."""
    if type(coordinator.strategy).route_all is PushStrategy.route_all:
        return True  # It has just read them from the directory.
    nodes = np.array([chain[0].node for chain in chains])
    if np.isin(nodes, coordinator.experiment.topology.origins).all():
        return True
    table = coordinator.directory.pinned_table(len(requests.catalogue))
    return table is not None and bool(
        table.take((nodes * table.shape[1]).take(way) + requests.object).all()
    )


def _through_caches(
    stores: Mapping[int, Store], chains: Sequence[Chain], way: Ints, requests: Trace
) -> Ints | None:
    """How many hops each request took before the one that served it."""
    order: TopologicalSorter[int] = TopologicalSorter()
    keeps: dict[int, bool] = {}
    for chain in chains:
        if not chain or chain[-1].node in stores:
            return None
        for (node, keep), (following, _) in pairwise(chain):
            if node not in stores or keeps.setdefault(node, keep) != keep:
                return None
            order.add(following, node)
    try:
        caches = [node for node in order.static_order() if node in stores]
    except CycleError:
        return None
    hops = np.full((len(chains), max(map(len, chains))), -1, np.int32)
    for row, chain in enumerate(chains):
        hops[row, : len(chain)] = [node for node, _ in chain]
    at, depth = hops[way, 0], np.zeros(len(way), np.int64)
    for node in caches:
        rows = np.flatnonzero(at == node)
        keys = requests.object[rows]
        sizes, times_s = requests.catalogue.size_bytes, requests.time_s[rows]
        missed = rows[
            np.frombuffer(stores[node].serve_all(keys, sizes, times_s, keeps[node]), bool)
        ]
        depth[missed] += 1
        at[missed] = hops[way[missed], depth[missed]]
    return depth
