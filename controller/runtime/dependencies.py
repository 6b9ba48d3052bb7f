"""Keeps a closed loop from changing results by overlapping requests that depend on each other.

A closed loop sends at once requests that lay seconds apart in the trace. If one of them evicts
the copy that another is on its way to, the run pays for a miss that the trace never had. Such
races only ever lose, and on small caches they add several per cent to a cooperative run's cost.
"""

from collections import Counter, defaultdict
from collections.abc import Set

from controller.directory.directory import Directory
from controller.experiment import Experiment, StrategyConfig
from controller.runtime.software import programs
from nodes.policy import ignores_hits
from nodes.protocol import Chain
from traces.model import Request


def unchanged_by_hits(experiment: Experiment, config: StrategyConfig) -> Set[int]:
    """The caches whose hits may come in any order. A hit can move a copy up from a disk, and
    with freshness it can renew one."""
    if experiment.freshness or not ignores_hits(config.policy.target):
        return set()
    topology = experiment.topology
    return {n for n in topology.caches if not topology.nodes[n].disk} - programs(experiment).keys()


class Dependencies:
    def __init__(self, directory: Directory, unchanged_by_hits: Set[int]) -> None:
        self._directory = directory
        self._unchanged_by_hits = unchanged_by_hits
        self._fills: defaultdict[int, set[int]] = defaultdict(set)
        """For each cache, the objects that requests in flight are bringing to it."""
        self._filling: set[int] = set()
        self._readers: Counter[int] = Counter()
        """For each cache, the requests in flight that reach it over links, for a cached copy."""
        self._claims: dict[int, tuple[Request, list[int], int | None]] = {}
        nodes = directory.topology.nodes
        self._private = {site for site, node in enumerate(nodes) if node.client_storage is not None}
        self._busy_clients: set[tuple[int, int]] = set()
        """Those with a private cache and a request in flight, by site and number."""

    def may_route(self, request: Request) -> bool:
        """False while the directory may be out of date on where this object is."""
        if (request.site, request.client) in self._busy_clients:
            return False
        if not self._filling:
            return True
        if request.object in self._filling:
            return False
        directory = self._directory
        holders = directory.holders(request.object)
        if not holders:
            return True
        nearest = min(holders, key=directory.rank(request.site).__getitem__)
        return self._fills[nearest] <= directory.held[nearest]

    def may_send(self, request: Request, chain: Chain) -> bool:
        """False while this request could overtake an earlier one on its way to the same cache.

        It might evict that one's copy, or leave the two in the wrong order for eviction.
        """
        directory, key, only_reads = self._directory, request.object, True
        for node, keep in chain:
            if key in directory.held[node]:
                is_harmless = only_reads and node in self._unchanged_by_hits
                return not self._readers[node] or is_harmless or key in directory.pinned[node]
            if keep and self._readers[node]:
                return False
            only_reads &= not keep
        return True

    def sent(self, position: int, request: Request, chain: Chain) -> None:
        filled, read = self._effects(request, chain)
        self._claims[position] = (request, filled, read)
        if request.site in self._private:
            self._busy_clients.add((request.site, request.client))
        for node in filled:
            self._fills[node].add(request.object)
            self._filling.add(request.object)
        if read is not None:
            self._readers[read] += 1

    def finished(self, position: int) -> None:
        if position not in self._claims:
            return
        request, filled, read = self._claims.pop(position)
        self._busy_clients.discard((request.site, request.client))
        for node in filled:
            self._fills[node].discard(request.object)
            self._filling.discard(request.object)
        if read is not None:
            self._readers[read] -= 1

    def _effects(self, request: Request, chain: Chain) -> tuple[list[int], int | None]:
        """The caches that will take a copy, and the distant one whose cached copy will be read."""
        directory = self._directory
        filled: list[int] = []
        for node, keep in chain:
            if request.object in directory.held[node]:
                is_safe = node == request.site or request.object in directory.pinned[node]
                return filled, None if is_safe else node
            if keep:
                filled.append(node)
        return filled, None
