"""Adds up the paper's traffic, and nothing else, for the many runs of the reproduction.

The strategies are the ones that the engines run. Links, bytes, latency, faults and warm-up are left
out, which makes a run about three times faster.
A test holds every figure equal to the simulator's.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from controller.coordinator import Coordinator
from controller.strategies.bundles.offers import BundlesFull
from controller.strategies.bundles.peers import PeerAssisted
from testbed.scenario.resolve import Job
from traces.model import Request

_HIT_RENEWS = {"fifo": False, "lru": True}


def traffic(job: Job) -> Iterator[dict[str, Any]]:
    """A row for each strategy."""
    requests = list(job.experiment.trace)
    for config in job.contenders:
        yield _serve(Coordinator(job.experiment, config), requests)


def _serve(coordinator: Coordinator, requests: Sequence[Request]) -> dict[str, Any]:
    strategy, topology = coordinator.strategy, coordinator.experiment.topology
    assert isinstance(strategy, PeerAssisted)
    nearest, domain_of = strategy.servers.nearest, strategy.servers.domains.of
    renews = _HIT_RENEWS[coordinator.config.policy.name]
    follows_everyone = isinstance(strategy, BundlesFull)
    costs, origin = topology.routes.cost.round(9).tolist(), topology.origins[0]
    room = [(node.storage or node.client_storage or (0,))[0] for node in topology.nodes]
    # A cache's keys are in the order of their eviction.
    altruists: dict[int, dict[int, None]] = {node: {} for node in topology.caches}
    private: defaultdict[int, dict[int, None]] = defaultdict(dict)
    cost, origin_requests = 0.0, 0
    for request in requests:
        _, site, wanted, client, _ = request
        serves = site in altruists
        cache = altruists[site] if serves else private[client]
        offer = strategy.offer(request)
        for key in offer.discard if offer else ():
            del cache[key]
            coordinator.stored(site, key, False)
        for key in offer.objects if offer else (wanted,):
            if key in cache:
                if renews:
                    cache[key] = cache.pop(key)
                continue
            server = nearest(domain_of[site], key)
            if server is None:
                server = origin
                origin_requests += key == wanted
            elif renews:
                altruists[server][key] = altruists[server].pop(key)
            cost += costs[server][site]
            cache[key] = None
            if serves:
                coordinator.stored(site, key, True)
            elif follows_everyone:
                strategy.stored_privately(site, client, key, True)
            if len(cache) > room[site]:
                del cache[evicted := next(iter(cache))]
                if serves:
                    coordinator.stored(site, evicted, False)
                elif follows_everyone:
                    strategy.stored_privately(site, client, evicted, False)
    row = {"strategy": coordinator.config.label, "cost": cost}
    return {**row, "origin_requests": origin_requests, **strategy.figures()}
