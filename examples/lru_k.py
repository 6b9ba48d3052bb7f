"""LRU-K, after O'Neil, O'Neil and Weikum (1993), without their correlated reference period."""

from collections import defaultdict, deque
from math import inf

import testbed


@testbed.policy("lru-k")
class LruK(testbed.Policy):
    """Evicts the object whose K-th latest request is the oldest."""

    def __init__(self, capacity, seed, *, k: int = 2):
        super().__init__(capacity, seed)
        if k < 1:
            raise testbed.InputError(f"k must be 1 or more, not {k}")
        # An object's history outlives its eviction, so that a popular one returns with credit.
        self.times = defaultdict(lambda: deque([-inf] * k, maxlen=k))
        self.stored = {}

    def on_request(self, key, size_bytes, time_s):
        self.times[key].append(time_s)

    def hit(self, key):
        self.stored[key] = self.stored.pop(key)

    def insert(self, key, weight):
        self.stored[key] = None

    def evict(self):
        # `stored` is in LRU order, which breaks ties. A large cache would want a heap here.
        victim = min(self.stored, key=lambda key: self.times[key][0])
        self.remove(victim)
        return victim

    def remove(self, key):
        del self.stored[key]
