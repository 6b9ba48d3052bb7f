"""When objects change, and how long a copy may be served (RFC 9111).

There is no I/O here, so both engines use it. All times are trace time.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_MAX_AGE = re.compile(rb"\bmax-age=([0-9]{1,18})")
_VERSIONED_TAG = re.compile(rb'"[0-9]+-[0-9]+-([0-9]{1,10})"')


class Validity(NamedTuple):
    """What an origin said of an object, and when. A copy carries this from cache to cache."""

    version: int = 0
    date_s: float = 0.0
    """When the origin last sent or confirmed it. Its age counts from then."""
    max_age_s: float = math.inf

    @classmethod
    def of_answer(cls, headers: Mapping[bytes, bytes], now_s: float) -> "Validity":
        """From an answer's headers. Raises ValueError if its date is no number."""
        if b"cdn-date" not in headers:
            return cls(0, now_s)
        version = _VERSIONED_TAG.search(headers.get(b"etag", b""))
        max_age = _MAX_AGE.search(headers.get(b"cache-control", b""))
        return cls(
            int(version[1]) if version else 0,
            finite(headers[b"cdn-date"]),
            int(max_age[1]) if max_age else math.inf,
        )

    def age_s(self, now_s: float) -> float:
        """A request that a later one has overtaken may find a copy from its own future."""
        return max(now_s - self.date_s, 0.0)

    def headers(self) -> dict[str, str]:
        """`Date` is by the wall clock and in whole seconds, so `Cdn-Date` stands in for it."""
        if self.max_age_s == math.inf:
            return {"Cdn-Date": repr(self.date_s)}
        return {"Cdn-Date": repr(self.date_s), "Cache-Control": f"max-age={self.max_age_s:.0f}"}


class Purges(dict[int, float]):
    """When each object was last purged. A copy from before then may still have been on its way."""

    def fresh_until_s(self, key: int, validity: Validity) -> float:
        """A copy may be served to requests that come before this time."""
        if validity.date_s < self.get(key, -math.inf):
            return -math.inf
        return validity.date_s + validity.max_age_s


@dataclass(frozen=True, eq=False)
class Freshness:
    """What the origins of a run do. They need no message at a change, so no clock stops for one."""

    max_age_s: float = math.inf
    change_times_s: Sequence[float] = ()
    """Sorted by object, and then by time."""
    change_starts: Sequence[int] = ()
    """Where each object's changes start, and one more entry for the end. Empty if none changes."""
    purges: Sequence[tuple[float, int]] = ()
    """(time, object), in order of time."""

    def version(self, key: int, time_s: float) -> int:
        """How many times an object has changed. A request at the instant of a change sees it."""
        starts = self.change_starts
        if key + 1 >= len(starts):
            return 0
        return bisect_right(self.change_times_s, time_s, starts[key], starts[key + 1]) - starts[key]

    def at_origin(self, key: int, time_s: float) -> Validity:
        return Validity(self.version(key, time_s), time_s, self.max_age_s)

    def for_caches(self) -> "Freshness":
        """A cache learns of a change only by asking."""
        return Freshness(self.max_age_s)


class Answer(NamedTuple):
    """What a client got."""

    version: int
    age_s: float
    stale: bool
    """Whether the origin had a newer version when the request was made."""
    revalidations: int
    """How many expired copies the request passed, each of which sent a conditional request."""
    origin_confirmed: bool
    """Whether an origin answered with a 304, and so sent no body."""


def finite(text: str | bytes) -> float:
    """A time from a header. Raises ValueError unless it is a finite number."""
    if not abs(number := float(text)) < 1e18:
        raise ValueError(f"{text!r} is no time")
    return number
