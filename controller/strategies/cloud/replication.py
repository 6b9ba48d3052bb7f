"""Where to keep each content: the paper's problem P1, by its Algorithm 1 or exactly.

P1 is one facility location problem for each content, so both solvers take the arguments of
`controller.solvers.facility`, and return `held[content, centre]`.
"""

from collections.abc import Callable

import numpy as np

from cdnbase.arrays import Bools, Floats
from cdnbase.errors import RunError
from controller.solvers.facility import MAX_ENUMERATED, best_replicas

Replicate = Callable[[Floats, Floats, Floats, Floats], Bools]

# The savings of one block of contents stay in the processor's cache.
_BLOCK = 2**17


def greedy_replicas(
    volume: Floats, cache_cost: Floats, origin_cost: Floats, opening: Floats
) -> Bools:
    """Algorithm 1: add the replica with the largest gain, until none gains.

    A replica changes no other content's gains, so the paper's order among contents is immaterial,
    and many take their next replica at once.
    """
    held = np.zeros((len(volume), len(cache_cost)), bool)
    opening = np.broadcast_to(opening, held.shape)
    step = max(_BLOCK // max(cache_cost.size, 1), 1)
    for start in range(0, len(volume) if len(cache_cost) else 0, step):
        growing = np.arange(start, min(start + step, len(volume)))
        paying = np.tile(origin_cost, (len(growing), 1))
        while len(growing):
            saving = np.maximum(paying[:, None, :] - cache_cost, 0)
            gain = (saving @ volume[growing, :, None])[:, :, 0] - opening[growing]
            gains = gain.max(axis=1) > 0
            growing, best = growing[gains], gain.argmax(axis=1)[gains]
            held[growing, best] = True
            paying = np.minimum(paying[gains], cache_cost[best])
    return held


def exact_replicas(
    volume: Floats, cache_cost: Floats, origin_cost: Floats, opening: Floats
) -> Bools:
    """The optimum: by enumeration for few centres, and by HiGHS for each content beyond."""
    if len(cache_cost) <= MAX_ENUMERATED:
        return best_replicas(volume, cache_cost, origin_cost, opening)[0]
    held = np.zeros((len(volume), len(cache_cost)), bool)
    saving = np.maximum(origin_cost - cache_cost, 0)
    for content, price in enumerate(np.broadcast_to(opening, held.shape)):
        # Beside other replicas, one saves no more than it does alone.
        useful = np.flatnonzero(saving @ volume[content] > price)
        if len(useful) > 1:
            useful = useful[_by_highs(saving[useful] * volume[content], price[useful])]
        held[content, useful] = True
    return held


def _by_highs(saving: Floats, opening: Floats) -> Bools:
    """The centres to open, when each location takes `saving[centre, location]` from one."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    centre, location = np.nonzero(saving)
    centres, pairs = len(opening), len(centre)
    ones, pair = np.ones(pairs), np.arange(pairs)
    opened = sparse.coo_array((ones, (pair, centre)), (pairs, centres))
    served = sparse.coo_array((ones, (location, pair)), (saving.shape[1], pairs))
    rows = sparse.bmat([[-opened, sparse.identity(pairs)], [None, served]])
    # HiGHS has absolute tolerances, so the costs must not depend on the users' units.
    cost = np.concatenate([opening, -saving[centre, location]]) * (1e4 / saving.max())
    found = milp(
        cost,
        integrality=np.arange(len(cost)) < centres,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(rows, ub=np.arange(rows.shape[0]) >= pairs),
        options={"mip_rel_gap": 0},
    )
    if not found.success:
        raise RunError(f"HiGHS found no optimal placement: {found.message}")
    chosen: Bools = found.x[:centres] > 0.5
    return chosen
