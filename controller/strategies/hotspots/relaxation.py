"""The linear relaxation of problem (U), solved by HiGHS and rounded."""

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError, RunError
from controller.strategies.hotspots.assignment import assign, batches
from controller.strategies.hotspots.problem import (
    NO_ASSIGNMENT,
    NO_REPLICAS,
    HotspotProblem,
    HotspotSolution,
    Replicas,
    fill,
)

MOST_PAIRS = 2_000_000

_THRESHOLDS = (0.5, 0.25, 1e-6)
_SMALLER = "set `radius_km`, or plan for fewer requests or hotspots; or use `joint`"


def relax_and_round(
    problem: HotspotProblem, saved_km: Floats, replica_km: float, time_limit_s: float
) -> tuple[HotspotSolution, float]:
    """A solution, and a bound on the objective of all that use only pairs with a saving."""
    entry, server = _pairs(problem, saved_km)
    wanted = Replicas(server, problem.video[entry])
    codes, replica = np.unique(problem.codes(wanted), return_inverse=True)
    gain_km = problem.count[entry] * saved_km[problem.hotspot[entry], server]
    price_km = replica_km * ~problem.among(problem.decode(codes), problem.held)
    # A replica that would not pay even if it served everyone is in no better solution.
    pays = np.bincount(replica, gain_km, len(codes)) > price_km
    rows = pays[replica]
    entry, server, replica = entry[rows], server[rows], (np.cumsum(pays) - 1)[replica[rows]]
    candidates, all_from_origin_km = problem.decode(codes[pays]), problem.load @ problem.origin_km
    if not len(entry):
        return HotspotSolution(NO_REPLICAS, NO_ASSIGNMENT), float(all_from_origin_km)
    costs = np.concatenate([-gain_km[rows], price_km[pays]])
    held, value_km = _relax(problem, entry, replica, candidates, costs, time_limit_s)
    ranked = np.argsort(-held, kind="stable")
    rounded = []
    for count in {np.count_nonzero(held >= least) for least in _THRESHOLDS}:
        placed = problem.among(candidates, fill(problem, candidates.take(ranked[:count])))[replica]
        rounded.append(assign(problem, entry[placed], server[placed]))
    best = min(rounded, key=lambda solution: problem.objective_km(solution, replica_km))
    return best, float(all_from_origin_km + value_km)


def _pairs(problem: HotspotProblem, saved_km: Floats) -> tuple[Ints, Ints]:
    """Each demand entry with each hotspot that could serve it."""
    useful = saved_km > 0
    if (count := int(useful.sum(axis=1)[problem.hotspot].sum())) > MOST_PAIRS:
        raise InputError(
            f"lp-rounding: {count:,} ways to serve a demand are over the limit of "
            f"{MOST_PAIRS:,}; {_SMALLER}"
        )
    found = [np.empty((2, 0), int)]
    for entries in batches(np.arange(len(problem.count)), problem.hotspots):
        row, server = np.nonzero(useful[problem.hotspot[entries]])
        found.append(np.array([entries[row], server]))
    entry, server = np.concatenate(found, axis=1)
    return entry, server


def _relax(
    problem: HotspotProblem,
    entry: Ints,
    replica: Ints,
    candidates: Replicas,
    costs: Floats,
    time_limit_s: float,
) -> tuple[Floats, float]:
    """The fraction held of each candidate, and the optimum.

    The variables are the share of an entry that each pair serves (x), then the candidates (y).
    """
    from scipy.optimize import linprog
    from scipy.sparse import block_array, csr_array, eye_array

    def matrix(values: Floats | Ints, row: Ints, rows: int) -> csr_array:
        return csr_array((values, (row, np.arange(len(row)))), shape=(rows, len(row)))

    ones, hotspots = np.ones(len(entry)), problem.hotspots
    # HiGHS works best with coefficients near 1, which sizes in bytes are not.
    unit = np.where(problem.in_bytes, problem.size_bytes.max(initial=1), 1)
    weight = problem.weight(*candidates) / unit[candidates.hotspot]
    equations_4_to_7 = block_array(
        [
            [matrix(ones, entry, len(problem.count)), None],
            [eye_array(len(entry)), -matrix(ones, replica, len(weight)).T],
            [matrix(problem.count[entry], candidates.hotspot[replica], hotspots), None],
            [None, matrix(weight, candidates.hotspot, hotspots)],
        ],
        format="csr",
    )
    limits = np.concatenate(
        [np.ones(len(problem.count)), np.zeros(len(entry)), problem.service, problem.storage / unit]
    )
    binding = np.isfinite(limits)
    result = linprog(
        costs,
        equations_4_to_7[binding],
        limits[binding],
        bounds=(0, 1),
        method="highs-ipm",  # over twice as fast as the simplex method here
        options={"time_limit": time_limit_s},
    )
    if result.status == 1:
        raise RunError(
            f"lp-rounding: HiGHS did not finish in {time_limit_s:g} s; "
            f"raise `time_limit`, {_SMALLER}"
        )
    if not result.success:
        raise RunError(f"lp-rounding: HiGHS failed: {result.message}")
    return result.x[len(entry) :], float(result.fun)
