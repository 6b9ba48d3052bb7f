"""Each object's best set of caches, where there are too many sets to enumerate.

This is uncapacitated facility location, by local search on many objects at once.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Charges(NamedTuple):
    """What entries pay for service and objects for replicas."""

    object: Ints
    """The object of each entry, in rising order."""
    cache: Floats
    """As `[entry, cache]`."""
    origin: Floats
    opening: Floats
    """The cost of a replica, as `[object, cache]`."""

    def take(self, objects: Ints) -> tuple["Charges", Ints]:
        """A copy for these objects, which may repeat, and the entries that it has."""
        lengths = np.bincount(self.object, minlength=len(self.opening))
        key = np.repeat(np.arange(len(objects)), lengths[objects])
        entries = np.arange(len(key)) + (lengths.cumsum()[objects] - lengths[objects].cumsum())[key]
        taken = Charges(key, self.cache[entries], self.origin[entries], self.opening[objects])
        return taken, entries

    def two_cheapest(self, held: Bools) -> tuple[Ints, Floats, Floats]:
        """Each entry's cheapest holder, what the entry pays, and what it would pay without it."""
        work, entries = np.where(held[self.object], self.cache, np.inf), np.arange(len(self.object))
        server = work.argmin(axis=1)
        first = np.minimum(work[entries, server], self.origin)
        work[entries, server] = np.inf
        return server, first, np.minimum(work[entries, work.argmin(axis=1)], self.origin)

    def profit(self, bid: Floats) -> Floats:
        """What each replica makes, if it serves the entries that bid more than its charge."""
        margin = bid[:, None] - self.cache
        return self.by_object(np.maximum(margin, 0, out=margin)) - self.opening

    def by_object(self, table: Floats) -> Floats:
        """The sums of a table's rows over each object's entries."""
        sums: Floats = _adder(self.object, len(self.opening)) @ table
        return sums


def local_optimum(charges: Charges, start: Bools) -> tuple[Bools, Floats]:
    """`held[object, cache]` that no added, dropped or moved replica improves, and its costs."""
    held, value, active = start.copy(), np.zeros(len(start)), np.arange(len(start))
    while len(active):
        sets = held[active]
        value[active], moved = _best_move(charges, sets)
        held[active] = sets
        active, charges = active[moved], charges.take(np.flatnonzero(moved))[0]
    return held, value


def _best_move(charges: Charges, held: Bools) -> tuple[Floats, Bools]:
    """Make each object's best move in `held`. Returns its cost before, and whether it moved."""
    key, cost, opening, objects = charges.object, charges.cache, charges.opening, len(held)
    server, first, second = charges.two_cheapest(held)
    value = np.bincount(key, first, objects) + np.where(held, opening, 0).sum(axis=1)

    adding = np.where(held, -np.inf, charges.profit(first))
    added = adding.argmax(axis=1)
    gain, dropped = adding[np.arange(objects), added], np.full(objects, -1)

    # Moving a replica gains what dropping and adding do, and what its entries then win back.
    owner, at = held.nonzero()
    if len(owner):
        replica = np.maximum(held.cumsum().reshape(held.shape)[key, server] - 1, 0)
        dropping = opening[owner, at] - np.bincount(replica, second - first, len(owner))
        work = np.maximum(cost, first[:, None])
        np.maximum(np.subtract(second[:, None], work, out=work), 0, out=work)
        moving = _adder(replica, len(owner)) @ work + adding[owner]
        target = moving.argmax(axis=1)
        besides = moving[np.arange(len(owner)), target]
        target[besides <= 0] = -1
        total = dropping + np.maximum(besides, 0)
        most = gain.copy()
        np.maximum.at(most, owner, total)
        best = np.flatnonzero(total == most[owner])
        best = best[np.unique(owner[best], return_index=True)[1]]
        gain, added[owner[best]], dropped[owner[best]] = most, target[best], at[best]

    moved = gain > 1e-9 * value
    for cache, state in ((dropped, False), (added, True)):
        rows = np.flatnonzero(moved & (cache >= 0))
        held[rows, cache[rows]] = state
    return value, moved


def _adder(row: Ints, rows: int) -> "csr_array":
    """A matrix that sums the entries of each row."""
    from scipy.sparse import csc_array

    return csc_array((np.ones(len(row)), row, np.arange(len(row) + 1)), (rows, len(row))).tocsr()
