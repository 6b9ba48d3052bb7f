"""Which requests miss in one cache that starts empty and keeps what it fetches."""

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from nodes.store import Store, StoreSpec

_BATCH = 1_000_000


def misses(spec: StoreSpec, keys: Ints, size_of: Ints, time_s: Floats) -> Bools:
    store, missed = Store(spec), np.ones(len(keys), bool)
    fits: slice | Bools = slice(None)
    if spec.capacity and spec.capacity.in_bytes and size_of.max() > spec.capacity.amount:
        # A store tells its policy nothing of these, and is quicker without them.
        fits = slice(None) if spec.policy.foresees else (size_of <= spec.capacity.amount)[keys]
    keys, time_s = keys[fits].astype(np.int64), time_s[fits]
    if spec.policy.foresees:
        store.policy.foresee(keys.tolist())
    served = bytearray()
    for start in range(0, len(keys), _BATCH):
        rows = slice(start, start + _BATCH)
        served += store.serve_all(keys[rows], size_of, time_s[rows], keep=True)
    missed[fits] = np.frombuffer(served, bool)
    return missed
