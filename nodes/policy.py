"""What an eviction policy is."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import inf
from typing import Any, ClassVar

from cdnbase.registry import Registry
from nodes.entries import Entries


class Policy(ABC):
    """Orders the unpinned objects of one store. The store counts the room.

    On a miss the store calls `admits`, then `evict` until the object fits, then `insert`.
    `capacity` and `weight` are in the store's unit: objects or bytes. Keyword-only parameters of
    a subclass's `__init__` become its options in a scenario.
    """

    expires: ClassVar[bool] = False
    """Whether the store must ask `lifetime_s` of each object that it stores."""
    foresees: ClassVar[bool] = False
    """Whether it needs `foresee`, which only the simulator can call."""

    def __init__(self, capacity: int, seed: int) -> None:
        self.capacity = capacity
        self.seed = seed

    def on_request(self, key: int, size_bytes: int, time_s: float) -> None:  # noqa: B027
        """The store is about to look an object up, whether it holds it or not.

        `size_bytes` is the object's full size and `time_s` is the request's trace time.
        """

    @abstractmethod
    def hit(self, key: int) -> list[int] | None:
        """A stored object was asked for. If that pushes others out, forget them and list them."""

    def admits(self, key: int, weight: int) -> bool:
        """Whether to store an object that has just missed."""
        return True

    @abstractmethod
    def insert(self, key: int, weight: int) -> None:
        """An object was stored."""

    @abstractmethod
    def evict(self) -> int:
        """Forget one stored object, and return its key."""

    @abstractmethod
    def remove(self, key: int) -> None:
        """Forget an object that leaves for a reason other than eviction."""

    def lifetime_s(self, key: int) -> float:
        """For how much trace time a new copy may be served."""
        return inf

    def foresee(self, keys: Sequence[int]) -> None:
        """Learn every request that this store will get, in order."""
        raise NotImplementedError


class CompiledPolicy:
    """`Policy` as the store calls it, and the base of the built-in policies.

    `Policy` itself stays a plain class, so that users may mix it with any other.
    """

    expires = False
    foresees = False

    def __init__(self, capacity: int, seed: int) -> None:
        self.capacity = capacity
        self.seed = seed
        self.entries = Entries()
        """Its lists run through this table, in which the store also notes what it caches."""

    def on_request(self, key: int, size_bytes: int, time_s: float) -> None:
        pass

    def hit(self, key: int) -> list[int] | None:
        return None

    def admits(self, key: int, weight: int) -> bool:
        return True

    def insert(self, key: int, weight: int) -> None:
        raise NotImplementedError

    def evict(self) -> int:
        raise NotImplementedError

    def remove(self, key: int) -> None:
        raise NotImplementedError

    def lifetime_s(self, key: int) -> float:
        return inf


Policy.register(CompiledPolicy)


class _Interpreted(CompiledPolicy):
    """Passes the store's calls on to a policy that is written in plain Python."""

    def __init__(self, policy: Policy | CompiledPolicy) -> None:
        super().__init__(0, 0)
        self._policy = policy
        self._may_decline = getattr(policy.admits, "__func__", None) is not Policy.admits

    def hit(self, key: int) -> list[int] | None:
        return self._policy.hit(key)

    def admits(self, key: int, weight: int) -> bool:
        return not self._may_decline or self._policy.admits(key, weight)

    def insert(self, key: int, weight: int) -> None:
        self._policy.insert(key, weight)

    def evict(self) -> int:
        return as_key(self._policy.evict())

    def remove(self, key: int) -> None:
        self._policy.remove(key)

    def lifetime_s(self, key: int) -> float:
        return self._policy.lifetime_s(key)


def as_compiled(policy: Policy | CompiledPolicy) -> CompiledPolicy:
    """What a plug-in returns is checked, even if it derives from a built-in policy."""
    if isinstance(policy, CompiledPolicy) and POLICIES.is_built_in(type(policy)):
        return policy
    return _Interpreted(policy)


def as_key(given: Any) -> int:
    """A key that a plug-in names. Like a dict, this takes 3.0 for 3."""
    try:
        key = int(given)
        if key == given and key >= 0:
            return key
    except (TypeError, ValueError, OverflowError):
        pass
    raise KeyError(given)


def request_hook(policy: Policy) -> Callable[[int, int, float], None] | None:
    """A policy's own `on_request`, if it has one.

    Older plug-ins may use the name for something else, so it must take the hook's arguments.
    """
    if type(policy).on_request in (Policy.on_request, CompiledPolicy.on_request):
        return None
    try:
        inspect.signature(policy.on_request).bind(0, 0, 0.0)
    except (TypeError, ValueError):
        return None
    return policy.on_request


def ignores_hits(policy: type[Policy] | type[CompiledPolicy]) -> bool:
    """Whether a store is left as it was by any request that it serves, as under FIFO."""
    hooks = ("hit", "on_request")
    hears = any(getattr(policy, hook) is not getattr(CompiledPolicy, hook) for hook in hooks)
    return not (hears or policy.expires)


POLICIES: Registry[type[Policy]] = Registry(
    "policy",
    "nodes.policies",
    reserved=(
        *("arc", "belady", "clock", "fifo", "gdsf", "lfu", "lru", "random", "s3-fifo"),
        *("second-request", "sieve", "slru", "ttl", "w-tinylfu"),
    ),
)
