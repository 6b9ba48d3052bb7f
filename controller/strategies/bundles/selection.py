"""Steps 1 to 3 of the selection: which objects an altruist is offered, and which it drops."""

from collections.abc import Iterable
from typing import NamedTuple


class Item(NamedTuple):
    """An object, as it matters to one altruist."""

    key: int
    probability: float
    """That the next request is for it (P)."""
    saving: float
    """The traffic that the altruist's copy saves on each request for it."""
    download_cost: float = 0.0

    def benefit(self, period: float) -> float:
        """The traffic saved over `period` requests, less the download.

        This is equation 5 (E-), and for an object that is there already equation 6 (E+).
        """
        return self.saving * self.probability * period - self.download_cost


class Bundle(NamedTuple):
    new: list[Item]
    """What the altruist downloads (B), best first."""
    discarded: list[Item]
    """What makes room for it (D)."""
    kept: list[Item]
    """The rest of its cache, which is part of the offer and needs no download."""
    benefit: float
    """G_comb."""
    probability: float
    """P_comb."""


def choose_bundle(
    candidates: Iterable[Item],
    cached: Iterable[Item],
    capacity: int,
    period: float,
    ordinary_cost: float | None = None,
    gross: bool = False,
) -> Bundle | None:
    """The bundle that maximises equation 7, or None if none saves traffic.

    A bundle spares the altruist an ordinary download, which costs `ordinary_cost`, or by default
    as much as the bundle's first object. Empty slots fill before anything is discarded.
    With `gross`, objects are ranked by what they save, and only equation 7 counts their download.
    """

    def score(item: Item) -> tuple[float, float, int]:
        saved = item.saving * item.probability * period if gross else item.benefit(period)
        return item.probability * saved, item.probability, item.key

    wanted = sorted(candidates, key=score, reverse=True)[:capacity]
    if not wanted:
        return None
    spare = sorted(cached, key=score)
    empty = capacity - len(spare)
    benefit = wanted[0].download_cost if ordinary_cost is None else ordinary_cost
    probability = sum(item.probability for item in spare)
    best_size, best_benefit, best_probability = 0, 0.0, 0.0
    # The paper takes the product to have one peak. Trying every size needs no such assumption.
    for size, item in enumerate(wanted, 1):
        benefit += item.benefit(period)
        probability += item.probability
        if size > empty:
            benefit -= spare[size - empty - 1].benefit(period)
            probability -= spare[size - empty - 1].probability
        if benefit > 0 and benefit * probability > best_benefit * best_probability:
            best_size, best_benefit, best_probability = size, benefit, probability
    if not best_size:
        return None
    dropped = max(best_size - empty, 0)
    return Bundle(
        wanted[:best_size], spare[:dropped], spare[dropped:], best_benefit, best_probability
    )
