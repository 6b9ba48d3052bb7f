"""What objects choose when storage and service have prices, each object on its own."""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.solvers.facility import MAX_ENUMERATED, best_replicas
from controller.strategies.telco.assignment import Assigner
from controller.strategies.telco.master import Columns
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.relaxation import ROUNDING
from controller.strategies.telco.replica_bound import prove
from controller.strategies.telco.replica_search import Charges, local_optimum

GROUPS = 96
_MOST_SETS_BY_SITES = 2**21


def can_enumerate(problem: PlacementProblem) -> bool:
    """Whether all sets of caches can be tried, in fair time and memory."""
    units, sites = problem.cost_units, problem.cost.shape[1]
    if problem.caches > MAX_ENUMERATED or sites << problem.caches > _MOST_SETS_BY_SITES:
        return False
    # A toll is per request, so it can join the service cost only if all objects pay that alike.
    pay_alike = units.min() == units.max() > 0
    return bool(pay_alike or np.isinf(problem.limit).all())


class PriceResponse(NamedTuple):
    """What the objects choose at some prices, and what that costs each, prices included."""

    prices: Floats
    held: Bools
    value: Floats
    bound: float
    """A lower bound if every object chose its best set, and otherwise an estimate of one."""


class Subproblems:
    """The resources are each cache's storage, in objects of mean weight, and then its requests."""

    def __init__(self, problem: PlacementProblem) -> None:
        self.problem = problem
        self.is_exact = can_enumerate(problem)
        mean_weight = np.maximum(problem.weight.mean(axis=1), 1)
        self._weight = problem.weight / mean_weight[:, None]
        offered = np.append(problem.capacity / mean_weight, problem.limit)
        most = np.append(self._weight.sum(axis=1), np.full(problem.caches, problem.count.sum()))
        self.offered = np.where(offered < most, offered, np.inf)
        self._fits = problem.weight <= problem.capacity[:, None]
        self._volume = np.zeros((problem.objects, problem.cost.shape[1]))
        self._volume[problem.object, problem.site] = problem.volume
        traits = np.vstack([problem.push_cost, problem.weight, self._volume.T, problem.popularity])
        self.order = np.lexsort(traits)
        # Objects that are alike in every way are neighbours in this order, and are solved once.
        is_new = np.append(True, np.diff(traits[:, self.order]).any(axis=0))
        self._examples = self.order[is_new]
        self.kind = (is_new.cumsum() - 1)[np.argsort(self.order)]
        self.group = np.argsort(self.order) * min(GROUPS, problem.objects) // problem.objects

    def respond(self, prices: Floats, near: PriceResponse | None = None) -> PriceResponse:
        """Where sets are not enumerated, the search starts from `near`, and proves nothing."""
        problem = self.problem
        if self.is_exact:
            toll = self._toll(prices)[:, None]
            volume, opening = self._volume[self._examples], self._opening(prices)
            chosen, value = best_replicas(
                volume, problem.cost[:-1] + toll, problem.cost[-1], opening
            )
        else:
            start = near.held if near else np.zeros(problem.weight.shape, bool)
            chosen, value = local_optimum(self._charges(prices), start.T[self._examples])
        return self._response(prices, chosen, value)

    def proven(self, response: PriceResponse, tolerance: float) -> tuple[PriceResponse, float]:
        """A response to the same prices that is no worse, and a lower bound."""
        if self.is_exact:
            return response, response.bound
        held, value = response.held.T[self._examples], response.value[self._examples]
        charges, slack = self._charges(response.prices), tolerance * abs(response.bound)
        proof = prove(charges, held, value, np.bincount(self.kind), slack)
        bound = self._less_rent(proof.bound[self.kind], response.prices)
        return self._response(response.prices, proof.held, proof.value), bound

    def _response(self, prices: Floats, chosen: Bools, value: Floats) -> PriceResponse:
        held, value = np.ascontiguousarray(chosen[self.kind].T), value[self.kind]
        return PriceResponse(prices, held, value, self._less_rent(value, prices))

    def _less_rent(self, value: Floats, prices: Floats) -> float:
        return float(value.sum() * (1 - ROUNDING) - prices[prices > 0] @ self.offered[prices > 0])

    def _opening(self, prices: Floats) -> Floats:
        """What a replica costs, as `[kind, cache]`."""
        problem, examples = self.problem, self._examples
        rent = prices[: problem.caches] * self._weight.T[examples]
        never = (self._volume[examples] * problem.cost[-1]).sum(axis=1, keepdims=True) * 2 + 1
        cost = problem.push_cost.T[examples] + rent
        opening: Floats = np.where(self._fits.T[examples], cost, never)
        return opening

    def _charges(self, prices: Floats) -> Charges:
        problem = self.problem
        entry, kind = problem.entries_of(self._examples)
        site, volume = problem.site[entry], problem.volume[entry]
        cost = np.ascontiguousarray(problem.cost[:-1].T)[site] * volume[:, None]
        if (toll := prices[problem.caches :]).any():
            cost += problem.count[entry, None] * toll
        return Charges(kind, cost, volume * problem.cost[-1, site], self._opening(prices))

    def columns(self, response: PriceResponse, group: Ints) -> Columns:
        """Each group's cost and use of resources in a response."""
        problem, caches, groups = self.problem, self.problem.caches, int(group.max()) + 1
        use = np.zeros((groups, 2 * caches))
        for cache, weight in enumerate(self._weight * response.held):
            use[:, cache] = np.bincount(group, weight, groups)
        if np.isfinite(self.offered[caches:]).any():
            server = self._servers(response)
            cell = group[problem.object] * (caches + 1) + server
            load = np.bincount(cell, problem.count, groups * (caches + 1))
            use[:, caches:] = load.reshape(groups, -1)[:, :-1]
        cost = np.bincount(group, response.value) - use @ response.prices
        return Columns(np.arange(groups), cost, use)

    def _servers(self, response: PriceResponse) -> Ints:
        """Each entry's cheapest server, tolls included."""
        problem = self.problem
        if self.is_exact:
            return Assigner(problem, self._toll(response.prices)).cheapest(response.held)
        server = np.full(len(problem.count), problem.caches)
        paying = problem.volume * problem.cost[-1, problem.site]
        for cache, toll in enumerate(response.prices[problem.caches :]):
            charge = problem.volume * problem.cost[cache, problem.site] + toll * problem.count
            better = response.held[cache, problem.object] & (charge < paying)
            paying[better], server[better] = charge[better], cache
        return server

    def _toll(self, prices: Floats) -> Floats:
        toll = prices[self.problem.caches :]
        return toll / self.problem.cost_units[0] if toll.any() else toll
