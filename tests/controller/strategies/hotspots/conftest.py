import numpy as np
import pytest

from controller.strategies.hotspots.problem import HotspotProblem


@pytest.fixture(scope="session")
def problem_of():
    """Makes a problem from counts as [hotspot][video], and places in km on a line or a plane."""

    def make(counts, places, service, storage=np.inf, **more):
        counts, places = np.array(counts, float), np.array(places, float).reshape(len(counts), -1)
        hotspot, video = np.nonzero(counts)
        each = np.ones(len(counts))
        return HotspotProblem(
            hotspot,
            video,
            counts[hotspot, video],
            each * service,
            each * storage,
            np.zeros(len(counts), bool),
            np.ones(counts.shape[1], int),
            np.linalg.norm(places[:, None] - places, axis=2),
            each * 20,
            **more,
        )

    return make


@pytest.fixture(scope="session")
def random_problem(problem_of):
    def make(seed, hotspots=7, videos=6):
        rng = np.random.default_rng(seed)
        counts = rng.poisson(rng.exponential(3, (hotspots, 1)) * rng.exponential(1, videos))
        limits = rng.integers(5, 30, hotspots), rng.integers(1, videos, hotspots)
        return problem_of(counts, rng.uniform(0, 2, (hotspots, 2)), *limits)

    return make
