from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.solvers.facility import best_replicas


@given(st.integers(0, 2**32), st.integers(0, 5))
def test_each_object_gets_the_cheapest_of_all_sets_of_caches(seed, caches):
    rng = np.random.default_rng(seed)
    volume, opening = rng.integers(0, 5, (4, 3)), rng.random((4, caches)) * 4
    cost = np.where(rng.random((caches, 3)) < 0.2, np.inf, rng.random((caches, 3)))
    origin = rng.random(3) * 2

    held, found = best_replicas(volume, cost, origin, opening)

    def price(key, chosen):
        paying = np.vstack([cost[chosen], origin]).min(axis=0)
        return volume[key] @ paying + opening[key, chosen].sum()

    for key in range(4):
        least = min(price(key, np.array(bits, bool)) for bits in product((0, 1), repeat=caches))
        assert found[key] == pytest.approx(least) == price(key, held[key])
