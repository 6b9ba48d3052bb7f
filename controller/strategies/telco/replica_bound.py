"""Branch and bound on each object's set of caches, for many objects at once.

Each entry bids for service, at most what the origin charges. At any bids, their sum less the
profit of every replica that would make one is a bound. Where links differ widely in cost, even the
best bids leave a gap, which only branching on single replicas closes.
"""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.strategies.telco.replica_search import Charges, local_optimum

_RISES = 2
_FIRST_STEPS, _LATER_STEPS = 60, 10
_PATIENCE, _MOMENTUM = 8, 0.7
# Work is counted in pairs of an entry and a cache: in one level of the trees, and in all.
_LEVEL_PAIRS, _MOST_PAIRS = 3_000_000, 40_000_000


class Proof(NamedTuple):
    held: Bools
    value: Floats
    """What each object's set in `held` costs."""
    bound: Floats
    """No set costs less."""


class _Branches(NamedTuple):
    """Each is an object of its own, for which the replicas decided on are part of the origin."""

    charges: Charges
    bid: Floats
    owner: Ints
    opened: Bools
    bound: Floats

    def take(self, rows: Ints) -> "_Branches":
        charges, entries = self.charges.take(rows)
        return _Branches(
            charges, self.bid[entries], self.owner[rows], self.opened[rows], self.bound[rows]
        )


def prove(charges: Charges, held: Bools, value: Floats, copies: Ints, slack: float) -> Proof:
    """Improve and bound the sets in `held`, which cost `value`.

    The work stops once the bounds are within `slack` of the costs in all, with each object
    counted `copies` times, or when its allowance is spent.
    """
    proof = Proof(held.copy(), value.copy(), value.copy())
    objects, pairs = len(value), np.bincount(charges.object) * held.shape[1]
    floor = np.minimum(charges.cache.min(axis=1), charges.origin)
    bid = _ascent(charges, floor)
    live = _Branches(charges, bid, np.arange(objects), held & False, np.zeros(objects))
    spent, steps = 0, _FIRST_STEPS
    while len(live.owner):
        paid = np.where(live.opened, charges.opening[live.owner], 0).sum(axis=1)
        target = proof.value[live.owner] - paid
        bid = _ascent(live.charges, _subgradient(live.charges, live.bid, target, steps))
        profit = live.charges.profit(bid)
        bound = paid + np.bincount(live.charges.object, bid) - profit.clip(0).sum(axis=1)
        # A replica is ruled out if what the bids leave unpaid of it would close the gap.
        closed = bound[:, None] - profit.clip(max=0) >= proof.value[live.owner, None]
        is_leaf = closed.all(axis=1)
        bound[is_leaf] = (paid + np.bincount(live.charges.object, live.charges.origin))[is_leaf]
        live = live._replace(bid=bid, bound=np.maximum(bound, live.bound))
        is_paid = profit >= -1e-3 * charges.opening[live.owner]
        _try_sets(live, is_paid & ~closed, paid, proof)
        spent, steps = spent + live.charges.cache.size, _LATER_STEPS

        least = np.minimum(proof.bound, proof.value)
        np.minimum.at(least, live.owner, live.bound)
        doubt = copies * (proof.value - least)
        enough = proof.value - slack / 2 / copies.sum()
        goes_on = (live.bound < enough[live.owner]) & ~is_leaf
        work = 2 * pairs * np.bincount(live.owner, goes_on, objects)
        order = np.argsort(-doubt / (work + 1), kind="stable")
        allowed = min(_LEVEL_PAIRS, _MOST_PAIRS - spent) * (doubt.sum() > slack)
        goes_on &= np.isin(live.owner, order[work[order].cumsum() <= allowed])
        np.minimum.at(proof.bound, live.owner[~goes_on], live.bound[~goes_on])
        rows = np.repeat(np.flatnonzero(goes_on), 2)
        live = _split(live.take(rows), is_paid[rows], closed[rows])
    return proof._replace(bound=np.minimum(proof.bound, proof.value))


