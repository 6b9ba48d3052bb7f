import numpy as np
import pytest

from controller.strategies.telco.problem import PlacementProblem


def _random_problem(seed, caches=3, sites=3, objects=6, most=4, limits=True, sized=False):
    """Costs span three orders of magnitude, and limits are below an even share of the demand."""
    rng = np.random.default_rng(seed)
    count = rng.integers(0, most + 1, (objects, sites))
    count[:, 0] += ~count.any(axis=1)
    key, site = np.nonzero(count)
    cost = rng.integers(0, 10, (caches, sites)) * rng.choice([1, 1, 100], (caches, sites))
    size = rng.integers(1, 9, objects) if sized else np.ones(objects, int)
    limit = rng.integers(0, count.sum() // caches + 1, caches) if limits else [np.inf] * caches
    return PlacementProblem(
        key,
        site,
        count[key, site].astype(float),
        np.vstack([cost, rng.integers(200, 900, sites)]).astype(float),
        size / 2 if sized and seed % 2 else np.ones(objects),
        rng.integers(0, 200, (caches, objects)) * float(rng.integers(2)),
        np.tile(size, (caches, 1)),
        rng.integers(size.sum() // 8, size.sum() // 2 + 1, caches).astype(float),
        np.array(limit, float),
    )


@pytest.fixture(scope="session")
def random_problem():
    return _random_problem
