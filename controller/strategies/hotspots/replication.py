"""Procedure 1: which videos make up the flows between hotspots, and where replicas go."""

from heapq import heapify, heappop, heapreplace

import numpy as np

from cdnbase.arrays import Floats
from controller.strategies.hotspots.balancing import Flows
from controller.strategies.hotspots.problem import (
    NO_ASSIGNMENT,
    NO_REPLICAS,
    HotspotAssignment,
    HotspotProblem,
    HotspotSolution,
    Replicas,
    fill,
    serve_at_home,
)

_NOTHING = 1e-9


def aggregate(problem: HotspotProblem, flows: Flows, budget: float) -> HotspotSolution:
    """Fill the flows with the videos that move the most requests for one replica, then the caches.

    An efficiency never grows, so only the receiver at the top of the heap needs a fresh look.
    """
    left, allowance = problem.count.copy(), budget
    receivers = [_Receiver(problem, flows, at) for at in np.unique(flows.receiver).tolist()]
    heap = [(-receiver.best(left, True)[0], number) for number, receiver in enumerate(receivers)]
    heapify(heap)
    rows: list[tuple[int, int, float]] = []
    while heap:
        promised, number = heap[0]
        receiver = receivers[number]
        efficiency, column = receiver.best(left, allowance >= 1)
        if efficiency < _NOTHING:
            heappop(heap)
        elif efficiency < -promised:
            heapreplace(heap, (-efficiency, number))
        else:
            allowance -= int(receiver.is_new[column])
            rows += receiver.accept(column, left)
    entry, server, amount = np.array(rows, float).reshape(-1, 3).T
    redirected = HotspotAssignment(entry.astype(int), server.astype(int), amount)
    return _replicate(problem, redirected, problem.needed_by(redirected), budget)


def scatter(
    problem: HotspotProblem, flows: Flows, budget: float, rng: np.random.Generator
) -> HotspotSolution:
    """Balancing without aggregation: each flow is an even sample of its sender's requests."""
    left = problem.count.copy()
    parts = []
    for sender, receiver, amount in zip(*(column.tolist() for column in flows), strict=True):
        entry = np.arange(*problem.first_entry[sender : sender + 2])
        so_far = left[entry].cumsum()
        marks = np.floor(so_far * amount / max(so_far[-1], amount) + rng.random())
        moved = np.minimum(np.diff(marks, prepend=0), left[entry])
        left[entry] -= moved
        parts.append(HotspotAssignment(entry, np.full(len(entry), receiver), moved).take(moved > 0))
    return _replicate(problem, NO_ASSIGNMENT.followed_by(*parts), NO_REPLICAS, budget)


def _replicate(
    problem: HotspotProblem, redirected: HotspotAssignment, first: Replicas, budget: float
) -> HotspotSolution:
    """Lines 14 to 19: after `first`, replicas in order of the requests that end up with them."""
    staying = problem.count - np.bincount(redirected.entry, redirected.amount, len(problem.count))
    needed = problem.needed_by(redirected)
    asked = Replicas(problem.hotspot, problem.video).followed_by(needed)
    codes, pair = np.unique(problem.codes(asked), return_inverse=True)
    volume = np.bincount(pair, np.concatenate([staying, redirected.amount]), len(codes))
    ranked = np.argsort(-volume, kind="stable")[: np.count_nonzero(volume > _NOTHING)]
    replicas = fill(problem, first.followed_by(problem.decode(codes[ranked])), budget)
    return serve_at_home(problem, replicas, redirected.take(problem.among(needed, replicas)))


class _Receiver:
    """The flows into one hotspot. Its arrays have a row for each entry of each of its senders."""

    def __init__(self, problem: HotspotProblem, flows: Flows, hotspot: int) -> None:
        inward = slice(*np.searchsorted(flows.receiver, [hotspot, hotspot + 1]))
        first = problem.first_entry
        spans = [np.arange(first[sender], first[sender + 1]) for sender in flows.sender[inward]]
        self._hotspot = hotspot
        self._flow = flows.amount[inward].astype(float)
        self._room = problem.storage[hotspot]
        self._entry = np.concatenate(spans)
        self._edge = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
        videos, column = np.unique(problem.video[self._entry], return_inverse=True)
        # Of two videos that move as much, take one that the receiver's own users ask for.
        own = problem.video[first[hotspot] : first[hotspot + 1]]
        order = np.argsort(~np.isin(videos, own), kind="stable")
        self._column = np.argsort(order)[column]
        self._weight = problem.weight(np.array(hotspot), videos[order])
        held = problem.held.video[problem.held.hotspot == hotspot]
        self.is_new = ~np.isin(videos[order], held)

    def best(self, left: Floats, may_push: bool) -> tuple[float, int]:
        """The largest placement efficiency (e_u) among the videos that fit, and whose it is."""
        efficiency = np.bincount(
            self._column, np.minimum(self._flow[self._edge], left[self._entry])
        )
        efficiency *= self._weight <= self._room
        if not may_push:
            efficiency *= ~self.is_new
        column = int(efficiency.argmax())
        return float(efficiency[column]), column

    def accept(self, column: int, left: Floats) -> list[tuple[int, int, float]]:
        """Redirect a video from every sender. Returns (entry, server, amount) for each."""
        self._room -= self._weight[column]
        moved = []
        for row in np.flatnonzero(self._column == column).tolist():
            entry, edge = self._entry[row], self._edge[row]
            if (amount := min(self._flow[edge], left[entry])) > 0:
                self._flow[edge] -= amount
                left[entry] -= amount
                moved.append((entry, self._hotspot, amount))
        return moved
