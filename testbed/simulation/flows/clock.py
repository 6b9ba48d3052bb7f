"""The events of a run, in the order of their network time."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any, TypeVar

T = TypeVar("T")


class EventClock:
    """Events at one instant happen in the order in which they were set."""

    __slots__ = ("_events", "_order", "now_s")

    def __init__(self) -> None:
        self.now_s = 0.0
        self._events: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._order = count()

    def at(self, time_s: float, action: Callable[[T], None], argument: T) -> None:
        heappush(self._events, (time_s, next(self._order), action, argument))

    def run_until(self, time_s: float) -> None:
        events = self._events
        while events and events[0][0] <= time_s:
            self.now_s, _, action, argument = heappop(events)
            action(argument)
        if self.now_s < time_s < inf:
            self.now_s = time_s

    def step(self) -> None:
        self.now_s, _, action, argument = heappop(self._events)
        action(argument)
