"""The paper's Nearest and Random schemes."""

from collections import defaultdict
from functools import cached_property
from typing import Literal

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.strategies.hotspots.assignment import used_replicas
from controller.strategies.hotspots.base import HotspotStrategy, Km
from controller.strategies.hotspots.problem import (
    HotspotAssignment,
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
    `replicas: routed` deals the forecast out first, and each hotspot holds the favourites of its
    share. `used` places as usual, deals the forecast out, and pushes only the replicas that served.
    """

    def __init__(
        self,
        context: Context,
        *,
        radius_km: Km = 1.5,
        avoid_full: bool = True,
        replicas: Literal["neighbourhood", "routed", "used"] = "neighbourhood",
    ) -> None:
        super().__init__(context)
        self._near = self.distance_km <= radius_km
        self._avoid_full = avoid_full
        self._replicas = replicas
        self.warn_if_apart("radius_km", radius_km)

    def solve(self, problem: HotspotProblem) -> HotspotSolution:
        """The placement, with one assignment that it allows."""
        from scipy.sparse import coo_array, csr_array

        shape = (problem.hotspots, len(problem.size_bytes))
        if self._replicas == "routed":
            entry, amount = self._single_requests(problem)
            home, (rows, columns) = problem.hotspot[entry], np.nonzero(self._near)
            drawn = self.context.rng.integers(self._near.sum(axis=1)[home])
            server = columns[np.searchsorted(rows, home) + drawn]
            seen = coo_array((amount, (server, problem.video[entry])), shape=shape)
            seen.sum_duplicates()
        else:
            demand = csr_array((problem.count, problem.video, problem.first_entry), shape=shape)
            seen = (csr_array(self._near) @ demand).tocoo()
        ranked = np.lexsort((seen.col, -seen.data))
        replicas = fill(problem, Replicas(seen.row, seen.col).take(ranked))
        if self._replicas == "used":
            dealt = self._deal(problem, replicas)
            return HotspotSolution(used_replicas(problem, dealt), dealt)
        return serve_at_home(problem, replicas)

    def route(self, request: Request) -> Chain:
        if self._replicas == "used":
            return super().route(request)
        neighbours = self._neighbours[self.home[request.site]]
        holders = sorted(neighbours.intersection(self.directory.holders(request.object)))
        while holders:
            node: int = holders.pop(int(self.context.rng.random() * len(holders)))
            if self.directory.can_serve(node, request):
                return self.straight_to[node]
            if not self._avoid_full:
                break
        return self.straight_to[self.directory.origin(request.site)]

    def _single_requests(self, problem: HotspotProblem) -> tuple[Ints, Floats]:
        """The entry of each forecast request in a random order, and how much of one it is."""
        parts = np.ceil(problem.count).astype(np.int64)
        entry = self.context.rng.permutation(np.repeat(np.arange(len(parts)), parts))
        return entry, problem.count[entry] / parts[entry]

    def _deal(self, problem: HotspotProblem, replicas: Replicas) -> HotspotAssignment:
        """What `route` would do with the forecast's requests."""
        holders: list[set[int]] = [set() for _ in problem.size_bytes]
        for hotspot, video in zip(replicas.hotspot.tolist(), replicas.video.tolist(), strict=True):
            holders[video].add(hotspot)
        near = [set(np.flatnonzero(row).tolist()) for row in self._near]
        pairs = zip(problem.hotspot.tolist(), problem.video.tolist(), strict=True)
        choices = [sorted(near[home] & holders[video]) for home, video in pairs]
        entries, amounts = self._single_requests(problem)
        draws, spare = self.context.rng.random(len(entries)), problem.service.tolist()
        dealt: defaultdict[tuple[int, int], float] = defaultdict(float)
        for entry, amount, draw in zip(entries.tolist(), amounts.tolist(), draws, strict=True):
            among = [h for h in choices[entry] if spare[h] >= amount or not self._avoid_full]
            if among and spare[server := among[int(draw * len(among))]] >= amount:
                spare[server] -= amount
                dealt[entry, server] += amount
        keys = np.array(list(dealt), np.int64).reshape(-1, 2)
        return HotspotAssignment(keys[:, 0], keys[:, 1], np.array(list(dealt.values())))

    @cached_property
    def _neighbours(self) -> list[set[int]]:
        return [set(self.nodes[near].tolist()) for near in self._near]
