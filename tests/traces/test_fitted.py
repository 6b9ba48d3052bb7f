from pathlib import Path

import numpy as np
import pytest

import testbed
from cdnbase.errors import InputError
from testbed.capacity.stack_distance import stack_distances
from topologies.load import load_topology
from traces.generators.fitted import resembling
from traces.load import load_trace

DAY = 86400
ORANGE = load_topology("orange", Path(), 1)[0]


def shot_noise(**options):
    return load_trace({"generator": "vod", "shift": 0, **options}, ORANGE, Path(), 1)[0]


def lru_misses(keys, sizes):
    distances = np.sort(stack_distances(keys, np.ones(keys.max() + 1, np.int64))[1])
    return 1 - np.searchsorted(distances, sizes, "right") / len(keys)


@pytest.fixture(scope="module")
def original():
    return shot_noise(requests=30_000, videos=5000, half_life="6h")


@pytest.mark.parametrize("scale", [1, 3])
def test_lru_misses_as_often_as_on_the_original_which_popularity_alone_does_not_give(
    original, scale
):
    rng, sizes = np.random.default_rng(0), np.geomspace(30, 5000, 12)
    real, made = lru_misses(original.object, sizes), resembling(original, scale, rng)
    assert len(made) == scale * len(original)
    assert lru_misses(made.object, sizes * scale) == pytest.approx(real, abs=0.03)
    assert (lru_misses(rng.permutation(original.object), sizes) - real).max() > 0.2


def test_popularity_sites_and_load_are_kept_and_the_sequence_is_not(original):
    made = resembling(original, 1, np.random.default_rng(0))
    counts = [np.sort(np.unique(t.object, return_counts=True)[1]) for t in (original, made)]
    assert counts[0].tolist() == counts[1].tolist()
    assert np.bincount(made.site).tolist() == np.bincount(original.site).tolist()
    assert made.time_s[0] == 0 and (np.diff(made.time_s) >= 0).all()
    assert made.time_s[::3000] == pytest.approx(original.time_s[::3000], abs=0.1 * DAY)
    assert np.mean(made.site == original.site) < 0.15


@pytest.mark.parametrize("rows", [["0,secret,123456"], ["0,secret,123456", "0,secret,123456"]])
def test_a_scenario_finds_the_log_beside_it_and_gives_away_no_name_or_exact_size(tmp_path, rows):
    (tmp_path / "log.csv").write_text("\n".join(["time,object,size", *rows]))
    (tmp_path / "s.yaml").write_text(
        "topology: orange\nstrategies: [no-cache]\ntrace: {generator: fitted, like: log.csv}"
    )
    testbed.simulate(tmp_path / "s.yaml", out=tmp_path / "out", report=False)
    again = testbed.simulate(tmp_path / "out")
    assert set(again.requests["object"]) == {"object-0"}
    assert again.links["payload_bytes"].sum() == 120_000 * len(rows)


@pytest.mark.parametrize(("scale", "fault"), [(1e-9, "leaves none"), (1e9, "at most")])
def test_a_scale_out_of_range_is_refused(original, scale, fault):
    with pytest.raises(InputError, match=fault):
        resembling(original, scale, np.random.default_rng(0))


def test_half_of_a_shot_noise_audience_comes_within_the_half_life():
    trace = shot_noise(requests=20_000, videos=2000, days=20, half_life="6h", alpha=0)
    age_s = trace.time_s - trace.catalogue.published_s[trace.object]
    assert age_s.min() >= 0
    assert np.median(age_s) == pytest.approx(DAY / 4, rel=0.05)
