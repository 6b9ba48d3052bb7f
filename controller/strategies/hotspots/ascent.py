"""A greedy solver for problem (U), after the dual ascent of facility location.

Every waiting request raises the distance that it will accept, step by step. It offers each hotspot
what that exceeds the way there, and a replica is made once the offers pay for it. So the replicas
that cost least for each request get the hotspots' service and storage first.
"""

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.strategies.hotspots.assignment import assign, batches
from controller.strategies.hotspots.problem import (
    NO_ASSIGNMENT,
    NO_REPLICAS,
    HotspotAssignment,
    HotspotProblem,
    HotspotSolution,
    ration,
    total_before,
)

_STEPS = 16
_RENTS = np.array([0, 0.5, 1, 2, 4, 8, 16])
_NEAREST_HOLDERS = 6
_NOTHING = 1e-9


def minimise(problem: HotspotProblem, saved_km: Floats, replica_km: float) -> HotspotSolution:
    """The ascent spends scarce storage too freely. So while it fills a cache, and for as long as
    that helps, it runs again with a higher rent on each replica, which it then lowers to 0."""
    best, best_km = HotspotSolution(NO_REPLICAS, NO_ASSIGNMENT), np.inf
    farthest_km = float(problem.origin_km.max())
    for attempt in range(1, len(_RENTS) + 1):
        ascent, rents_km = _Ascent(problem, saved_km, replica_km), farthest_km * _RENTS[:attempt]
        for share in np.geomspace(0.02, 1, _STEPS):
            ascent.settle(share * farthest_km, rents_km[-1])
        for rent_km in rents_km[-2::-1]:
            ascent.settle(farthest_km, rent_km)
        solution = ascent.reassigned()
        objective_km = problem.objective_km(solution, replica_km)
        if objective_km >= best_km:
            break
        best, best_km = solution, objective_km
        if not ascent.filled_a_cache():
            break
    return best


class _Ascent:
    def __init__(self, problem: HotspotProblem, saved_km: Floats, replica_km: float) -> None:
        self._problem, self._saved_km = problem, saved_km.astype(np.float32)
        self._videos, self._row = np.unique(problem.video, return_inverse=True)
        self._by_video = np.argsort(self._row, kind="stable")
        self._replica_km = replica_km
        self._waiting = problem.count.copy()
        self._spare, self._room = problem.service.copy(), problem.storage.copy()
        self._is_open = np.zeros((len(self._videos), problem.hotspots), bool)
        self._is_free = self._is_open.copy()
        held = problem.held.take(np.isin(problem.held.video, self._videos))
        self._is_free[np.searchsorted(self._videos, held.video), held.hotspot] = True
        self._served: list[HotspotAssignment] = []

    def settle(self, accepted_km: float, rent_km: float) -> None:
        """Serve all that can be served for `accepted_km` a request, replicas included."""
        short_km = (self._problem.origin_km - accepted_km).clip(min=0).astype(np.float32)
        offer_km = (self._saved_km - short_km[:, None]).clip(min=0)
        entries = self._by_video
        while len(entries := entries[self._waiting[entries] > _NOTHING]):
            server = self._winners(entries, offer_km, rent_km)
            entries, server = entries[server >= 0], server[server >= 0]
            wants = offer_km[self._problem.hotspot[entries], server] > 0
            self._serve(entries[wants], server[wants])

    def _winners(self, entries: Ints, offer_km: Floats, rent_km: float) -> Ints:
        """For each of `entries`, in order of video, the hotspot that profits most, or -1."""
        from scipy.sparse import csr_array

        problem = self._problem
        rows, first, position = np.unique(
            self._row[entries], return_index=True, return_inverse=True
        )
        waiting = csr_array(
            (
                self._waiting[entries].astype(np.float32),
                problem.hotspot[entries],
                np.append(first, len(entries)),
            ),
            shape=(len(rows), problem.hotspots),
        )
        winner, everywhere = np.full(len(rows), -1), np.arange(problem.hotspots)
        in_reach, spare = np.sign(offer_km), self._spare.astype(np.float32)
        for some in batches(np.arange(len(rows)), problem.hotspots):
            is_open = self._is_open[rows[some]]
            fits = problem.weight(everywhere, self._videos[rows[some], None]) <= self._room
            bidders = waiting[some]
            profit = bidders @ offer_km
            # A hotspot can take up only as many offers as it has service left for.
            profit *= np.minimum(spare / (bidders @ in_reach + _NOTHING), 1)
            profit -= np.float32(self._replica_km) * ~(is_open | self._is_free[rows[some]])
            profit -= np.float32(rent_km) * ~is_open
            profit *= (is_open | fits) & (self._spare > _NOTHING)
            winner[some] = np.where(profit.max(axis=1) > 0, profit.argmax(axis=1), -1)
        chosen: Ints = winner[position]
        return chosen

    def _serve(self, entries: Ints, server: Ints) -> None:
        problem, order = self._problem, np.argsort(server, kind="stable")
        entries, server = entries[order], server[order]
        row = self._row[entries]
        opens = np.diff(server * len(self._videos) + row, prepend=-1) != 0
        weight = opens * ~self._is_open[row, server] * problem.weight(server, self._videos[row])
        fits = total_before(weight, server) + weight <= self._room[server]
        amount = ration(self._waiting[entries] * fits, server, self._spare)
        got = amount > 0
        self._is_open[row[got], server[got]] = True
        self._room -= np.bincount(server, weight * got, problem.hotspots)
        self._spare -= np.bincount(server, amount, problem.hotspots)
        self._waiting[entries] -= amount
        self._served.append(HotspotAssignment(entries, server, amount).take(got))

    def filled_a_cache(self) -> bool:
        everywhere = np.arange(self._problem.hotspots)
        largest = self._problem.weight(everywhere, np.array(self._problem.size_bytes.argmax()))
        return bool((self._room < largest).any())

    def reassigned(self) -> HotspotSolution:
        """The best use of these replicas, over the pairs so far and each entry's nearest ones."""
        problem = self._problem
        served = NO_ASSIGNMENT.followed_by(*self._served)
        pairs = [served.entry * problem.hotspots + served.server]
        nearest = min(_NEAREST_HOLDERS, problem.hotspots)
        for entries in batches(np.arange(len(problem.count)), problem.hotspots):
            saved = self._saved_km[problem.hotspot[entries]] * self._is_open[self._row[entries]]
            for _ in range(nearest):
                server = saved.argmax(axis=1)
                cells = np.arange(len(entries)), server
                pairs.append((entries * problem.hotspots + server)[saved[cells] > 0])
                saved[cells] = 0
        return assign(problem, *np.divmod(np.unique(np.concatenate(pairs)), problem.hotspots))
