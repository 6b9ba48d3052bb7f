"""One client's own cache, in emulation."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar

from nodes.freshness import Purges, Validity
from nodes.peers import RequestContext
from nodes.store import OnChange, Store, StoreSpec

T = TypeVar("T")


class PrivateCopy(NamedTuple):
    content: bytes
    validity: Validity


class PrivateCache:
    """Like a cache node, it gives an object its room when it asks for it."""

    def __init__(
        self,
        spec: StoreSpec,
        purges: Purges,
        report: OnChange,
        report_expiry: Callable[[int, float], None],
    ) -> None:
        self.store = Store(spec, self._changed)
        self.copies: dict[int, PrivateCopy] = {}
        self.arriving: dict[int, asyncio.Future[PrivateCopy | None]] = {}
        """Each ends with its download, and gives nothing if that has failed."""
        self._purges = purges
        self._report = report
        self._report_expiry = report_expiry

    async def look_up(self, context: RequestContext) -> tuple[PrivateCopy | None, bool]:
        """The copy if it is fresh, and whether it had to be waited for."""
        key = context.key
        self.store.lookup(key, context.time_s, context.size_bytes)
        waited = key in self.arriving
        while arriving := self.arriving.get(key):
            # It was a hit, even if later requests have evicted the object by the time it is here.
            if self._is_fresh(context, copy := await asyncio.shield(arriving)):
                return copy, waited
        copy = self.copies.get(key)
        return copy if self._is_fresh(context, copy) else None, waited

    async def fill(self, key: int, download: Awaitable[tuple[T, PrivateCopy]]) -> T:
        """Keep what a download brings, for an object that the store has room for."""
        arriving = self.arriving[key] = asyncio.get_running_loop().create_future()
        copy = None
        try:
            result, copy = await download
            if self.arriving.get(key) is arriving:
                self.copies[key] = copy
                if (until_s := self._purges.fresh_until_s(key, copy.validity)) < math.inf:
                    self._report_expiry(key, min(until_s, self.store.expiry_s(key)))
            return result
        finally:
            if self.arriving.get(key) is arriving:
                del self.arriving[key]
                if key not in self.copies:
                    self.store.discard(key)
            arriving.set_result(copy)

    def _is_fresh(self, context: RequestContext, copy: PrivateCopy | None) -> bool:
        until_s = self._purges.fresh_until_s(context.key, copy.validity) if copy else -math.inf
        return context.time_s < until_s

    def _changed(self, key: int, present: bool) -> None:
        if not present:
            self.copies.pop(key, None)
            self.arriving.pop(key, None)
        self._report(key, present)
        if present and self.store.policy.expires:
            self._report_expiry(key, self.store.expiry_s(key))
