"""Whether a cache should keep a copy of what a neighbour has: a choice to rent or to buy."""

import math


class Admission:
    """One cache's price for its room, and what its sites have lately paid for each object.

    Its clock counts turnovers: it advances by one as the cache drops as much as it holds. So the
    rule has no time constant, and suits any size of cache and rate of requests.
    """

    def __init__(self, capacity: float) -> None:
        self._capacity = capacity
        self._clock = 0.0
        self._dropped = 0.0
        self._regret = 0.0
        self._dropped_at: dict[int, float] = {}
        self._paid: dict[int, tuple[float, float]] = {}

    @property
    def price(self) -> float:
        """What it has cost to fetch dropped copies again within a turnover, by the room freed."""
        return self._regret / self._dropped if self._dropped else 0.0

    def dropped(self, key: int, weight: int) -> None:
        """A copy has left the cache."""
        turnovers = weight / self._capacity if weight else 0.0
        left = math.exp(-turnovers)
        self._clock += turnovers
        self._dropped = self._dropped * left + weight
        self._regret *= left
        self._dropped_at[key] = self._clock

    def missed(self, key: int, extra_cost: float) -> None:
        """A request has paid `extra_cost` more than it would have with a copy here."""
        if self._clock - self._dropped_at.pop(key, -math.inf) < 1:
            self._regret += extra_cost

    def keeps(self, key: int, weight: int, cost: float) -> bool:
        """Pay `cost` for a neighbour's copy. True once such payments match the room's price."""
        paid, then = self._paid.pop(key, (0.0, 0.0))
        paid = paid * math.exp(then - self._clock) + cost
        if paid >= self.price * weight:
            return True
        self._paid[key] = paid, self._clock
        return False
