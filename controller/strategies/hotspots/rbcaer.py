"""The paper's own scheme."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cdnbase.errors import InputError
from controller.strategies.hotspots.assignment import used_replicas
from controller.strategies.hotspots.balancing import (
    GuideCost,
    GuideNodes,
    balance,
    movable,
    surplus,
)
from controller.strategies.hotspots.base import HotspotStrategy, Km
from controller.strategies.hotspots.clusters import content_clusters
from controller.strategies.hotspots.problem import HotspotProblem, HotspotSolution
from controller.strategies.hotspots.replication import aggregate, scatter
from controller.strategy import STRATEGIES, Context

_MOST_PASSES = 1000


@STRATEGIES.register("rbcaer")
class Rbcaer(HotspotStrategy):
    """Moves requests from overloaded hotspots to idle ones nearby, pooling them by video.

    `budget` is the most replicas to push in a slot; by default, one for each forecast request.
    `aggregation: no-guides` leaves out the guide nodes, and `none` the pooling by video too.
    """

    def __init__(
        self,
        context: Context,
        *,
        theta_min_km: Km = 0.5,
        theta_max_km: Km = 1.5,
        theta_step_km: Annotated[Km, Field(gt=0)] = 0.5,
        budget: Annotated[int, Field(ge=0)] | None = None,
        aggregation: Literal["full", "no-guides", "none"] = "full",
        guide_cost: GuideCost = "distance",
    ) -> None:
        super().__init__(context)
        steps = (theta_max_km - theta_min_km) / theta_step_km
        if steps < 0:
            raise InputError(
                f"rbcaer: theta_min_km ({theta_min_km:g}) is above theta_max_km "
                f"({theta_max_km:g}); lower it"
            )
        if steps >= _MOST_PASSES:
            raise InputError(
                f"rbcaer: theta_step_km makes over {_MOST_PASSES:,} passes; lengthen the step"
            )
        thetas_km = theta_min_km + theta_step_km * np.arange(int(steps + 1e-9) + 1)
        self._thetas_km: list[float] = thetas_km.clip(max=theta_max_km).tolist()
        self._limit_km = theta_max_km
        self._budget = budget
        self._aggregation = aggregation
        self._guide_cost = guide_cost
        self.warn_if_apart("theta_max_km", theta_max_km)

    def solve(self, problem: HotspotProblem) -> HotspotSolution:
        over, guides = surplus(problem), None
        self.plan_figures = {"movable": movable(over)}
        if self._aggregation == "full" and movable(over):
            guides = GuideNodes(content_clusters(problem), self._guide_cost)
            self.plan_figures["clusters"] = int(guides.cluster.max()) + 1
        flows = balance(over, problem.distance_km, self._thetas_km, self._limit_km, guides)
        budget = np.ceil(problem.load.sum()) if self._budget is None else self._budget
        if self._aggregation == "none":
            solution = scatter(problem, flows, budget, self.context.rng)
        else:
            solution = aggregate(problem, flows, budget)
        served = solution.assignment
        away = served.take(served.server != problem.hotspot[served.entry])
        self.plan_figures["replicas_for_redirects"] = len(used_replicas(problem, away).video)
        return solution
