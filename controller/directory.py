"""What nodes have reported holding, how busy they are in trace time, and who is nearest."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Set
from heapq import heappop, heappush

import numpy as np

from cdnbase.arrays import Bools, Ints
from cdnbase.errors import InputError
from topologies.model import Topology
from topologies.routes import UNREACHABLE, Routes
from traces.model import Request

_NOBODY: Set[int] = frozenset()
_MOST_TABLE_CELLS = 50_000_000
_FEW_SERVERS = 32


class Directory:
    """Strategies read this; the controller writes it.

    Pinned objects are always listed. Cached ones are listed for strategies that set `watches`.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.held: list[set[int]] = [set() for _ in topology.nodes]
        self.pinned: list[set[int]] = [set() for _ in topology.nodes]
        self.held_privately: defaultdict[tuple[int, int], set[int]] = defaultdict(set)
        """The private cache of each (site, client)."""
        self.dead: set[int] = set()
        self.served: list[int] = [0] * len(topology.nodes)
        """Requests given to each cache in this slot. Counted only where the run has limits."""
        self._holders: dict[int, set[int]] | None = None
        """Made when first needed, as keeping it up costs more than all else that a miss does."""
        self._limited = [n.service is not None or n.sessions is not None for n in topology.nodes]
        self._session_ends: list[list[float]] = [[] for _ in topology.nodes]
        self._origins = frozenset(topology.origins)
        self._pinned_table: Bools | None = None
        self._nearest_table: Ints | None = None
        self.recorders = [self._recorder(node) for node in range(len(topology.nodes))]
        """For each node, `record` as a function of the other two arguments, without a result."""
        self.set_routes(topology.routes)

    def holders(self, key: int) -> Set[int]:
        """The caches that hold an object."""
        return (self._holders or self._index_holders()).get(key, _NOBODY)

    def _index_holders(self) -> dict[int, set[int]]:
        if self._holders is None:
            self._holders = {}
            for node, keys in enumerate(self.held):
                for key in keys:
                    self._holders.setdefault(key, set()).add(node)
        return self._holders

    def holds(self, node: int, key: int) -> bool:
        return node in self._origins or key in self.held[node]

    def sessions(self, node: int, time_s: float) -> int:
        """The sessions open at a cache. Counted only where the run has limits."""
        ends = self._session_ends[node]
        while ends and ends[0] <= time_s:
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
        if source not in self._reachable:
            self._reachable[source] = (self.routes.next_hop[source] != UNREACHABLE).tolist()
        return node not in self.dead and self._reachable[source][node]

    def can_serve(self, node: int, request: Request) -> bool:
        """Whether a node has the object, is within its limits, and can be reached."""
        return (
            self.holds(node, request.object)
            and self.has_room(node, request.time_s)
            and self.reaches(request.site, node)
        )

    def rank(self, site: int) -> list[int]:
        """Each node's place in the order of nearness to a site: by cost, then delay.

        An origin comes before a cache that is no nearer.
        """
        if site not in self._ranks:
            is_cache = np.array([node.role != "origin" for node in self.topology.nodes])
            routes = self.routes
            cost, delay_s = routes.cost[:, site].round(9), routes.delay_s[:, site].round(12)
            order = np.lexsort((is_cache, routes.hops[:, site] > 0, delay_s, cost))
            self._ranks[site] = np.argsort(order).tolist()
        return self._ranks[site]

    def origin(self, site: int) -> int:
        """The nearest origin."""
        if len(self._origins) == 1:
            return self.topology.origins[0]
        if site not in self._nearest_origins:
            if not self._origins:
                raise InputError(
                    f"{self.topology.name} has no origin, and this strategy needs one; "
                    "give a node `role: origin`"
                )
            self._nearest_origins[site] = min(self._origins, key=self.rank(site).__getitem__)
        return self._nearest_origins[site]

    def home(self, site: int) -> int | None:
        """The nearest cache, if one is nearer than every origin."""
        if site not in self._homes:
            servers = [*self.topology.caches, *self._origins]
            nearest = min(servers, key=self.rank(site).__getitem__)
            self._homes[site] = None if nearest in self._origins else nearest
        return self._homes[site]

    def homes(self, sites: Iterable[int]) -> Ints:
        """`home` of these sites, as an array by node that is -1 where there is none."""
        homes = np.full(len(self.topology.nodes), -1)
        for site in sites:
            if (home := self.home(site)) is not None:
                homes[site] = home
        return homes

    def nearest(self, site: int, key: int, time_s: float) -> int | None:
        """The nearest cache or origin that has an object and can serve it now."""
        if (nearby := self._nearby.get(site)) is None:
            nearby = self._find_nearby(site)
        for node, held, limited in nearby:
            if held is not None and key not in held:
                continue
            if node not in self.dead and (not limited or self.has_room(node, time_s)):
                return node
        for node in sorted(self._origins.union(self.holders(key)), key=self.rank(site).__getitem__):
            if self.has_room(node, time_s) and self.reaches(site, node):
                return node
        return None

    def _find_nearby(self, site: int) -> list[tuple[int, set[int] | None, bool]]:
        """The servers that a site reaches, from the nearest up to an origin, if those are few.

        Asking each of them is then quicker than keeping an index of holders.
        """
        nearby: list[tuple[int, set[int] | None, bool]] = []
        for node in sorted(
            [*self.topology.caches, *self._origins], key=self.rank(site).__getitem__
        ):
            if self.routes.next_hop[site, node] != UNREACHABLE:
                is_origin = node in self._origins
                nearby.append((node, None if is_origin else self.held[node], self._limited[node]))
                if is_origin:
                    break
        self._nearby[site] = nearby if len(nearby) <= _FEW_SERVERS else []
        return self._nearby[site]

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
        new = [key for key in keys if key not in self.held[node]]
        holders = self._index_holders()
        self.held[node].update(new)
        for key in new:
            holders.setdefault(key, set()).add(node)
        return new

    def set_routes(self, routes: Routes) -> None:
        self.routes = routes
        self._nearest_table = None
        self._ranks: dict[int, list[int]] = {}
        self._reachable: dict[int, list[bool]] = {}
        self._nearby: dict[int, list[tuple[int, set[int] | None, bool]]] = {}
        self._homes: dict[int, int | None] = {}
        self._nearest_origins: dict[int, int] = {}

    def record(self, node: int, key: int, present: bool) -> bool:
        """Note that an object has come or gone. False if that was known."""
        is_news = (key in self.held[node]) != bool(present)
        self.recorders[node](key, bool(present))
        return is_news

    def _recorder(self, node: int) -> Callable[[int, bool], None]:
        held, pinned = self.held[node], self.pinned[node]

        def record(key: int, present: bool) -> None:
            holders = self._holders
            if present:
                held.add(key)
                if holders is not None:
                    holders.setdefault(key, set()).add(node)
            elif holders is None:
                held.discard(key)  # Nothing is pinned either, as `pin` makes the index.
            elif key in held:
                held.remove(key)
                if key in pinned:
                    pinned.remove(key)
                    self._pinned_table = self._nearest_table = None
                holders[key].remove(node)
                if not holders[key]:
                    del holders[key]

        return record

    def open_session(self, node: int, until_s: float | None) -> None:
        self.served[node] += 1
        if until_s is not None:
            heappush(self._session_ends[node], until_s)

    def end_sessions(self, node: int) -> None:
        self._session_ends[node].clear()
