# cython: auto_pickle=True, nonecheck=False, overflowcheck=False
"""What nodes have reported holding, how busy they are in trace time, and who is nearest."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Set
from functools import partial
from heapq import heappop, heappush

import numpy as np

from cdnbase.arrays import Bools, Ints
from cdnbase.errors import InputError
from controller.directory.holdings import Holdings
from topologies.model import Topology
from topologies.routes import UNREACHABLE, Routes
from traces.model import Request

_NOBODY: Set[int] = frozenset()
_MOST_TABLE_CELLS = 50_000_000
_ROUNDING_S = 1e-7
"""A session from 0.1 s that lasts 0.2 s is over at 0.3 s, though the floats' sum is a hair more."""


class Directory:
    """Strategies read this; the controller writes it.

    Pinned objects are always listed. Cached ones are listed for strategies that set `watches`.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.holdings = Holdings(len(topology.nodes), topology.origins)
        self.pinned: list[set[int]] = [set() for _ in topology.nodes]
        self.held_privately: defaultdict[tuple[int, int], set[int]] = defaultdict(set)
        """The private cache of each (site, client)."""
        self.dead: set[int] = set()
        self.served: list[int] = [0] * len(topology.nodes)
        """Requests given to each cache in this slot. Counted only where the run has limits."""
        self._limited = [n.service is not None or n.sessions is not None for n in topology.nodes]
        self._session_ends: list[list[float]] = [[] for _ in topology.nodes]
        self._pinned_table: Bools | None = None
        self._nearest_table: Ints | None = None
        self.set_routes(topology.routes)

    @property
    def held(self) -> list[set[int]]:
        """The objects that each cache holds."""
        return self.holdings.by_node()

    def holders(self, key: int) -> Set[int]:
        """The caches that hold an object."""
        return self.holdings.by_object().get(key, _NOBODY)

    def holds(self, node: int, key: int) -> bool:
        return self.holdings.holds(node, key)

    def sessions(self, node: int, time_s: float) -> int:
        """The sessions open at a cache. Counted only where the run has limits."""
        ends = self._session_ends[node]
        while ends and ends[0] <= time_s + _ROUNDING_S:
            heappop(ends)
        return len(ends)

    def has_room(self, node: int, time_s: float) -> bool:
        """Whether a node is within its `sessions` and `service` limits."""
        if not self._limited[node]:
            return True
        limits = self.topology.nodes[node]
        if limits.service is not None and self.served[node] >= limits.service:
            return False
        return limits.sessions is None or self.sessions(node, time_s) < limits.sessions

    def reaches(self, source: int, node: int) -> bool:
        """Whether a node is alive, and a path leads to it."""
        if (reachable := self._reachable[source]) is None:
            reachable = (self.routes.next_hop[source] != UNREACHABLE).tolist()
            self._reachable[source] = reachable
        return reachable[node] and not (self.dead and node in self.dead)

    def can_serve(self, node: int, request: Request) -> bool:
        """Whether a node has the object, is within its limits, and can be reached."""
        return (
            self.holds(node, request.object)
            and self.has_room(node, request.time_s)
            and self.reaches(request.site, node)
        )

    def rank(self, site: int) -> list[int]:
        """Each node's place in the order of nearness to a site: by cost, then delay."""
        return self.routes.rank(site)

    def servers(self, site: int) -> list[int]:
        """The caches and origins that may serve a site, in the order of `rank`."""
        servers = [*self.topology.caches, *self.topology.origins]
        return sorted(servers, key=self.rank(site).__getitem__)

    def origin(self, site: int) -> int:
        """The nearest origin."""
        if (origin := self._origins[site]) is None:
            origin = self._origins[site] = self._nearest_origin(site)
        return origin

    def _nearest_origin(self, site: int) -> int:
        if not (origins := self.topology.origins):
            raise InputError(
                f"{self.topology.name} has no origin, and this strategy needs one; "
                "give a node `role: origin`"
            )
        # Ranking would build tables that a large map with one origin can do without.
        return min(origins, key=self.rank(site).__getitem__) if origins[1:] else origins[0]

    def live_origin(self, site: int) -> int | None:
        """The nearest origin that can be reached."""
        origins = [at for at in self.topology.origins if self.reaches(site, at)]
        if len(origins) > 1:
            return min(origins, key=self.rank(site).__getitem__)
        return origins[0] if origins else None

    def home(self, site: int) -> int | None:
        """The nearest cache, if one is nearer than every origin."""
        if (home := self._homes[site]) == -1:
            topology = self.topology
            nearest = min([*topology.caches, *topology.origins], key=self.rank(site).__getitem__)
            home = self._homes[site] = None if nearest in topology.origins else nearest
        return home

    def homes(self, sites: Iterable[int]) -> Ints:
        """`home` of these sites, as an array by node that is -1 where there is none."""
        homes = np.full(len(self.topology.nodes), -1)
        for site in sites:
            if (home := self.home(site)) is not None:
                homes[site] = home
        return homes

    def nearest(self, site: int, key: int, time_s: float) -> int | None:
        """The nearest cache or origin that has an object and can serve it now."""
        if (servers := self._servers[site]) is None:
            servers = self._servers[site] = self.servers(site)
        place = self.holdings.first_holder(servers, 0, key)
        while place < len(servers):
            if self.reaches(site, servers[place]) and self.has_room(servers[place], time_s):
                return servers[place]
            place = self.holdings.first_holder(servers, place + 1, key)
        return None

    def caches_towards_origin(self, site: int) -> list[int]:
        """The caches on the path from a site to its nearest origin."""
        path = self.routes.path(site, self.origin(site))
        return [node for node in path if self.topology.nodes[node].role == "cache"]

    def pinned_table(self, objects: int) -> Bools | None:
        """Whether each [node, object] is pinned or at an origin. None if that is too large."""
        if self._pinned_table is None and len(self.pinned) * objects <= _MOST_TABLE_CELLS:
            self._pinned_table = np.zeros((len(self.pinned), objects), bool)
            self._pinned_table[self.topology.origins] = True
            for node, keys in enumerate(self.pinned):
                self._pinned_table[node, list(keys)] = True
        return self._pinned_table

    def nearest_table(self, objects: int) -> Ints | None:
        """For each [object, site], the nearest node in `pinned_table` that has it.

        A popular object's row then stays in the processor's cache, whoever asks for it.
        """
        if self._nearest_table is None and (pinned := self.pinned_table(objects)) is not None:
            holdings = {n: np.flatnonzero(pinned[n]) for n in self.topology.caches}
            by_site = np.empty(pinned.shape, np.min_scalar_type(len(pinned)))
            for site, row in enumerate(by_site):
                rank, origin = self.rank(site), self.origin(site)
                row[:] = origin
                for node in sorted(holdings, key=rank.__getitem__, reverse=True):
                    if rank[node] < rank[origin]:
                        row[holdings[node]] = node
            self._nearest_table = np.ascontiguousarray(by_site.T, by_site.dtype)
        return self._nearest_table

    def pin(self, node: int, keys: Iterable[int]) -> list[int]:
        """Note that a cache has pinned these. Returns those that it did not hold before."""
        self.pinned[node].update(keys := dict.fromkeys(keys))
        self._pinned_table = self._nearest_table = None
        return [key for key in keys if self.holdings.record(node, key, True)]

    def set_routes(self, routes: Routes) -> None:
        count = len(self.pinned)
        self.routes = routes
        self._nearest_table = None
        self._reachable: list[list[bool] | None] = [None] * count
        self._servers: list[list[int] | None] = [None] * count
        self._origins: list[int | None] = [None] * count
        self._homes: list[int | None] = [-1] * count

    def record(self, node: int, key: int, present: bool) -> bool:
        """Note that an object has come or gone. False if that was known."""
        if not present and (pinned := self.pinned[node]) and key in pinned:
            pinned.remove(key)
            self._pinned_table = self._nearest_table = None
        return self.holdings.record(node, key, present)

    @property
    def recorders(self) -> list[Callable[[int, bool], object]]:
        """For each node, `record` as a function of the other two arguments."""
        return [partial(self.record, node) for node in range(len(self.pinned))]

    def open_session(self, node: int, until_s: float | None) -> None:
        self.served[node] += 1
        if until_s is not None:
            heappush(self._session_ends[node], until_s)

    def end_sessions(self, node: int) -> None:
        self._session_ends[node].clear()
