"""A bound from pricing storage and limits, which splits the problem by object.

At any prices, each object's best set of caches is found by enumeration, and their costs, less the
price of all that the caches offer, are a lower bound. Cutting planes within a trust region find
the best prices. The restricted master problem behind them mixes the placements seen so far into
one that fits, but for the rounding of a few objects.
"""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from cdnbase.progress import Progress, no_progress
from controller.solvers.facility import MAX_ENUMERATED, best_replicas
from controller.strategies.telco.assignment import Assigner
from controller.strategies.telco.master import Columns, Mix, cheapest_mix
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.relaxation import ROUNDING, Relaxation

_GROUPS = 96
_MOST_ROUNDS = 150
_MOST_SETS_BY_SITES, _MOST_OBJECTS_BY_SITES = 2**21, 2**25
# Prices are first found for every sixth object, where a round takes a sixth of the time.
_SAMPLE_STEP, _SAMPLED_ABOVE = 6, 1500


def splits_by_object(problem: PlacementProblem) -> bool:
    """Whether the sets of caches can be enumerated, in fair time and memory."""
    units, sites = problem.cost_units, problem.cost.shape[1]
    if problem.caches > MAX_ENUMERATED or sites << problem.caches > _MOST_SETS_BY_SITES:
        return False
    if sites * problem.objects > _MOST_OBJECTS_BY_SITES:
        return False
    # A toll is per request, so it can join the service cost only if all objects pay that alike.
    pay_alike = units.min() == units.max() > 0
    return bool(pay_alike or np.isinf(problem.limit).all())


def relax_by_object(problem: PlacementProblem, tolerance: float, progress: Progress) -> Relaxation:
    """The bound is within about `tolerance` of the best that prices can give."""
    market = _Market(problem)
    search = _search(market, tolerance, progress)
    held = _rounded(market, search)
    return Relaxation(max(search.best.bound, 0), held, search.best.prices[problem.caches :])


class _Response(NamedTuple):
    """What the objects choose at some prices, and what that costs each, prices included."""

    prices: Floats
    held: Bools
    value: Floats
    bound: float


class _Search(NamedTuple):
    best: _Response
    radius: float
    responses: list[_Response]
    mix: Mix
    """Its shares are by response, and then by group."""


class _Market:
    """The resources are each cache's storage, in objects of mean weight, and then its requests."""

    def __init__(self, problem: PlacementProblem) -> None:
        self.problem = problem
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
        self.group = np.argsort(self.order) * min(_GROUPS, problem.objects) // problem.objects

    def respond(self, prices: Floats) -> _Response:
        problem, rent = self.problem, prices[: self.problem.caches, None]
        never = (self._volume * problem.cost[-1]).sum(axis=1) * 2 + 1
        opening = np.where(self._fits, problem.push_cost + rent * self._weight, never)
        chosen, value = best_replicas(
            self._volume[self._examples],
            problem.cost[:-1] + self._toll(prices)[:, None],
            problem.cost[-1],
            opening.T[self._examples],
        )
        held, value = np.ascontiguousarray(chosen[self.kind].T), value[self.kind]
        bound = value.sum() * (1 - ROUNDING) - prices[prices > 0] @ self.offered[prices > 0]
        return _Response(prices, held, value, float(bound))

    def columns(self, response: _Response, group: Ints) -> Columns:
        """Each group's cost and use of resources in a response."""
        problem, caches, groups = self.problem, self.problem.caches, int(group.max()) + 1
        use = np.zeros((groups, 2 * caches))
        for cache, weight in enumerate(self._weight * response.held):
            use[:, cache] = np.bincount(group, weight, groups)
        if np.isfinite(self.offered[caches:]).any():
            server = Assigner(problem, self._toll(response.prices)).cheapest(response.held)
            cell = group[problem.object] * (caches + 1) + server
            load = np.bincount(cell, problem.count, groups * (caches + 1))
            use[:, caches:] = load.reshape(groups, -1)[:, :-1]
        cost = np.bincount(group, response.value) - use @ response.prices
        return Columns(np.arange(groups), cost, use)

    def _toll(self, prices: Floats) -> Floats:
        toll = prices[self.problem.caches :]
        return toll / self.problem.cost_units[0] if toll.any() else toll


def _search(market: _Market, tolerance: float, progress: Progress = no_progress) -> _Search:
    problem = market.problem
    start: Floats = np.zeros(2 * problem.caches)
    radius = float((problem.volume * problem.cost[-1, problem.site]).mean()) / 100 or 1.0
    if problem.objects > _SAMPLED_ABOVE:
        sample = problem.sample(market.order[_SAMPLE_STEP // 2 :: _SAMPLE_STEP])
        start = _search(_Market(sample), 4 * tolerance).best.prices * np.isfinite(market.offered)
        radius = float(start.max()) / 30 or radius / 100
    responses = [best := market.respond(start)]
    columns = [market.columns(best, market.group)]
    while True:
        progress("pricing storage", len(responses), _MOST_ROUNDS)
        mix = cheapest_mix(columns, market.offered, best.prices, radius)
        hope = mix.cost - best.bound
        settled = hope <= tolerance * abs(best.bound) + 1e-6 * radius
        if (settled and not mix.trades) or len(responses) == _MOST_ROUNDS:
            progress("pricing storage", _MOST_ROUNDS, _MOST_ROUNDS)
            return _Search(best, radius, responses, mix)
        responses.append(latest := market.respond(mix.prices))
        columns.append(market.columns(latest, market.group))
        gain = latest.bound - best.bound
        if gain > 0:
            best = latest
        if mix.trades and (settled or gain > 0.6 * hope):
            radius *= 2
        elif gain < 0:
            radius /= 2


def _rounded(market: _Market, search: _Search) -> Bools:
    """One response for each object, in about the proportions of the mix.

    The groups that the mix splits are taken apart into kinds of object, and mixed again. That
    leaves at most one split kind for each resource.
    """
    taken = search.mix.shares.reshape(len(search.responses), -1) > 1e-9
    is_split = (taken.sum(axis=0) > 1)[market.group]
    _, example, part = np.unique(
        market.group + _GROUPS * market.kind * is_split, return_index=True, return_inverse=True
    )
    used = np.flatnonzero(taken.any(axis=1))
    allowed = taken[used][:, market.group[example]]
    columns = [
        Columns._make(field[wanted] for field in market.columns(search.responses[number], part))
        for number, wanted in zip(used, allowed, strict=True)
    ]
    shares = np.zeros(allowed.shape)
    shares[allowed] = cheapest_mix(
        columns, market.offered, search.best.prices, search.radius
    ).shares
    order, size = np.argsort(part, kind="stable"), np.bincount(part)
    place_in_part = (np.argsort(order) - (size.cumsum() - size)[part] + 0.5) / size[part]
    dealt = (shares.cumsum(axis=0)[:-1, part] <= place_in_part).sum(axis=0)
    held = np.zeros_like(search.best.held)
    for position, number in enumerate(used):
        held[:, dealt == position] = search.responses[number].held[:, dealt == position]
    return held
