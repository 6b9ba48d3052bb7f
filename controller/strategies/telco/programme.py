"""The problem as one mixed-integer programme, for HiGHS. Only small ones are within its reach."""

from typing import Any

import numpy as np

from cdnbase.arrays import Bools
from controller.strategies.telco.problem import PlacementProblem

_MOST_BRANCHES = 500
# HiGHS proves its bound to tolerances of 1e-6 at most, on costs scaled to about this total.
_SCALED_TOTAL, _TOLERANCE = 1e6, 1e-6


def arcs(problem: PlacementProblem) -> int:
    """How many pairs of an entry and a cache the programme has a variable for."""
    return int(problem.useful.sum(axis=0)[problem.site].sum())


def programme(problem: PlacementProblem) -> tuple[Any, Any]:
    """The costs and constraints, for variables between 0 and 1.

    These are `held`, flattened, and then the share of an entry that each useful server takes.
    """
    from scipy import sparse
    from scipy.optimize import LinearConstraint

    entries, replicas = len(problem.count), problem.caches * problem.objects
    server, entry = np.nonzero(np.vstack([problem.useful[:, problem.site], np.ones(entries, bool)]))
    share = replicas + np.arange(len(entry))

    def rows(row: Any, column: Any, value: Any, count: int) -> Any:
        cells = (np.broadcast_to(value, len(row)).astype(float), (row, column))
        return sparse.csr_array(cells, shape=(count, replicas + len(entry)))

    pair = np.arange(len(entry) - entries)
    replica = server[pair] * problem.objects + problem.object[entry[pair]]
    needs_replica = rows(pair, share[pair], 1, len(pair)) - rows(pair, replica, 1, len(pair))
    every, unit = np.arange(replicas), problem.weight.mean(axis=1).clip(1)
    weight = (problem.weight / unit[:, None]).ravel()
    stored = rows(every // problem.objects, every, weight, problem.caches)
    served = rows(server[pair], share[pair], problem.count[entry[pair]], problem.caches)
    service_cost = problem.volume[entry] * problem.cost[server, problem.site[entry]]
    return np.append(problem.push_cost, service_cost), [
        LinearConstraint(rows(entry, share, 1, entries), 1, 1),
        LinearConstraint(needs_replica, ub=0),
        LinearConstraint(stored, ub=problem.capacity / unit),
        LinearConstraint(served, ub=problem.limit),
    ]


def branch_and_bound(
    problem: PlacementProblem, known_cost: float, gap: float
) -> tuple[Bools | None, float]:
    """A placement, if a bounded search finds one, and a lower bound."""
    from scipy.optimize import milp

    cost, constraints = programme(problem)
    replicas, scale = problem.caches * problem.objects, _SCALED_TOTAL / known_cost
    found = milp(
        cost * scale,
        constraints=constraints,
        integrality=np.arange(len(cost)) < replicas,
        bounds=(0, 1),
        options={"mip_rel_gap": gap / 2, "node_limit": _MOST_BRANCHES},
    )
    if found.x is None:
        return None, 0.0
    held = found.x[:replicas].reshape(problem.caches, -1) > 0.5
    # Its tolerance can hide a few bytes too many.
    fits = ((problem.weight * held).sum(axis=1) <= problem.capacity).all()
    return held if fits else None, found.mip_dual_bound / scale - _TOLERANCE * known_cost
