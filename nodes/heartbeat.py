"""Notes when a process could not run, which no percentile of its lag would show."""

from collections import deque
from time import perf_counter

BEAT_S = 0.05
_MOST_STALLS = 10_000

Span = tuple[float, float]
"""A start and an end by `perf_counter`, which all processes of a machine share."""


class Heartbeat:
    """Its process must call `beat` at least every `BEAT_S`."""

    def __init__(self) -> None:
        self._due_at = perf_counter() + BEAT_S
        self._stalls: deque[Span] = deque(maxlen=_MOST_STALLS)

    def beat(self) -> float:
        """Returns the time."""
        now = perf_counter()
        if now > self._due_at + BEAT_S:
            self._stalls.append((self._due_at, now))
        self._due_at = now + BEAT_S
        return now

    def stalls(self) -> list[Span]:
        self.beat()
        return list(self._stalls)
