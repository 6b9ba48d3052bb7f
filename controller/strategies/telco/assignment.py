"""Who serves whom under a given placement: the paper's fitness function."""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.solvers.flow import transport
from controller.strategies.telco.problem import PlacementProblem

# Fractional demand flows in this many parts of the mean entry.
_PARTS = 2**16


class Assignment(NamedTuple):
    """`amount` requests of each `entry` go to `server`."""

    entry: Ints
    server: Ints
    amount: Floats
    cost: float
    """The whole objective: assignment cost and service cost."""
    limits_bind: bool


class Assigner:
    """Assigns requests for any number of placements of one problem."""

    def __init__(self, problem: PlacementProblem, toll: Floats | None = None) -> None:
        """A `toll` per cache is added to its service cost when the cheapest server is chosen."""
        self.problem = problem
        caches = problem.caches
        cost = problem.cost if toll is None else problem.cost + np.append(toll, 0)[:, None]
        # The origin wins ties, which leaves the caches' limits to requests that gain from them.
        order = (np.argsort(np.roll(cost, 1, axis=0), axis=0, kind="stable") - 1) % (caches + 1)
        rank = np.argsort(order, axis=0).astype(np.min_scalar_type(caches))
        self._server_at_rank = order.T.ravel()
        self._entries: Ints = np.arange(len(problem.count))
        self._pushes_cost = bool(problem.push_cost.any())
        # For each eight caches, the best rank at each site under each of their 256 subsets.
        self._best_rank = []
        for first in range(0, caches, 8):
            table = rank[-1:]
            for row in rank[:-1][first : first + 8]:
                table = np.concatenate([table, np.minimum(table, row)])
            self._best_rank.append(table)
        self._origin_rank = rank[-1]

    def cheapest(self, held: Bools) -> Ints:
        """The cheapest server of each entry, whatever the limits."""
        return self.cheapest_for(held, self.problem.object, self.problem.site)

    def cheapest_for(self, held: Bools, column: Ints, site: Ints) -> Ints:
        """The same for requests from each `site` for the object in that `column` of `held`."""
        rank = self._origin_rank.take(site)
        for table, subset in zip(self._best_rank, _subsets(held), strict=True):
            rank = np.minimum(rank, table.take(subset.take(column) * table.shape[1] + site))
        server: Ints = self._server_at_rank.take(site * (len(held) + 1) + rank)
        return server

    def assign(self, held: Bools) -> Assignment:
        """The cheapest assignment within the limits. The flow is solved only if one binds."""
        problem = self.problem
        entry, server, amount = self._entries, self.cheapest(held), problem.count
        volume, site = problem.volume, problem.site
        binds = bool((np.bincount(server, amount, problem.caches + 1)[:-1] > problem.limit).any())
        if binds:
            entry, server, amount = _flow(problem, held)
            volume, site = amount * problem.cost_units[problem.object[entry]], site[entry]
        cost = (volume * problem.cost.take(server * problem.cost.shape[1] + site)).sum()
        if self._pushes_cost:
            cost += (problem.push_cost * held).sum()
        return Assignment(entry, server, amount, float(cost), binds)


class Fitness:
    """The cost that `Assigner.assign` gives, found faster for placements that are like `usual`."""

    def __init__(self, assigner: Assigner, usual: Bools) -> None:
        problem = assigner.problem
        self._assigner, self._usual, self._server = assigner, usual, assigner.cheapest(usual)
        self._paid = problem.volume * problem.cost[self._server, problem.site]
        self._load = np.bincount(self._server, problem.count, problem.caches + 1)
        self._pushes_cost = bool(problem.push_cost.any())

    def __call__(self, held: Bools) -> float:
        assigner, problem = self._assigner, self._assigner.problem
        changed = np.flatnonzero((held ^ self._usual).any(axis=0))
        if 2 * len(changed) > problem.objects:
            return assigner.assign(held).cost
        entry, column = problem.entries_of(changed)
        site, count, servers = problem.site[entry], problem.count[entry], problem.caches + 1
        server = assigner.cheapest_for(held.take(changed, axis=1), column, site)
        load = self._load + np.bincount(server, count, servers)
        load -= np.bincount(self._server[entry], count, servers)
        if (load[:-1] * (1 + 1e-9) > problem.limit).any():
            return assigner.assign(held).cost
        # Summing all entries, and not the changes, keeps even the rounding of `assign`.
        before = self._paid[entry]
        self._paid[entry] = problem.volume[entry] * problem.cost[server, site]
        cost = self._paid.sum()
        self._paid[entry] = before
        return float(cost + (problem.push_cost * held).sum() if self._pushes_cost else cost)


def _subsets(held: Bools) -> Ints:
    """Each object's holders as bits, eight caches to a row."""
    subsets = np.zeros((-(-len(held) // 8), held.shape[1]), np.uint8)
    for cache, row in enumerate(held.view(np.uint8)):
        subsets[cache // 8] |= row * np.uint8(1 << cache % 8)
    return subsets.astype(np.int64)


def _flow(problem: PlacementProblem, held: Bools) -> tuple[Ints, Ints, Floats]:
    """A min-cost flow from classes of entries, alike in site, holders and size, to servers."""
    whole = (problem.count == np.rint(problem.count)).all()
    scale = 1 if whole else _PARTS / problem.count.mean()
    demand = np.ceil(problem.count * scale).astype(np.int64)
    kind = np.unique(problem.cost_units, return_inverse=True)[1]
    for subset in _subsets(held):
        kind = np.unique(kind * 256 + subset, return_inverse=True)[1]
    _, example, member_of = np.unique(
        kind[problem.object] * problem.cost.shape[1] + problem.site,
        return_index=True,
        return_inverse=True,
    )
    key, site, classes = problem.object[example], problem.site[example], len(example)
    supply = np.bincount(member_of, demand).astype(np.int64)
    usable = np.vstack([held[:, key] & problem.useful[:, site], np.ones(classes, bool)])
    tail, server = np.nonzero(usable.T)
    cost = problem.cost[server, site[tail]] * problem.cost_units[key[tail]]
    flow = transport(supply, tail, server, cost, problem.limit * scale)

    # Laid end to end in class order, entries and arcs cover the same stretch. Cut it at both.
    order = np.argsort(member_of, kind="stable")
    entry_ends, arc_ends = demand[order].cumsum(), flow[flow > 0].cumsum()
    ends = np.sort(np.append(entry_ends, arc_ends))
    parts = np.diff(ends, prepend=0)
    ends, parts = ends[parts > 0], parts[parts > 0]
    entry = order[np.searchsorted(entry_ends, ends)]
    amount = parts * (problem.count[entry] / demand[entry])
    return entry, server[flow > 0][np.searchsorted(arc_ends, ends)], amount
