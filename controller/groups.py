"""Cooperation groups, after Li and Simon, "In a Telco-CDN, Pushing Content Makes Sense" (2013).

Under `groups: true`, only a site's own cache, that cache's group and the origins serve the site.
"""

from collections.abc import Callable, Set

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.errors import InputError
from controller.directory import Directory
from controller.experiment import Experiment
from controller.router import Router
from controller.strategy import Strategy
from nodes.protocol import Chain, Hop
from topologies.model import Topology
from topologies.routes import Routes
from traces.model import Request


def cooperation_group(directory: Directory, home: int, warn: Callable[[str], None]) -> list[int]:
    """The other caches that are nearer to a cache than its origin is, by delay, nearest first."""
    # Rounded, so that a cache as far away as the origin stays out however its delays add up.
    delay_s = directory.routes.delay_s[:, home].round(12)
    if not (radius_s := delay_s[directory.origin(home)]):
        warn(
            "cooperation groups measure distance by delay, and some caches have none to the "
            "origin, so they ask no other cache; give links a delay, or do without groups "
            "(`cooperative` does)"
        )
    near = [c for c in directory.topology.caches if c != home and delay_s[c] < radius_s]
    return sorted(near, key=delay_s.__getitem__)


class GroupDirectory(Directory):
    """A directory that offers a site only the copies that its group has."""

    def __init__(self, topology: Topology, warn: Callable[[str], None]) -> None:
        if not topology.origins:
            raise InputError(
                f"groups: a cooperation group reaches as far as the origin, and {topology.name} "
                "has none; give a node `role: origin`, or drop `groups`"
            )
        self._warn = warn
        self._servers: dict[int, dict[int, None]] = {}
        super().__init__(topology)

    def servers(self, site: int) -> Set[int]:
        """The nodes that may serve a site, in the order of `rank`."""
        if site not in self._servers:
            home = self.home(site)
            caches = [] if home is None else [home, *cooperation_group(self, home, self._warn)]
            ranked = sorted([*caches, *self.topology.origins], key=self.rank(site).__getitem__)
            self._servers[site] = dict.fromkeys(ranked)
        return self._servers[site].keys()

    def can_serve(self, node: int, request: Request) -> bool:
        return node in self.servers(request.site) and super().can_serve(node, request)

    def nearest(self, site: int, key: int, time_s: float) -> int | None:
        for node in self.servers(site):
            if self.holds(node, key) and self.has_room(node, time_s) and self.reaches(site, node):
                return node
        return None

    def set_routes(self, routes: Routes) -> None:
        super().set_routes(routes)
        self._servers.clear()


class GroupRouter(Router):
    """Keeps to the groups also those strategies that choose servers without the directory."""

    def __init__(self, experiment: Experiment, strategy: Strategy, label: str) -> None:
        super().__init__(experiment, strategy, label)
        assert isinstance(strategy.directory, GroupDirectory)
        self._groups = strategy.directory
        self.constrained = True

    def _constrain(self, chain: Chain, request: Request) -> Chain:
        groups = self._groups
        if len(chain) == 1 and groups.can_serve(chain[0].node, request):
            return super()._constrain(chain, request)
        servers = groups.servers(request.site)
        chain = tuple(hop for hop in chain if hop.node in servers)
        # The router's own fallback would start from the last hop, whose group is another.
        if not any(groups.can_serve(hop.node, request) for hop in chain):
            server = groups.nearest(request.site, request.object, request.time_s)
            chain = () if server is None else (*chain, Hop(server))
        return super()._constrain(chain, request)


def service_cost(directory: Directory) -> Floats:
    """The cost of delivery as `[server, site]`. It is infinite where groups forbid the pair."""
    cost = directory.routes.cost
    if not isinstance(directory, GroupDirectory):
        return cost
    confined = np.full_like(cost, np.inf)
    for site in range(len(cost)):
        servers = list(directory.servers(site))
        confined[servers, site] = cost[servers, site]
    return confined
