from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chisquare

from cdnbase.errors import InputError
from topologies.load import load_topology
from traces.load import load_trace

ISP = load_topology("isp-tiers", Path(), 1)[0]


def news(seed=1, topology=ISP, **options):
    return load_trace({"generator": "news", **options}, topology, Path(), seed)[0]


def ranks(trace):
    """From 1, by counting the articles that came out since the one asked for."""
    return np.searchsorted(trace.catalogue.published_s, trace.time_s, "right") - trace.object


def test_the_defaults_are_the_papers_table_1():
    trace = news()
    published_s = trace.catalogue.published_s
    assert len(trace) == 2000 * 8 * 25
    assert np.diff(trace.time_s) == pytest.approx(86400 / 16000)
    assert (published_s <= 0).sum() == 1000
    assert set(np.diff(published_s)) == {1800}
    assert published_s[-1] == 25 * 86400 - 1800
    assert np.isin(trace.site, ISP.caches).mean() == pytest.approx(0.1, abs=0.002)
    views = np.bincount(trace.client)
    assert len(views) == 2000
    assert chisquare(views).pvalue > 0.01


def test_a_client_stays_at_one_site_and_a_site_has_its_number_of_clients():
    trace = news(days=3)
    pairs = np.unique(np.stack([trace.client, trace.site]), axis=1)
    assert pairs.shape[1] == 2000
    assert np.bincount(pairs[1]).tolist() == [node.clients or 0 for node in ISP.nodes]


@pytest.mark.parametrize(
    ("options", "weight"),
    [({"a": 0.8, "b": 0.3}, lambda i: 0.8 ** (0.3 * i)), ({"law": "zipf"}, lambda i: 1 / i)],
)
def test_ranks_follow_the_law_as_articles_age(options, weight):
    trace = news(days=4, articles=50, **options)
    shares = weight(np.arange(1, 51)) / weight(np.arange(1, 51)).sum()
    assert trace.catalogue.rank_shares == pytest.approx(shares)
    counts = np.bincount(ranks(trace))
    assert counts[0] == 0
    assert chisquare(counts[1:], shares * len(trace)).pvalue > 0.01


def test_settings_share_their_random_numbers_and_seeds_do_not():
    few = load_topology({"name": "isp-tiers", "altruists": "1%"}, Path(), 1)[0]
    one, other = news(days=1), news(days=1, interval="10min", topology=few)
    assert np.array_equal(one.client, other.client)
    assert np.array_equal(ranks(one), ranks(other))
    assert not np.array_equal(one.object, news(seed=2, days=1).object)


def test_a_window_of_the_trace_keeps_its_ranks_and_its_law():
    whole, part = news(days=1), news(days=1, start="7h")
    assert np.array_equal(ranks(part), ranks(whole)[-len(part) :])
    assert np.array_equal(part.catalogue.rank_shares, whole.catalogue.rank_shares)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"interval": "0s"}, "interval"),
        ({"interval": "1ms"}, "lengthen interval"),
        ({"views": 1e9}, "lower days or views"),
        ({"a": 2}, "a: "),
        ({"law": "power"}, "geometric"),
    ],
)
def test_impossible_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        news(**options)
