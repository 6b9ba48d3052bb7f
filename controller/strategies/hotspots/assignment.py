"""The best assignment of requests to a given placement, as a min-cost flow."""

from collections.abc import Iterator

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.solvers.flow import transport
from controller.strategies.hotspots.problem import (
    HotspotAssignment,
    HotspotProblem,
    HotspotSolution,
    Replicas,
)

_CELLS_AT_ONCE = 2**21
_PARTS_OF_A_REQUEST = 1024
_METRES_IN_A_KM = 1000


def savings_km(problem: HotspotProblem, radius_km: float | None) -> Floats:
    """What a request saves when a hotspot serves it and not the origin, as `[asker, server]`.

    It is 0 beyond the radius, and at hotspots that serve nothing.
    """
    saved: Floats = (problem.origin_km[:, None] - problem.distance_km).clip(min=0)
    saved[:, problem.service < 1] = 0
    if radius_km is not None:
        saved[problem.distance_km > radius_km] = 0
    return saved


def batches(rows: Ints, width: int) -> Iterator[Ints]:
    """Pieces of `rows` that are small enough for a dense array of that width."""
    step = max(_CELLS_AT_ONCE // width, 1)
    return (rows[start : start + step] for start in range(0, len(rows), step))


def assign(problem: HotspotProblem, entry: Ints, server: Ints) -> HotspotSolution:
    """The assignment with the least distance over the given pairs, and the replicas it uses."""
    count, asker = problem.count, problem.hotspot
    unit = 1 if (count == np.rint(count)).all() else _PARTS_OF_A_REQUEST
    km = np.append(problem.distance_km[asker[entry], server], problem.origin_km[asker])
    flow = transport(
        np.floor(count * unit).astype(np.int64),
        np.append(entry, np.arange(len(count))),
        np.append(server, np.full(len(count), problem.hotspots)),
        np.rint(km * _METRES_IN_A_KM),
        problem.service * unit,
    )[: len(entry)]
    assignment = HotspotAssignment(entry, server, flow / unit).take(flow > 0)
    return HotspotSolution(used_replicas(problem, assignment), assignment)


def used_replicas(problem: HotspotProblem, assignment: HotspotAssignment) -> Replicas:
    return problem.decode(np.unique(problem.codes(problem.needed_by(assignment))))
