"""The `optimal` strategy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from cdnbase.arrays import Ints
from cdnbase.errors import InputError
from controller.strategies.telco.instance import Instance
from controller.strategies.telco.solver import Solution, relax, solve
from controller.strategy import STRATEGIES, Context, Plan, PushStrategy, Slot
from topologies.fields import Cost, Share


@STRATEGIES.register("optimal")
class Optimal(PushStrategy):
    """Pushes the cheapest placement for the forecast, and proves how near the optimum it is.

    `push_weight` is how much the cost of pushing counts beside that of delivery. With `fill`,
    room that the forecast has no use for goes to objects that were popular in the past.
    """

    def __init__(
        self,
        context: Context,
        *,
        gap: Annotated[Share, Field(gt=0)] = 0.005,
        push_weight: Cost = 0.0,
        fill: bool = False,
    ) -> None:
        super().__init__(context)
        if fill and push_weight:
            raise InputError(
                "optimal: `fill` pushes objects whatever that costs, and `push_weight` asks for "
                "the opposite; drop one of them"
            )
        self._gap, self._push_weight, self._fill = gap, push_weight, fill
        self._cost = self._bound = 0.0

    def plan(self, slot: Slot) -> Plan:
        instance = Instance(self.context, slot, self._push_weight)
        solution = solve(instance.problem, self._gap, self.context.progress)
        if solution.gap > self._gap:
            self.context.warn(
                f"optimal could not prove a plan within {100 * self._gap:g}% of the optimum; "
                "the figure `gap` says what it proved"
            )
        self._cost += solution.cost
        self._bound += solution.bound
        self.shares = instance.shares(solution.held)
        return Plan(
            self._with_spare_room_used(instance.placement(solution.held), slot),
            lower_bound=self._delivery_bound(instance, solution),
            figures=_figures(solution.cost, solution.bound),
        )

    def figures(self) -> Mapping[str, float]:
        return _figures(self._cost, self._bound)

    def _delivery_bound(self, instance: Instance, solution: Solution) -> float | None:
        """A bound on delivery alone, under only those limits that hold request by request.

        The limit made from `sessions` is an estimate, which a run beats when its peaks are mild.
        """
        origins = [self.topology.nodes[origin] for origin in self.topology.origins]
        if any(origin.service is not None for origin in origins):
            # A request that a full origin refuses costs nothing.
            return None
        problem = instance.problem
        if not problem.push_cost.any() and (problem.limit == instance.service).all():
            return solution.bound
        if not problem.push_cost.any() and np.isinf(instance.service).all():
            return solution.bound_without_limits
        if not problem.objects:
            return 0.0
        delivery = replace(problem, push_cost=problem.push_cost * 0, limit=instance.service)
        return relax(delivery, self._gap, self.context.progress).bound

    def _with_spare_room_used(self, placement: dict[int, Ints], slot: Slot) -> dict[int, Ints]:
        """What is at a cache already stays while there is room, which saves pushing it again."""
        objects = len(self.context.catalogue)
        views = np.bincount(slot.past.object, minlength=objects) + slot.demand.per_object()
        copies = np.zeros(objects)
        for keys in placement.values():
            copies[keys] += 1
        for cache, keys in placement.items():
            is_pinned = np.isin(np.arange(objects), list(self.directory.pinned[cache]))
            is_spare = is_pinned | (self._fill & (views > 0))
            is_spare[keys] = False
            spare = np.flatnonzero(is_spare)
            order = np.lexsort((-views[spare] / (copies[spare] + 1e-9), ~is_pinned[spare]))
            placement[cache] = self.context.fill(cache, np.append(keys, spare[order]))
            copies[placement[cache][len(keys) :]] += 1
        return placement


def _figures(cost: float, bound: float) -> dict[str, float]:
    gap = max(1 - bound / cost, 0) if cost else 0
    return {"objective": cost, "objective_bound": bound, "gap": gap}