def _try_sets(live: _Branches, start: Bools, paid: Floats, proof: Proof) -> None:
    """Search from a set in each object's most hopeful branch, and keep what is better."""
    order = np.argsort(live.bound, kind="stable")
    rows = order[np.unique(live.owner[order], return_index=True)[1]]
    found, value = local_optimum(live.charges.take(rows)[0], start[rows])
    value += paid[rows]
    better = value < proof.value[live.owner[rows]]
    owner = live.owner[rows[better]]
    proof.held[owner], proof.value[owner] = (found | live.opened[rows])[better], value[better]


def _split(live: _Branches, is_paid: Bools, closed: Bools) -> _Branches:
    """Of each two equal branches, one gets the paid replica that saves most, and one never does."""
    key, cost, origin, opening = live.charges
    opening[closed] = np.inf
    saving = live.charges.profit(origin)
    is_paid &= ~closed
    saving[~is_paid & is_paid.any(axis=1, keepdims=True)] = -np.inf
    cache, branch = saving.argmax(axis=1), np.arange(len(opening))
    opening[branch, cache] = np.inf
    live.opened[branch[::2], cache[::2]] = True
    np.minimum(origin, cost[np.arange(len(key)), cache[key]], out=origin, where=key % 2 == 0)
    np.minimum(live.bid, origin, out=live.bid)
    return live


def _subgradient(charges: Charges, bid: Floats, target: Floats, steps: int) -> Floats:
    """The best bids met on the way. Each object's steps are sized by its gap to `target`."""
    key, cost, origin, opening = charges
    objects, caches = opening.shape
    offer = cost + opening[key]
    ceiling = np.minimum(offer.min(axis=1), origin)
    entry, cache = ((cost < ceiling[:, None]) & np.isfinite(offer)).nonzero()
    replicas, replica = np.unique(key[entry] * caches + cache, return_inverse=True)
    price, owner, rent = cost[entry, cache], replicas // caches, opening.take(replicas)
    best: Floats = np.minimum(bid, ceiling)
    bid = best
    bound, step = np.full(objects, -np.inf), np.ones(objects)
    stalled, direction = np.zeros(objects, int), np.zeros(len(key))
    for _ in range(steps):
        margin = (bid.take(entry) - price).clip(0)
        profit = (np.bincount(replica, margin, len(rent)) - rent).clip(0)
        now = np.bincount(key, bid) - np.bincount(owner, profit, objects)
        better = now > bound
        bound, best = np.maximum(bound, now), np.where(better[key], bid, best)
        stalled = np.where(better, 0, stalled + 1)
        step[stalled % _PATIENCE == _PATIENCE - 1] /= 2
        takers = np.bincount(entry[(margin > 0) & (profit > 0).take(replica)], None, len(key))
        direction = _MOMENTUM * direction + (1 - _MOMENTUM) * (1 - takers)
        direction[(direction > 0) & (bid >= ceiling)] = 0
        length = step * (target - now).clip(0) / np.bincount(key, direction**2).clip(0.1)
        bid = (bid + length[key] * direction).clip(0, ceiling)
    return best


def _ascent(charges: Charges, bid: Floats) -> Floats:
    """Raise bids together, each until it meets the origin's charge or a replica is paid for."""
    key = charges.object
    for _ in range(_RISES):
        unpaid = (-charges.profit(bid)).clip(0)
        gap = (charges.cache - bid[:, None]).clip(0)
        room = np.minimum((gap + unpaid[key]).min(axis=1), charges.origin - bid)
        # Entries share what is unpaid of a replica by how much of it each could pay alone.
        could = (room[:, None] - gap).clip(0)
        share = (unpaid / charges.by_object(could).clip(1e-100)).clip(max=1)
        rise = np.where(could > 0, gap + could * share[key], np.inf).min(axis=1)
        bid = bid + np.minimum(rise, room)
    return bid
