"""A bound from pricing storage and limits, which splits the problem by object.

At any prices, the costs of each object's best set of caches, less the price of all that the caches
offer, are a lower bound. Cutting planes within a trust region find the best prices. The restricted
master problem behind them mixes the placements seen so far into one that fits, but for the
rounding of a few objects.
"""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats
from cdnbase.progress import Progress, no_progress
from controller.strategies.telco.master import Columns, Mix, cheapest_mix
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.relaxation import Relaxation
from controller.strategies.telco.subproblems import (
    GROUPS,
    PriceResponse,
    Subproblems,
    can_enumerate,
)

_MOST_ROUNDS, _MOST_PROOFS = 150, 3
_MOST_OBJECTS_BY_SITES = 2**25
# Without enumeration, several tables have a number for each pair of an entry and a cache.
_MOST_PAIRS, _MOST_CACHES = 15_000_000, 200
# Each cache adds a price, and the last digits of many prices take most of the time.
_MANY_CACHES, _LOOSE_TOLERANCE = 50, 0.005
# Prices are first found for every sixth object, where a round takes a sixth of the time.
_SAMPLE_STEP, _SAMPLED_ABOVE = 6, 1500


def splits_by_object(problem: PlacementProblem) -> bool:
    """Whether this method ends in fair time and memory."""
    if problem.cost.shape[1] * problem.objects > _MOST_OBJECTS_BY_SITES:
        return False
    pairs = len(problem.count) * problem.caches
    return can_enumerate(problem) or (pairs <= _MOST_PAIRS and problem.caches <= _MOST_CACHES)


def relax_by_object(problem: PlacementProblem, tolerance: float, progress: Progress) -> Relaxation:
    """The bound aims to be within about `tolerance` of the best that prices can give."""
    subproblems, bound = Subproblems(problem), 0.0
    if problem.caches > _MANY_CACHES:
        tolerance = max(tolerance, _LOOSE_TOLERANCE)
    search = _search(subproblems, tolerance, progress)
    for _ in range(_MOST_PROOFS):
        found, proven = subproblems.proven(search.best, tolerance)
        bound = max(bound, proven)
        if search.best.bound - found.bound <= tolerance * abs(found.bound):
            break
        # The proof has found better sets than local search did, and they move the prices.
        search = _resume(
            subproblems, [*search.responses, found], search.radius, tolerance, progress
        )
        if search.best.bound - bound <= 2 * tolerance * bound:
            break
    return Relaxation(bound, _rounded(subproblems, search), search.best.prices[problem.caches :])


class _Search(NamedTuple):
    best: PriceResponse
    radius: float
    responses: list[PriceResponse]
    mix: Mix
    """Its shares are by response, and then by group."""


def _search(
    subproblems: Subproblems, tolerance: float, progress: Progress = no_progress
) -> _Search:
    problem = subproblems.problem
    start: Floats = np.zeros(2 * problem.caches)
    radius = float((problem.volume * problem.cost[-1, problem.site]).mean()) / 100 or 1.0
    if problem.objects > _SAMPLED_ABOVE:
        sample = problem.sample(subproblems.order[_SAMPLE_STEP // 2 :: _SAMPLE_STEP])
        start = _search(Subproblems(sample), 4 * tolerance).best.prices * np.isfinite(
            subproblems.offered
        )
        radius = float(start.max()) / 30 or radius / 100
    return _resume(subproblems, [subproblems.respond(start)], radius, tolerance, progress)


def _resume(
    subproblems: Subproblems,
    responses: list[PriceResponse],
    radius: float,
    tolerance: float,
    progress: Progress,
) -> _Search:
    """Go on from the last of the responses."""
    best, columns = (
        responses[-1],
        [subproblems.columns(each, subproblems.group) for each in responses],
    )
    while True:
        progress("pricing storage", min(len(responses), _MOST_ROUNDS), _MOST_ROUNDS)
        mix = cheapest_mix(columns, subproblems.offered, best.prices, radius)
        hope = mix.cost - best.bound
        settled = hope <= tolerance * abs(best.bound) + 1e-6 * radius
        if (settled and not mix.trades) or len(responses) >= _MOST_ROUNDS:
            progress("pricing storage", _MOST_ROUNDS, _MOST_ROUNDS)
            return _Search(best, radius, responses, mix)
        responses.append(latest := subproblems.respond(mix.prices, best))
        columns.append(subproblems.columns(latest, subproblems.group))
        gain = latest.bound - best.bound
        if gain > 0:
            best = latest
        if mix.trades and (settled or gain > 0.6 * hope):
            radius *= 2
        elif gain < 0:
            radius /= 2


def _rounded(subproblems: Subproblems, search: _Search) -> Bools:
    """One response for each object, in about the proportions of the mix.

    The groups that the mix splits are taken apart into kinds of object, and mixed again. That
    leaves at most one split kind for each resource.
    """
    taken = search.mix.shares.reshape(len(search.responses), -1) > 1e-9
    is_split = (taken.sum(axis=0) > 1)[subproblems.group]
    _, example, part = np.unique(
        subproblems.group + GROUPS * subproblems.kind * is_split,
        return_index=True,
        return_inverse=True,
    )
    used = np.flatnonzero(taken.any(axis=1))
    allowed = taken[used][:, subproblems.group[example]]
    columns = [
        Columns._make(
            field[wanted] for field in subproblems.columns(search.responses[number], part)
        )
        for number, wanted in zip(used, allowed, strict=True)
    ]
    shares = np.zeros(allowed.shape)
    shares[allowed] = cheapest_mix(
        columns, subproblems.offered, search.best.prices, search.radius
    ).shares
    order, size = np.argsort(part, kind="stable"), np.bincount(part)
    place_in_part = (np.argsort(order) - (size.cumsum() - size)[part] + 0.5) / size[part]
    dealt = (shares.cumsum(axis=0)[:-1, part] <= place_in_part).sum(axis=0)
    held = np.zeros_like(search.best.held)
    for position, number in enumerate(used):
        held[:, dealt == position] = search.responses[number].held[:, dealt == position]
    return held
