"""The restricted master problem: the cheapest mix of known choices within shared resources."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats, Ints


class Columns(NamedTuple):
    """Choices, each for one group. `use` is `[choice, resource]`."""

    group: Ints
    cost: Floats
    use: Floats


class Mix(NamedTuple):
    shares: Floats
    """The share of its group that each choice gets."""
    cost: float
    prices: Floats
    trades: bool
    """Whether it buys or sells more than a trace, so that better prices may lie further out."""


def cheapest_mix(known: Sequence[Columns], offered: Floats, centre: Floats, radius: float) -> Mix:
    """Resources can be bought at `centre + radius` and sold at `centre - radius`.

    That keeps the problem feasible, and its prices within the radius of the centre.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    group, cost, use = map(np.concatenate, zip(*known, strict=True))
    scarce = np.isfinite(offered)
    use, offered, centre = use[:, scarce], offered[scarce], centre[scarce]
    # Costs relative to the centre, in radii, keep the solver's tolerances meaningful.
    value, least = cost + use @ centre, np.full(group.max() + 1, np.inf)
    np.minimum.at(least, group, value)
    relative = (value - least[group]) / radius
    order = np.argsort(relative, kind="stable")
    kept = order[np.unique(np.column_stack([group, use])[order], axis=0, return_index=True)[1]]
    fall, trade = np.minimum(centre / radius, 1), sparse.eye_array(len(centre))
    belongs = sparse.coo_array((np.ones(len(kept)), (group[kept], np.arange(len(kept)))))
    found = linprog(
        np.concatenate([relative[kept], np.ones(len(centre)), fall]),
        A_eq=sparse.block_array([[use[kept].T, -trade, trade], [belongs, None, None]]),
        b_eq=np.append(offered, np.ones(len(least))),
    )
    if not found.success:
        raise RuntimeError(f"HiGHS failed on the master problem: {found.message}")
    prices, shares = np.zeros(len(scarce)), np.zeros(len(cost))
    prices[scarce] = np.maximum(centre - radius * found.eqlin.marginals[: len(centre)], 0)
    shares[kept] = found.x[: len(kept)]
    bought, sold = np.split(found.x[len(kept) :], 2)
    trades = (bought + sold * (fall == 1) > 1e-4 * offered + 1e-6).any()
    return Mix(shares, found.fun * radius + least.sum() - centre @ offered, prices, bool(trades))
