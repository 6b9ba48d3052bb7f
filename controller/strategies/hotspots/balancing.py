"""Algorithm 1: how many requests each overloaded hotspot hands to each one with spare service."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.solvers.flow import min_cost_max_flow
from controller.strategies.hotspots.problem import HotspotProblem

GuideCost = Literal["distance", "capacity"]


class Flows(NamedTuple):
    """Requests to redirect (f), sorted by receiver."""

    sender: Ints
    receiver: Ints
    amount: Ints


class GuideNodes(NamedTuple):
    """What turns the balancing graph (Gd) into the aggregating one (Gc)."""

    cluster: Ints
    cost: GuideCost = "distance"


def surplus(problem: HotspotProblem) -> Ints:
    """Whole requests above each hotspot's service (φ). Spare service is negative."""
    # Nobody can use more spare service than there are requests, and this keeps it finite.
    over = np.maximum(problem.load - problem.service, -problem.load.sum())
    whole: Ints = np.ceil(over.round(6)).astype(np.int64)
    return whole


def movable(over: Ints) -> int:
    """The paper's maxflow: what could move if distance were no bar."""
    return int(min(over[over > 0].sum(), -over[over < 0].sum()))


def balance(
    over: Ints,
    distance_km: Floats,
    thetas_km: Iterable[float],
    limit_km: float,
    guides: GuideNodes | None,
) -> Flows:
    """Solve at each of `thetas_km` in turn, then move what is left within `limit_km` unguided."""
    over, count = over.copy(), len(over)
    passes = [Flows(*np.empty((3, 0), np.int64))]
    for theta_km, guiding in [*((theta, guides) for theta in thetas_km), (limit_km, None)]:
        if not movable(over):
            break
        passes.append(flows := balance_once(over, distance_km, theta_km, guiding))
        np.subtract.at(over, flows.sender, flows.amount)
        np.add.at(over, flows.receiver, flows.amount)
    # A largest flow exhausts one end of each edge, so no later pass uses that edge again.
    sender, receiver, amount = map(np.concatenate, zip(*passes, strict=True))
    order = np.argsort(receiver * count + sender)
    return Flows(sender[order], receiver[order], amount[order])


def edges(over: Ints, distance_km: Floats, theta_km: float) -> tuple[Ints, Ints]:
    """The overloaded and the under-used end of each edge of the balancing graph."""
    senders, receivers = np.flatnonzero(over > 0), np.flatnonzero(over < 0)
    row, column = np.nonzero(distance_km[np.ix_(senders, receivers)] < theta_km)
    return senders[row], receivers[column]


def balance_once(
    over: Ints, distance_km: Floats, theta_km: float, guides: GuideNodes | None
) -> Flows:
    """The cheapest of the largest flows over edges shorter than `theta_km`."""
    sender, receiver = edges(over, distance_km, theta_km)
    if not len(sender):
        return Flows(sender, receiver, np.empty(0, np.int64))
    source, sink = len(over), len(over) + 1
    capacity = np.minimum(over[sender], -over[receiver])
    between = _Arcs(sender, receiver, capacity, distance_km[sender, receiver])
    senders, receivers = np.unique(sender), np.unique(receiver)
    parts = [
        *(_guided(between, -over, guides, sink + 1) if guides else [between]),
        _Arcs(np.full_like(senders, source), senders, over[senders], np.zeros(len(senders))),
        _Arcs(receivers, np.full_like(receivers, sink), -over[receivers], np.zeros(len(receivers))),
    ]
    arcs = _Arcs(*map(np.concatenate, zip(*parts, strict=True)))
    # A guide node leads to one receiver, so the flow into it is the flow to that receiver.
    amount = min_cost_max_flow(*arcs, source, sink)[: len(sender)]
    return Flows(sender[amount > 0], receiver[amount > 0], amount[amount > 0])


class _Arcs(NamedTuple):
    tail: Ints
    head: Ints
    capacity: Ints
    cost: Floats


def _guided(arcs: _Arcs, spare: Ints, guides: GuideNodes, first_node: int) -> list[_Arcs]:
    """The same arcs, some now into guide nodes, and then the arcs out of those nodes.

    A cluster gets a guide node at a receiver if it can fill half of it, or is the receiver's own.
    """
    count = len(spare)
    codes, group = np.unique(arcs.head * count + guides.cluster[arcs.tail], return_inverse=True)
    receiver, cluster = np.divmod(codes, count)
    offered = np.bincount(group, arcs.capacity).astype(np.int64)
    has_guide = (2 * offered >= spare[receiver]) | (cluster == guides.cluster[receiver])
    node = first_node + np.cumsum(has_guide) - 1
    total = np.bincount(group, arcs.cost if guides.cost == "distance" else arcs.capacity)
    inward = arcs._replace(
        head=np.where(has_guide[group], node[group], arcs.head),
        cost=np.where(has_guide[group], 0.0, arcs.cost),
    )
    outward = (node, receiver, np.minimum(offered, spare[receiver]), total / np.bincount(group))
    return [inward, _Arcs._make(column[has_guide] for column in outward)]
