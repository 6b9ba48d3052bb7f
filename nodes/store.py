"""Which objects a cache holds. There is no I/O here, so both engines use it."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Any

from cdnbase.units import Capacity
from nodes.policies.classic import Fifo, Lru
from nodes.policy import Policy, request_hook

if TYPE_CHECKING:
    from cdnbase.arrays import Floats, Ints

Watcher = Callable[[int, bool], object]
"""Called with an object's key, and True when it is stored or False when it leaves."""


@dataclass(frozen=True)
class StoreSpec:
    """How to build a store. A capacity of None is unlimited."""

    capacity: Capacity | None
    policy: type[Policy]
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0


class Store:
    """Pinned objects, which only the controller removes, and cached ones in the room left over."""

    def __init__(self, spec: StoreSpec, watcher: Watcher | None = None) -> None:
        self._capacity, self._in_bytes = spec.capacity or Capacity(sys.maxsize)
        self.policy = spec.policy(self._capacity, spec.seed, **spec.options)
        self._on_request = request_hook(self.policy)
        self._watcher = watcher
        self._cached: dict[int, int] = {}
        self._pinned: dict[int, int] = {}
        self._expiry_s: dict[int, float] = {}
        self._used = 0
        self._pinned_weight = 0
        self.evicted = 0
        self.unfinished: set[int] = set()
        """Pinned objects that have their room, but which requests pass by until they are whole."""

    def __contains__(self, key: int) -> bool:
        return key in self._cached or key in self._pinned

    def __len__(self) -> int:
        return len(self._cached) + len(self._pinned)

    @property
    def cached(self) -> int:
        """How many objects are here without being pinned."""
        return len(self._cached)

    @property
    def pinned(self) -> list[int]:
        return sorted(self._pinned)

    @property
    def stored_bytes(self) -> int:
        return sum(self._cached.values()) + sum(self._pinned.values())

    def size_of(self, key: int) -> int | None:
        return self._cached.get(key, self._pinned.get(key))

    def has_expired(self, key: int, now_s: float) -> bool:
        return key in self._expiry_s and now_s >= self._expiry_s[key]

    def expiry_s(self, key: int) -> float:
        """The trace time at which the policy drops a cached object, if it ever does."""
        return self._expiry_s.get(key, inf) if key in self._cached else inf

    def lookup(self, key: int, now_s: float = 0.0, size_bytes: int = 0) -> bool:
        """Whether a request at trace time `now_s` hits. The policy hears of it."""
        if self._on_request is not None:
            self._on_request(key, size_bytes, now_s)
        if key in self._cached:
            if self._expiry_s and now_s >= self._expiry_s[key]:
                self.discard(key)
                return False
            if (dropped := self.policy.hit(key)) is not None and isinstance(dropped, list):
                for other in dropped:
                    self._release(other, self._cached)
                self.evicted += len(dropped)
            return True
        return key in self._pinned and key not in self.unfinished

    def admit(self, key: int, size_bytes: int, now_s: float = 0.0) -> bool:
        """Cache an object that has just missed. False if it is too large or the policy declines."""
        if key in self._pinned:
            return False
        policy, weight = self.policy, size_bytes if self._in_bytes else 1
        if weight > self._capacity - self._pinned_weight or not policy.admits(key, weight):
            return False
        cached, watcher = self._cached, self._watcher
        # This is `_make_room`, written out to save two calls for each miss.
        while self._used + weight > self._capacity:
            freed = cached.pop(old := policy.evict())
            self._used -= freed if self._in_bytes else 1
            self.evicted += 1
            if self._expiry_s:
                self._expiry_s.pop(old, None)
            if watcher is not None:
                watcher(old, False)
        self._used += weight
        cached[key] = size_bytes
        policy.insert(key, weight)
        if policy.expires:
            self._expiry_s[key] = now_s + policy.lifetime_s(key)
        if watcher is not None:
            watcher(key, True)
        return True

    def serve_all(self, keys: "Ints", size_of: "Ints", times_s: "Floats", keep: bool) -> bytearray:
        """`lookup` each request and, with `keep`, `admit` it. Returns 1 for each miss."""
        policy, sizes = self.policy, size_of[keys]
        weights = sizes if self._in_bytes else sizes.clip(1, 1)
        all_fit = weights.max(initial=1) <= self._capacity
        is_plain = keep and all_fit and not self._pinned and not self._watcher
        # The quick way goes over all that is held, which a few requests do not repay.
        pays = 4 * len(keys) >= len(self._cached)
        if is_plain and pays and isinstance(policy, Fifo) and type(policy) in (Fifo, Lru):
            missed, held = policy.serve_all(keys, weights)
            self.evicted += len(self._cached) + missed.count(1) - len(held)
            self._cached = dict(zip(held, size_of[list(held)].tolist(), strict=True))
            self._used = sum(held.values())
            return missed
        missed = bytearray(len(keys))
        requests = zip(keys.tolist(), sizes.tolist(), times_s.tolist(), strict=True)
        for position, (key, size_bytes, now_s) in enumerate(requests):
            if not self.lookup(key, now_s, size_bytes):
                missed[position] = 1
                if keep:
                    self.admit(key, size_bytes, now_s)
        return missed

    def pin(self, key: int, size_bytes: int) -> None:
        """Hold an object until it is discarded, evicting cached ones if need be."""
        if key in self._pinned:
            return
        weight = size_bytes if self._in_bytes else 1
        if weight > self._capacity - self._pinned_weight:
            raise OverflowError(f"object {key} does not fit beside the other pinned objects")
        if key in self._cached:
            self.policy.remove(key)
            self._pinned[key] = self._cached.pop(key)
        else:
            self._make_room(weight)
            self._pinned[key] = size_bytes
            if self._watcher:
                self._watcher(key, True)
        self._pinned_weight += weight

    def discard(self, key: int) -> None:
        """Drop an object, pinned or cached, if it is here."""
        if key in self._cached:
            self.policy.remove(key)
            self._release(key, self._cached)
        elif key in self._pinned:
            self.unfinished.discard(key)
            self._pinned_weight -= self._release(key, self._pinned)

    def _make_room(self, weight: int) -> None:
        while self._used + weight > self._capacity:
            self._release(self.policy.evict(), self._cached)
            self.evicted += 1
        self._used += weight

    def _release(self, key: int, sizes: dict[int, int]) -> int:
        size_bytes = sizes.pop(key)
        if self._expiry_s:
            self._expiry_s.pop(key, None)
        weight = size_bytes if self._in_bytes else 1
        self._used -= weight
        if (watcher := self._watcher) is not None:
            watcher(key, False)
        return weight
