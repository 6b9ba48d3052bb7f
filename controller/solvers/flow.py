"""Min-cost flow on arrays, through OR-Tools.

Nodes are numbers from 0, and arc `k` runs from `tail[k]` to `head[k]`. Capacities and flows are
whole numbers. Costs are any finite floats: they are scaled by a power of two and rounded, which
keeps whole costs exact and others to at least six digits of the largest.
"""

from math import floor, log2
from typing import Any

import numpy as np

from cdnbase.arrays import Floats, Ints


class InfeasibleError(ValueError):
    """No flow meets the supplies within the capacities."""


def min_cost_flow(tail: Ints, head: Ints, capacity: Ints, cost: Floats, supply: Ints) -> Ints:
    """The cheapest flow on each arc that meets every node's supply (negative for a demand)."""
    solver = _solver(tail, head, capacity, cost, supply)
    return _flows(solver, solver.solve())


def min_cost_max_flow(
    tail: Ints, head: Ints, capacity: Ints, cost: Floats, source: int, sink: int
) -> Ints:
    """The flow on each arc in the cheapest of the largest flows from `source` to `sink`."""
    supply = np.zeros(max(source, sink) + 1, np.int64)
    supply[source] = capacity[tail == source].sum()
    supply[sink] = -supply[source]
    solver = _solver(tail, head, capacity, cost, supply)
    return _flows(solver, solver.solve_max_flow_with_min_cost())


def transport(supply: Ints, demand: Ints, server: Ints, cost: Floats, limit: Floats) -> Ints:
    """The cheapest way to serve each demand's `supply`, as the amount for each given pair.

    Pair `k` joins `demand[k]` and `server[k]`. Server `len(limit)` is the origin, which has no
    limit. The others' limits are rounded down, and may be infinite.
    """
    demands, caches, total = len(supply), np.arange(len(limit)), supply.sum()
    flow = min_cost_flow(
        tail=np.append(demand, demands + caches),
        head=demands + np.append(server, np.full_like(caches, len(limit))),
        capacity=np.append(supply[demand], np.minimum(limit, total).astype(np.int64)),
        cost=np.append(cost, np.zeros(len(limit))),
        supply=np.concatenate([supply, np.zeros_like(caches), [-total]]),
    )
    return flow[: len(demand)]


def _solver(tail: Ints, head: Ints, capacity: Ints, cost: Floats, supply: Ints) -> Any:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    if capacity.dtype.kind not in "iu" or supply.dtype.kind not in "iu":
        raise TypeError("capacities and supplies must be arrays of integers")
    nodes = max(len(supply), int(tail.max(initial=0)) + 1, int(head.max(initial=0)) + 1)
    solver = SimpleMinCostFlow()
    solver.add_arcs_with_capacity_and_unit_cost(
        tail.astype(np.int32), head.astype(np.int32), capacity.astype(np.int64), _whole(cost, nodes)
    )
    solver.set_nodes_supplies(np.arange(len(supply), dtype=np.int32), supply.astype(np.int64))
    return solver


def _whole(cost: Floats, nodes: int) -> Ints:
    largest = float(np.abs(cost).max(initial=0))
    if not np.isfinite(largest):
        raise ValueError("arc costs must be finite; leave out arcs that cannot be used")
    # The solver multiplies costs by the number of nodes, and its prices add up along paths.
    ceiling = min(2**36, max(2**61 // (nodes + 1) ** 2, 2**22))
    # Its time grows with the digits of the costs, so whole ones stay as they are.
    if largest <= ceiling and (cost == np.rint(cost)).all():
        return cost.astype(np.int64)
    whole: Ints = np.rint(np.ldexp(cost, floor(log2(ceiling) - log2(largest)))).astype(np.int64)
    return whole


def _flows(solver: Any, status: Any) -> Ints:
    if status in (solver.INFEASIBLE, solver.UNBALANCED):
        raise InfeasibleError("no flow meets the supplies within the capacities")
    if status != solver.OPTIMAL:
        raise RuntimeError(f"the min-cost flow solver ended with {status}")
    flows: Ints = solver.flows(np.arange(solver.num_arcs(), dtype=np.int32))
    return flows
