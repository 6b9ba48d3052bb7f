"""Which objects a cache holds. There is no I/O here, so both engines use it."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nodes.policy import Policy
from topologies.inputs.units import Capacity

Watcher = Callable[[int, bool], None]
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
        self._policy = spec.policy(self._capacity, spec.seed, **spec.options)
        self._watcher = watcher
        self._cached: dict[int, int] = {}
        self._pinned: dict[int, int] = {}
        self._used = 0
        self._pinned_weight = 0
        self.evicted = 0

    def __contains__(self, key: int) -> bool:
        return key in self._cached or key in self._pinned

    def __len__(self) -> int:
        return len(self._cached) + len(self._pinned)

    @property
    def pinned(self) -> list[int]:
        return sorted(self._pinned)

    @property
    def stored_bytes(self) -> int:
        return sum(self._cached.values()) + sum(self._pinned.values())

    def lookup(self, key: int, now_s: float = 0.0) -> bool:
        """Whether a request at trace time `now_s` hits. The policy hears of the hit."""
        if key in self._cached:
            self._policy.hit(key)
            return True
        return key in self._pinned

    def admit(self, key: int, size_bytes: int, now_s: float = 0.0) -> bool:
        """Cache an object that has just missed. False if it is too large or the policy declines."""
        weight = size_bytes if self._in_bytes else 1
        if weight > self._capacity - self._pinned_weight or not self._policy.admits(key, weight):
            return False
        self._make_room(weight)
        self._cached[key] = size_bytes
        self._policy.insert(key, weight)
        if self._watcher:
            self._watcher(key, True)
        return True

    def pin(self, key: int, size_bytes: int) -> None:
        """Hold an object until it is discarded, evicting cached ones if need be."""
        if key in self._pinned:
            return
        weight = size_bytes if self._in_bytes else 1
        if weight > self._capacity - self._pinned_weight:
            raise OverflowError(f"object {key} does not fit beside the other pinned objects")
        if key in self._cached:
            self._policy.remove(key)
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
            self._policy.remove(key)
            self._release(key, self._cached)
        elif key in self._pinned:
            self._pinned_weight -= self._release(key, self._pinned)

    def _make_room(self, weight: int) -> None:
        while self._used + weight > self._capacity:
            self._release(self._policy.evict(), self._cached)
            self.evicted += 1
        self._used += weight

    def _release(self, key: int, sizes: dict[int, int]) -> int:
        size_bytes = sizes.pop(key)
        weight = size_bytes if self._in_bytes else 1
        self._used -= weight
        if self._watcher:
            self._watcher(key, False)
        return weight
