"""How much of a cache to pin, and how much to leave to the objects that misses bring."""

import math

from cdnbase.units import DAY_S


class PullRoom:
    """The part of one cache that is not pinned: what is asked of it, and what it yields."""

    def __init__(self, capacity: float) -> None:
        self.capacity = capacity
        self.pulled = 0
        """The room that misses have asked for since the trace began."""
        self.served = 0.0
        """The cost units of its hits, with less weight on those of earlier days."""
        self._room_seconds = 0.0
        self._last_review = 0.0, 0
        self._pull_rates: list[tuple[float, float]] = []
        self.pull_rate = 0.0
        """The room that misses ask for in a second: on average, or in the last day's busiest slot
        if that is more. With too little room, a cache would evict its newest objects."""
        self.hit_rate = 0.0
        """The cost units that a unit of this room serves in a second."""

    def review(self, now_s: float, pinned: int) -> None:
        """Bring the rates up to date. `pinned` is the room that pins took since the last review."""
        then_s, pulled = self._last_review
        if now_s <= then_s:
            return
        self._pull_rates = [(at_s, rate) for at_s, rate in self._pull_rates if now_s - at_s < DAY_S]
        self._pull_rates.append((now_s, (self.pulled - pulled) / (now_s - then_s)))
        self.pull_rate = max(self.pulled / now_s, *(rate for _, rate in self._pull_rates))
        self._last_review = now_s, self.pulled
        self._room_seconds += (self.capacity - pinned) * (now_s - then_s)
        if self._room_seconds:
            self.hit_rate = self.served / self._room_seconds
        if self.capacity < math.inf:
            left = math.exp((then_s - now_s) / DAY_S)
            self.served *= left
            self._room_seconds *= left
