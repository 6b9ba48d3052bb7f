"""One slot of the paper's problem (U) as arrays, and an answer to it.

Hotspots are numbered from 0, and every request belongs to the hotspot nearest to it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints


class Replicas(NamedTuple):
    hotspot: Ints
    video: Ints

    def take(self, rows: Ints | Bools) -> "Replicas":
        return Replicas(self.hotspot[rows], self.video[rows])

    def followed_by(self, others: "Replicas") -> "Replicas":
        return Replicas(*map(np.concatenate, zip(self, others, strict=True)))


class HotspotAssignment(NamedTuple):
    """How many requests of each demand entry each hotspot serves. The origin serves the rest."""

    entry: Ints
    server: Ints
    amount: Floats

    def take(self, rows: Ints | Bools) -> "HotspotAssignment":
        return HotspotAssignment(self.entry[rows], self.server[rows], self.amount[rows])

    def followed_by(self, *others: "HotspotAssignment") -> "HotspotAssignment":
        columns: list[Any] = [np.concatenate(parts) for parts in zip(self, *others, strict=True)]
        return HotspotAssignment(*columns)


NO_REPLICAS = Replicas(np.empty(0, int), np.empty(0, int))
NO_ASSIGNMENT = HotspotAssignment(np.empty(0, int), np.empty(0, int), np.empty(0))


class HotspotSolution(NamedTuple):
    replicas: Replicas
    assignment: HotspotAssignment


@dataclass(frozen=True, eq=False)
class HotspotProblem:
    """`hotspot`, `video` and `count` are the demand entries (λ), sorted by hotspot, then video."""

    hotspot: Ints
    video: Ints
    count: Floats
    service: Floats
    """The requests that each hotspot can serve (s). It may be infinite."""
    storage: Floats
    """What each hotspot holds (c): bytes where `in_bytes`, else videos. It may be infinite."""
    in_bytes: Bools
    size_bytes: Ints
    distance_km: Floats
    origin_km: Floats
    held: Replicas = NO_REPLICAS
    """The replicas left from the slot before, which cost nothing to keep."""

    @property
    def hotspots(self) -> int:
        return len(self.service)

    @cached_property
    def load(self) -> Floats:
        return np.bincount(self.hotspot, self.count, self.hotspots).astype(float)

    @cached_property
    def first_entry(self) -> Ints:
        """Where each hotspot's entries start, and where the last one's end."""
        return np.searchsorted(self.hotspot, np.arange(self.hotspots + 1))

    def weight(self, hotspot: Ints, video: Ints) -> Ints:
        """What a replica takes of its hotspot's storage."""
        return np.where(self.in_bytes[hotspot], self.size_bytes[video], 1)

    def codes(self, replicas: Replicas) -> Ints:
        """A number for each (hotspot, video), in that order."""
        codes: Ints = replicas.hotspot.astype(np.int64) * len(self.size_bytes) + replicas.video
        return codes

    def decode(self, codes: Ints) -> Replicas:
        return Replicas(*np.divmod(codes, len(self.size_bytes)))

    def among(self, these: Replicas, those: Replicas) -> Bools:
        return np.isin(self.codes(these), self.codes(those))

    def needed_by(self, assignment: HotspotAssignment) -> Replicas:
        """The replica behind each row of an assignment."""
        return Replicas(assignment.server, self.video[assignment.entry])

    def objective_km(self, solution: HotspotSolution, replica_km: float) -> float:
        """U with a weight of 1 on distance (equation 12) and `replica_km` on each new replica."""
        entry, server, amount = solution.assignment
        asker = self.hotspot[entry]
        saved_km = amount @ (self.origin_km[asker] - self.distance_km[asker, server])
        pushes = np.count_nonzero(~self.among(solution.replicas, self.held))
        return float(self.load @ self.origin_km - saved_km + replica_km * pushes)


def fill(problem: HotspotProblem, wanted: Replicas, budget: float = np.inf) -> Replicas:
    """Take replicas in order, passing over repeats, those that no longer fit, and new ones
    beyond the budget."""
    wanted = wanted.take(np.sort(np.unique(problem.codes(wanted), return_index=True)[1]))
    is_new = ~problem.among(wanted, problem.held)
    columns = (wanted.hotspot.tolist(), problem.weight(*wanted).tolist(), is_new.tolist())
    room, taken = problem.storage.tolist(), np.zeros(len(is_new), bool)
    for row, (hotspot, weight, new) in enumerate(zip(*columns, strict=True)):
        if weight <= room[hotspot] and new <= budget:
            room[hotspot] -= weight
            budget -= new
            taken[row] = True
    return wanted.take(taken)


def total_before(amount: Floats | Ints, group: Ints) -> Floats:
    """For each row, the sum of the earlier rows in its group. Rows are sorted by group."""
    before = np.cumsum(amount, dtype=float) - amount
    within: Floats = before - before[np.searchsorted(group, group)]
    return within


def ration(amount: Floats, server: Ints, capacity: Floats) -> Floats:
    """What each row gets, when a server's capacity goes to its rows in order."""
    order = np.argsort(server, kind="stable")
    granted = np.empty(len(amount))
    left = capacity[server[order]] - total_before(amount[order], server[order])
    granted[order] = np.clip(left, 0, amount[order])
    return granted


def serve_at_home(
    problem: HotspotProblem, replicas: Replicas, redirected: HotspotAssignment = NO_ASSIGNMENT
) -> HotspotSolution:
    """Complete an assignment: each hotspot serves what it can of the requests that stay."""
    staying = problem.count - np.bincount(redirected.entry, redirected.amount, len(problem.count))
    spare = problem.service - np.bincount(redirected.server, redirected.amount, problem.hotspots)
    entry = np.flatnonzero(problem.among(Replicas(problem.hotspot, problem.video), replicas))
    home = problem.hotspot[entry]
    local = HotspotAssignment(entry, home, ration(staying[entry], home, spare))
    return HotspotSolution(replicas, redirected.followed_by(local.take(local.amount > 0)))
