"""Strategies that work on the paper's objective itself: distance plus a price for each replica."""

from typing import Annotated

from pydantic import Field

from cdnbase.errors import InputError
from cdnbase.options import Duration
from controller.strategies.hotspots.ascent import minimise
from controller.strategies.hotspots.assignment import savings_km
from controller.strategies.hotspots.base import HotspotStrategy, Km
from controller.strategies.hotspots.problem import HotspotProblem, HotspotSolution
from controller.strategies.hotspots.relaxation import relax_and_round
from controller.strategy import STRATEGIES, Context


@STRATEGIES.register("joint")
class Joint(HotspotStrategy):
    """Places and redirects for the least sum of access distance and replication cost.

    A replica costs `replica_km`; by default, the mean distance from a hotspot to the origin.
    No request is redirected further than `radius_km`.
    """

    def __init__(
        self, context: Context, *, replica_km: Km | None = None, radius_km: Km | None = None
    ) -> None:
        super().__init__(context)
        if not self.origin_km.any():
            raise InputError(
                f"{self.topology.name}: this strategy weighs distances, but the origin is 0 km "
                "from every cache; give the nodes lat and lon, or the links a delay"
            )
        self._replica_km = float(self.origin_km.mean()) if replica_km is None else replica_km
        self._radius_km = radius_km
        if radius_km is not None:
            self.warn_if_apart("radius_km", radius_km)

    def solve(self, problem: HotspotProblem) -> HotspotSolution:
        solution = minimise(problem, savings_km(problem, self._radius_km), self._replica_km)
        self.plan_figures = {"objective_km": problem.objective_km(solution, self._replica_km)}
        return solution


@STRATEGIES.register("lp-rounding")
class LpRounding(Joint):
    """Rounds the linear relaxation of access distance plus replication cost, which it bounds."""

    def __init__(
        self,
        context: Context,
        *,
        replica_km: Km | None = None,
        radius_km: Km | None = None,
        time_limit: Annotated[Duration, Field(gt=0)] = 600.0,
    ) -> None:
        super().__init__(context, replica_km=replica_km, radius_km=radius_km)
        self._time_limit_s = time_limit

    def solve(self, problem: HotspotProblem) -> HotspotSolution:
        saved_km, replica_km = savings_km(problem, self._radius_km), self._replica_km
        solution, bound_km = relax_and_round(problem, saved_km, replica_km, self._time_limit_s)
        objective_km = problem.objective_km(solution, replica_km)
        self.plan_figures = {"objective_km": objective_km, "objective_bound_km": bound_km}
        return solution
