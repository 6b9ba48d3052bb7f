"""Who serves a known demand within the reservations: the paper's problem P2.

The arguments are the same throughout:

- `demand[content, location]`;
- `held[content, centre]`;
- `reserved[centre]`: the most that the centre may serve. The origin has no limit;
- `latency[server, location]`: the centres, infinite where they cannot serve, and last the origin.
"""

from collections.abc import Callable
from math import floor, log2
from typing import Literal, NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.solvers.flow import transport

_FLOW_QUANTA = 2**32


class RoutingProblem(NamedTuple):
    """The arguments of a solver."""

    demand: Floats
    held: Bools
    reserved: Floats
    latency: Floats


class Routed(NamedTuple):
    """One entry for each part of a location's demand for a content that one server takes."""

    content: Ints
    location: Ints
    server: Ints
    amount: Floats

    def load(self, servers: int) -> Floats:
        return np.bincount(self.server, self.amount, servers).astype(float)

    def total(self, latency: Floats) -> float:
        """Equation 26."""
        return float(self.amount @ latency[self.server, self.location])


Route = Callable[[Floats, Bools, Floats, Floats], Routed]


def pool(demand: Floats, held: Bools) -> tuple[Floats, Bools, Ints]:
    """Merge contents that have the same holders, as routing cannot tell them apart.

    Returns the demand and the holders of each pool, and each content's pool.
    """
    # The column of ones gives a map without centres something to compare.
    bits = np.packbits(np.column_stack([held, np.ones(len(held), bool)]), axis=1)
    keys = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel()
    _, first, pool_of = np.unique(keys, return_index=True, return_inverse=True)
    pooled = np.zeros((len(first), demand.shape[1]))
    np.add.at(pooled, pool_of, demand)
    return pooled, held[first], pool_of


def cheapest_holder(demand: Floats, held: Bools, cost: Floats) -> Routed:
    """Theorem 2: each location takes a content from its cheapest holder, the origin on a tie."""
    server = np.full(demand.shape, len(cost) - 1)
    paying = np.tile(cost[-1], (len(demand), 1))
    for centre, offer in enumerate(cost[:-1]):
        better = held[:, centre, None] & (offer < paying)
        server[better] = centre
        np.copyto(paying, offer, where=better)
    wanted = np.nonzero(demand)
    return Routed(wanted[0], wanted[1], server[wanted], demand[wanted])


def greedy_routing(demand: Floats, held: Bools, reserved: Floats, latency: Floats) -> Routed:
    """Algorithm 2: the nearest (location, centre) pairs first, and the scarcest contents first."""
    waiting, spare = demand.T.astype(float), reserved.astype(float)
    scarcest = np.argsort(held.sum(axis=1), kind="stable")
    stock = [scarcest[column] for column in held[scarcest].T]
    parts = []
    for pair in np.argsort(latency[:-1], axis=None, kind="stable").tolist():
        centre, location = divmod(pair, latency.shape[1])
        if spare[centre] <= 0 or np.isinf(latency[centre, location]):
            continue
        asked = waiting[location, stock[centre]]
        taken = np.clip(spare[centre] - (np.cumsum(asked) - asked), 0, asked)
        contents, taken = stock[centre][taken > 0], taken[taken > 0]
        waiting[location, contents] -= taken
        spare[centre] -= asked.sum()
        parts.append((contents, np.full(len(taken), location), np.full(len(taken), centre), taken))
    at, left = np.nonzero(waiting)
    parts.append((left, at, np.full(len(at), len(reserved)), waiting[at, left]))
    return Routed(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def exact_routing(demand: Floats, held: Bools, reserved: Floats, latency: Floats) -> Routed:
    """The least total latency, as a transportation problem."""
    content, location = np.nonzero(demand)
    asked = demand[content, location]
    if not len(asked):
        return Routed(content, location, content, asked)
    total = float(asked.sum())
    is_whole = total <= _FLOW_QUANTA and not (asked % 1).any() and not (reserved % 1).any()
    scale = 1.0 if is_whole else 2.0 ** floor(log2(_FLOW_QUANTA / total))
    # Demand is rounded up and reservations down, so that scaling back exceeds no reservation.
    supply = np.ceil(asked * scale).astype(np.int64)
    usable = held[content] & (latency[:-1] <= latency[-1]).T[location]
    source, server = np.nonzero(np.column_stack([usable, np.ones(len(asked), bool)]))
    flow = transport(supply, source, server, latency[server, location[source]], reserved * scale)
    source, server, flow = source[flow > 0], server[flow > 0], flow[flow > 0]
    return Routed(content[source], location[source], server, flow * (asked / supply)[source])


def overflow_routing(demand: Floats, held: Bools, reserved: Floats, latency: Floats) -> Routed:
    """The least total latency among the routings that leave the least to the origin."""
    # To take one request off the origin, at most one request moves at each centre.
    penalised = latency.copy()
    penalised[-1] += len(latency) * latency[np.isfinite(latency)].max(initial=1)
    return exact_routing(demand, held, reserved, penalised)


OriginUse = Literal["server", "overflow"]
OPTIMAL_ROUTING: dict[OriginUse, Route] = {"server": exact_routing, "overflow": overflow_routing}
"""Equation 26 makes the origin a server like any other, and the text gives it only overflow."""
