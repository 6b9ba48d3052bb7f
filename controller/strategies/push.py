"""Simple strategies that place objects ahead of demand."""

import numpy as np

from controller.demand import Demand
from controller.solvers.greedy import greedy_placement
from controller.strategy import STRATEGIES, Plan, PushStrategy, Slot


@STRATEGIES.register("popular")
class Popular(PushStrategy):
    """Pushes to each cache the objects that the sites nearest to it ask for most."""

    def plan(self, slot: Slot) -> Plan:
        demand = slot.demand
        homes = np.full(len(self.topology.nodes), -1)
        for site in np.unique(demand.site).tolist():
            if (home := self.directory.home(site)) is not None:
                homes[site] = home
        near = homes[demand.site] >= 0
        by_home = Demand.summed(
            homes[demand.site[near]], demand.object[near], demand.count[near], demand.objects
        )
        caches = self.topology.caches
        return Plan({cache: self.context.fill(cache, by_home.top(cache)) for cache in caches})


@STRATEGIES.register("greedy")
class Greedy(PushStrategy):
    """Pushes, one by one, the replica that saves the most cost for the room that it takes."""

    def plan(self, slot: Slot) -> Plan:
        caches, cost = self.topology.caches, self.directory.routes.cost
        storage = [self.topology.nodes[cache].storage for cache in caches]
        placement = greedy_placement(
            slot.demand,
            cache_cost=cost[caches],
            origin_cost=cost[[self.directory.origin(site) for site in range(len(cost))]].diagonal(),
            cost_units=self.context.cost_units,
            size_bytes=self.context.catalogue.size_bytes,
            capacity=np.array([room.amount if room else np.inf for room in storage], float),
            in_bytes=np.array([bool(room and room.in_bytes) for room in storage], bool),
        )
        return Plan(dict(zip(caches, placement, strict=True)))
