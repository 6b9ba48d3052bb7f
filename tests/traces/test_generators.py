from pathlib import Path

import numpy as np
import pytest

from cdnbase.errors import InputError
from traces.load import load_trace

DAY = 86_400


def generate(star, name, seed=1, **options):
    return load_trace({"generator": name, **options}, star, Path(), seed)[0]


@pytest.fixture(scope="module")
def vod(star):
    return generate(star, "vod")


def test_zipf_follows_the_mandelbrot_law(star):
    trace = generate(star, "zipf", requests=200_000, objects=50, alpha="0.9", shift=3)
    rank = np.array([int(name) for name in trace.catalogue.names])
    expected = (rank + 3.0) ** -0.9
    expected *= len(trace) / expected.sum()
    chi_square = ((np.bincount(trace.object) - expected) ** 2 / expected).sum()
    assert chi_square < 85  # the 99.9% point with 49 degrees of freedom


def test_zipf_positions_do_not_give_ranks_away(star):
    trace = generate(star, "zipf", objects=1000)
    assert abs(np.corrcoef(np.arange(1000), np.array(trace.catalogue.names[:], int))[0, 1]) < 0.1


def test_zipf_keeps_its_rate_mean_size_and_site_weights(star):
    trace = generate(star, "zipf", rate=50, size="1MB", size_spread=1)
    assert trace.time_s[0] == 0
    assert trace.time_s[-1] == pytest.approx(100_000 / 50, rel=0.02)
    assert trace.catalogue.size_bytes.mean() == pytest.approx(1e6, rel=0.05)
    assert np.log(trace.catalogue.size_bytes).std() == pytest.approx(1, rel=0.05)
    assert np.bincount(trace.site) / len(trace) == pytest.approx([0, 0.25, 0.25, 0.5], abs=0.01)


def test_vod_has_the_published_totals(vod):
    assert len(vod) == 728_931
    assert len(np.unique(vod.object)) == 21_385
    assert len(np.unique(vod.client)) == 22_305
    assert vod.time_s[0] == 0
    assert 13.99 * DAY < vod.time_s[-1] < 14 * DAY
    assert np.quantile(vod.duration_s, [0, 0.5, 1]) == pytest.approx([3600, 5400, 7200], abs=20)


def test_vod_peaks_at_14_and_23_and_is_lowest_at_4(vod):
    hourly = np.bincount(np.round(vod.time_s / 3600).astype(int) % 24)
    peaks = (hourly > np.roll(hourly, 1)) & (hourly > np.roll(hourly, -1))
    assert np.flatnonzero(peaks).tolist() == [14, 23]
    assert hourly.argmin() == 4


def test_vod_weekends_are_busier(vod):
    daily = np.bincount((vod.time_s // DAY).astype(int))
    assert sorted(np.argsort(daily)[-4:]) == [0, 6, 7, 13]


def test_vod_titles_arrive_and_are_not_asked_for_earlier(vod):
    published_s = vod.catalogue.published_s
    assert (vod.time_s >= published_s[vod.object]).all()
    assert (published_s[vod.between(7 * DAY, 14 * DAY).object] >= 7 * DAY).any()


def test_vod_popularity_keeps_the_80_20_rule(vod):
    counts = np.sort(np.bincount(vod.object))[::-1]
    assert counts[: len(counts) // 5].sum() / len(vod) == pytest.approx(0.8, abs=0.05)
    assert counts[0] < 22_305


def test_vod_users_stay_in_one_region(vod):
    assert len(np.unique(vod.client * 4 + vod.site)) == 22_305


@pytest.mark.parametrize(
    "options",
    [{"requests": 20_000, "days": 2}, {"requests": 3, "videos": 1, "users": 1, "days": 0.1}],
)
def test_vod_scales_down(star, options):
    trace = generate(star, "vod", **options)
    assert len(trace) == options["requests"]
    assert (np.diff(trace.time_s) >= 0).all()
    assert trace.time_s[-1] < options["days"] * DAY
    assert len(np.unique(trace.object)) < len(trace) / 2


@pytest.mark.parametrize("name", ["zipf", "vod"])
def test_the_seed_decides_the_trace(star, name):
    first, again, other = (generate(star, name, seed, requests=500) for seed in (1, 1, 2))
    assert list(first) == list(again) != list(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"alhpa": 1}, "Did you mean 'alpha'"), ({"requests": 0}, "requests"), ({"size": 0}, "size")],
)
def test_a_bad_option_is_named(star, options, message):
    with pytest.raises(InputError, match=message):
        generate(star, "zipf", **options)
