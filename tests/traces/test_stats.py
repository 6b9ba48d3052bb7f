from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import spearmanr

from topologies.model import Topology
from topologies.network_map import Node
from traces import locality
from traces.load import load_trace
from traces.locality import load_skew, measure_locality, site_pairs, top_similarities
from traces.stats import fit_zipf, log_locality, summarise

# 2.2 km apart on a line, so each site is within 5 km of the next two.
STREET = Topology(tuple(Node(f"s{k}", "cache", lat=k * 0.02, lon=0.0) for k in range(5)), ())


@pytest.mark.parametrize("alpha", [0.6, 0.8, 1.2])
def test_the_zipf_fit_finds_the_exponent(star, alpha):
    spec = {"generator": "zipf", "alpha": alpha, "requests": 200_000}
    counts = np.bincount(load_trace(spec, star, Path(), 1)[0].object)
    assert fit_zipf(np.sort(counts)[::-1])[0] == pytest.approx(alpha, abs=0.02)


def test_the_summary_of_a_worked_case(read):
    log = read("time,object,size,client\n10,a,100,x\n11,a,100,y\n12,b,400,x\nbad,a,1,x\n", head=9)
    figures = summarise(log, log_locality(log, None, 5))
    assert figures.items() >= {
        "requests": 3, "objects": 2, "malformed": 1, "clients": 2, "span_s": 2,
        "requested_bytes": 600, "object_bytes": 500, "asked_once_share": 0.5,
        "zipf_alpha": None, "locality": None,
    }.items()  # fmt: skip


def test_load_skew_counts_idle_sites(tmp_path):
    def skew(loads):
        rows = "".join(f"0,a,s{k}\n" * load for k, load in enumerate(loads))
        (tmp_path / "a.csv").write_text("time,object,site\n" + rows)
        return load_skew(load_trace("a.csv", STREET, tmp_path, 1)[0], STREET)

    assert skew([0, 1, 2, 5, 30]) == pytest.approx((5 + 0.96 * 25) / 2)
    assert skew([0, 0, 0, 1, 1]) is None


def test_load_correlations_match_scipy_for_near_pairs():
    trace = load_trace({"generator": "vod", "requests": 2000, "days": 1}, STREET, Path(), 1)[0]
    hourly = [np.bincount(trace.time_s[trace.site == k].astype(int) // 3600) for k in range(5)]
    near = [(a, b) for a, b in combinations(range(5), 2) if b - a <= 2]
    found = measure_locality(trace, STREET)
    assert found.near_km == 5
    assert found.correlations == pytest.approx(
        [spearmanr(hourly[a], hourly[b])[0] for a, b in near]
    )


def test_top_similarity_is_jaccard_of_each_sites_top_fifth(load):
    favourites = {"east": "ab", "west": "bc", "south": "x"}
    rows = Counter()
    for site, top in favourites.items():
        rows.update({f"0,{name},{site}\n": 3 for name in top})
        rows.update(f"0,rare{k},{site}\n" for k in range(4 * len(top)))
    trace = load("time,object,site\n" + "".join(rows.elements()))
    assert top_similarities(trace, np.array([[1, 2], [1, 3], [2, 2]])) == pytest.approx(
        [1 / 3, 0, 1]
    )


def test_sites_that_are_far_apart_are_all_compared(star):
    found = measure_locality(load_trace("zipf", star, Path(), 1)[0], star)
    assert (found.near_km, len(found.similarities), len(found.correlations)) == (None, 3, 0)


def test_too_many_pairs_are_sampled_evenly(monkeypatch):
    monkeypatch.setattr(locality, "MAX_PAIRS", 2000)
    many = Topology(tuple(Node(str(k)) for k in range(300)), ())
    pairs = site_pairs(many, np.arange(300), None)
    assert 900 < len(pairs) <= 2000
    assert pairs.mean(axis=0) == pytest.approx([100, 200], abs=6)


def test_a_logs_own_sites_lie_where_their_requests_do(read):
    log = read("time,object,site,lat,lon\n0,a,x,0,0\n1,a,y,0,0.01\n2,a,z,9,9\n")
    found = log_locality(log, None, 5)
    assert (found.sites, found.near_km, found.similarities.tolist()) == (3, 5, [1])
