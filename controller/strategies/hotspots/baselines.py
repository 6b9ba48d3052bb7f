"""The paper's Nearest and Random schemes."""

from functools import cached_property

import numpy as np

from controller.strategies.hotspots.base import HotspotStrategy, Km
from controller.strategies.hotspots.problem import (
    HotspotProblem,
    HotspotSolution,
    Replicas,
    fill,
    serve_at_home,
)
from controller.strategy import STRATEGIES, Context
from nodes.protocol import Chain
from traces.model import Request


@STRATEGIES.register("nearest")
class Nearest(HotspotStrategy):
    """Each hotspot holds its own users' favourites and serves only them, up to its limit."""

    def solve(self, problem: HotspotProblem) -> HotspotSolution:
        ranked = np.argsort(-problem.count, kind="stable")
        wanted = Replicas(problem.hotspot, problem.video).take(ranked)
        return serve_at_home(problem, fill(problem, wanted))


@STRATEGIES.register("local-random")
class LocalRandom(HotspotStrategy):
    """Hotspots hold their neighbourhood's favourites; a request goes to a random one nearby.

    Without `avoid_full` the draw is blind to load, and a full hotspot's requests go to the origin.
    """

    def __init__(self, context: Context, *, radius_km: Km = 1.5, avoid_full: bool = True) -> None:
        super().__init__(context)
        self._near = self.distance_km <= radius_km
        self._avoid_full = avoid_full
        self.warn_if_apart("radius_km", radius_km)

    def solve(self, problem: HotspotProblem) -> HotspotSolution:
        """The placement, with one assignment that it allows. Requests are dealt as they come."""
        from scipy.sparse import csr_array

        shape = (problem.hotspots, len(problem.size_bytes))
        demand = csr_array((problem.count, problem.video, problem.first_entry), shape=shape)
        nearby = (csr_array(self._near) @ demand).tocoo()
        ranked = np.lexsort((nearby.col, -nearby.data))
        return serve_at_home(problem, fill(problem, Replicas(nearby.row, nearby.col).take(ranked)))

    def route(self, request: Request) -> Chain:
        neighbours = self._neighbours[self.home[request.site]]
        holders = sorted(neighbours.intersection(self.directory.holders(request.object)))
        while holders:
            node: int = holders.pop(int(self.context.rng.random() * len(holders)))
            if self.directory.can_serve(node, request):
                return self.straight_to[node]
            if not self._avoid_full:
                break
        return self.straight_to[self.directory.origin(request.site)]

    @cached_property
    def _neighbours(self) -> list[set[int]]:
        return [set(self.nodes[near].tolist()) for near in self._near]
