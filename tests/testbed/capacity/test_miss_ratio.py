import libcachesim
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.policies import TWINS, read
from cdnbase.units import Capacity
from controller.experiment import Choice
from nodes.policy import POLICIES
from testbed.capacity import stack_distance
from testbed.capacity.miss_ratio import miss_ratios
from traces.model import Catalogue


def curve(keys, sizes, policy="lru", chosen=(), **options):
    catalogue = Catalogue([str(n) for n in range(len(sizes))], sizes)
    policies = {policy: Choice(policy, POLICIES.get(policy))}
    found = miss_ratios(catalogue, keys, np.zeros(len(keys)), policies, chosen, **options)
    return found.curves[policy]


def zipf(requests, objects):
    rng, chances = np.random.default_rng(1), 1 / np.arange(1, objects + 1) ** 0.8
    sizes = rng.lognormal(8, 1.5, objects).astype(int) + 1
    return rng.choice(objects, requests, p=chances / chances.sum()), sizes


def assert_equals_libcachesim(keys, sizes, policy, in_bytes):
    points, request = curve(keys, sizes, policy, in_bytes=in_bytes), libcachesim.Request()
    assert len(points) >= 10 and points[0]["miss_ratio"] > points[-1]["miss_ratio"] + 0.3
    weights = sizes[keys].tolist() if in_bytes else [1] * len(keys)
    for point in points:
        twin, missed = getattr(libcachesim, TWINS[policy])(point["size"], hashpower=12), []
        for request.obj_id, request.obj_size in zip(keys.tolist(), weights, strict=True):
            missed.append(not twin.get(request))
        assert point["miss_ratio"] == np.mean(missed)
        assert point["byte_miss_ratio"] == sizes[keys][missed].sum() / sizes[keys].sum()


@given(st.lists(st.integers(0, 7), min_size=1, max_size=60), st.sampled_from([2, 8, 2**14]))
def test_a_distance_is_the_weight_of_the_distinct_objects_since_the_last_request(keys, block):
    weights, expected = 3 ** np.arange(8), {}
    for position, key in enumerate(keys):
        if key in (before := keys[:position][::-1]):
            expected[position] = weights[list(set(before[: before.index(key) + 1]))].sum()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stack_distance, "_BLOCK", block)
        rows, distances = stack_distance.stack_distances(np.array(keys), weights)
    assert dict(zip(rows.tolist(), distances.tolist(), strict=True)) == expected


@pytest.mark.parametrize(("policy", "in_bytes"), [("lru", True), ("lru", False), ("fifo", True)])
def test_curves_equal_libcachesims_also_where_some_objects_do_not_fit(policy, in_bytes):
    assert_equals_libcachesim(*zipf(4000, 1000), policy, in_bytes)


def test_lru_equals_libcachesim_on_a_real_trace(shared):
    assert_equals_libcachesim(*read(shared / "data/traces/nasa-1995-07-01.csv"), "lru", True)


@pytest.mark.parametrize("size", [Capacity(5000), Capacity(50_000_000, in_bytes=True)], ids=str)
def test_a_tenth_of_the_objects_gives_nearly_the_same_ratios(size):
    keys, sizes = zipf(200_000, 30_000)
    (exact,), (sampled,) = (curve(keys, sizes, chosen=[size], sample=share) for share in (1, 0.1))
    assert 0.2 < exact["miss_ratio"] < 0.8 and sampled != exact
    assert sampled["miss_ratio"] == pytest.approx(exact["miss_ratio"], abs=0.03)
    assert sampled["byte_miss_ratio"] == pytest.approx(exact["byte_miss_ratio"], abs=0.05)
