"""The two cloud strategies: the paper's heuristics, and the optimum of the same problems."""

from collections.abc import Mapping
from statistics import fmean
from typing import Literal

from cdnbase.arrays import Ints
from cdnbase.errors import InputError
from controller.strategies.cloud.dispatch import Account, Dispatcher
from controller.strategies.cloud.market import Market
from controller.strategies.cloud.replication import Replicate, exact_replicas, greedy_replicas
from controller.strategies.cloud.reservation import reserve
from controller.strategies.cloud.routing import (
    OPTIMAL_ROUTING,
    OriginUse,
    Route,
    Routed,
    greedy_routing,
)
from controller.strategy import STRATEGIES, Context, Plan, PushStrategy, Slot
from nodes.protocol import Chain
from topologies.fields import Cost
from traces.model import Request


class _Cloud(PushStrategy):
    _replicate: Replicate
    _routes_exactly: bool

    def __init__(
        self,
        context: Context,
        *,
        routing: Literal["assigned", "solved", "nearest"] = "assigned",
        latency_price: Cost | None = None,
        origin_use: OriginUse = "server",
    ) -> None:
        super().__init__(context)
        self._routing = routing
        self._optimal_routing = OPTIMAL_ROUTING[origin_use]
        self._latency_price = latency_price
        self._market = Market.of(self.directory.routes)
        self._dispatcher: Dispatcher | None = None
        self._accounts: list[Account] = []
        self._planned: list[Mapping[str, float]] = []
        for node in self.topology.nodes:
            if node.role == "origin" and node.bandwidth_price is None:
                context.warn(f"the origin '{node.name}' has no bandwidth_price, so it is free")
            if node.client_storage:
                context.warn("requests that clients' own caches answer use up reservations too")

    def plan(self, slot: Slot) -> Plan:
        rented = reserve(
            self._market, self.context.catalogue, slot.demand, self._replicate, self._latency_price
        )
        placement = rented.placement()
        self._check_room(placement)
        planned: Routed | None = None
        if self._routing == "solved":
            problem = (rented.demand, rented.held, rented.bandwidth, rented.latency_ms)
            planned = (self._optimal_routing if self._routes_exactly else greedy_routing)(*problem)
        elif self._routing == "assigned":
            planned = rented.assigned
        if self._dispatcher:
            self._accounts.append(self._dispatcher.account())
        self._dispatcher = Dispatcher(rented, planned, self.directory)
        self._planned.append(figures := rented.figures(self._latency_price))
        return Plan(placement, figures=figures, node_figures=rented.bills())

    def route(self, request: Request) -> Chain:
        if not self._dispatcher:
            return super().route(request)
        node = self._dispatcher.send(request)
        if self._dispatcher.overdrawn:
            self.context.warn("centres served beyond their reservations: no origin was in reach")
        return () if node is None else self.straight_to[node]

    def routes_changed(self) -> None:
        self._market = Market.of(self.directory.routes)

    def figures(self) -> Mapping[str, float]:
        """S, B and L as planned, what routing achieved, and what hindsight would have."""
        if not self._dispatcher:
            return {}
        accounts = [*self._accounts, self._dispatcher.account()]
        problems = [account.problem for account in accounts]
        volume = sum(float(problem.demand.sum()) for problem in problems) or 1
        reserved = sum(float(problem.reserved.sum()) for problem in problems) or 1
        used = sum(float(a.routed.load(len(a.problem.latency))[:-1].sum()) for a in accounts)

        def hindsight_ms(solve: Route) -> float:
            return sum(solve(*problem).total(problem.latency) for problem in problems) / volume

        return {
            **{name: fmean(plan[name] for plan in self._planned) for name in "SBL"},
            "bill": sum(account.bill for account in accounts),
            "utilisation": used / reserved,
            "routed_ms": sum(a.routed.total(a.problem.latency) for a in accounts) / volume,
            "hindsight_greedy_ms": hindsight_ms(greedy_routing),
            "hindsight_exact_ms": hindsight_ms(self._optimal_routing),
        }

    def _check_room(self, placement: Mapping[int, Ints]) -> None:
        for cache, keys in placement.items():
            room, weights = self.context.room(cache)
            if weights[keys].sum() > room:
                node = self.topology.nodes[cache]
                raise InputError(
                    f"the cloud strategies rent storage without limit, and want {len(keys):,} "
                    f"objects at '{node.name}', which holds {node.storage}; write "
                    "`storage: unlimited`, or raise its storage_price"
                )


@STRATEGIES.register("cloud-greedy")
class CloudGreedy(_Cloud):
    """Rents storage and bandwidth greedily at the nodes' prices, and routes within what it rented.

    Requests follow the assignment that the reservation was made for (`routing: assigned`), follow
    Algorithm 2 on the forecast (`solved`), or take the nearest holder with room (`nearest`).
    `latency_price` is what a ms of one request is worth; without it, S + B + L is minimised.
    With `origin_use: overflow`, the optimal routing fills the reservations before the origin.
    """

    _replicate = staticmethod(greedy_replicas)
    _routes_exactly = False


@STRATEGIES.register("cloud-exact")
class CloudExact(_Cloud):
    """Like cloud-greedy, but the reservation is optimal, and so is `routing: solved`."""

    _replicate = staticmethod(exact_replicas)
    _routes_exactly = True
