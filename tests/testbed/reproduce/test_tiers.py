from dataclasses import replace

import numpy as np
import pytest

from testbed.reproduce.study import Study
from testbed.reproduce.tiers import measures, paper
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one

TINY = {
    "topology": {"name": "china", "provinces": 8, "medium": 3, "cold": 2, "stretch": 1},
    "trace": {"generator": "ugc", "videos": 60, "days": 8, "uploads_per_day": 0, "view_share": 0.2},
    "warmup": "7d",
    "slot": "1d",
    "forecast": "linear",
    "strategies": ["adaptive-tiers", "tree"],
}


@pytest.fixture(scope="module")
def job():
    return resolve(Scenario.load(TINY))


def test_equal_storage_is_exact(job):
    topology = measures.with_storage(job.experiment, 30).topology
    rooms = [node.storage.amount for node in topology.nodes if node.storage]
    assert (len(rooms), sum(rooms), np.ptp(rooms)) == (11, 30, 1)


def test_the_papers_measures_follow_from_where_requests_were_served(job):
    tiers, tree, tenth = measures.against_both_trees(job)
    assert tree["stored_percent"] == pytest.approx(tiers["stored_percent"] * 10 / 7, abs=0.08)
    assert tenth["stored_percent"] == pytest.approx(10)
    assert tiers["load"] == pytest.approx(1)
    assert tiers["mean_ms_capitals"] == tiers["mean_ms_country"]
    assert tenth["hot_load"] == pytest.approx(1)
    assert tenth["medium_load"] == pytest.approx(1 - tenth["local_percent"] / 100)
    assert tenth["crossings_per_request"] == pytest.approx(tenth["load"] - 1)


@pytest.mark.parametrize("uploads", [True, False])
def test_routing_all_requests_at_once_picks_the_same_servers(uploads):
    eager = {"name": "adaptive-tiers", "medium_views": 1, "hot_views": 10, "hot_locality": 1}
    job = resolve(Scenario.load(TINY).set({"strategies": [eager]}))
    experiment, tiers = job.experiment, job.contenders[0]
    if not uploads:
        catalogue = replace(experiment.trace.catalogue, upload_site=None)
        experiment = replace(experiment, trace=replace(experiment.trace, catalogue=catalogue))
    batched = replace(tiers, strategy=replace(tiers.strategy, target=measures._WithoutLookups))
    slow, fast = (simulate_one(experiment, c).outcomes.server for c in (tiers, batched))
    assert len(set(slow.tolist())) > 10
    assert (slow == fast).all()


@pytest.mark.parametrize("place", ["box", "country"])
def test_one_run_gives_the_latency_of_a_map_with_the_origin_elsewhere(job, place):
    _, tree = measures.against_tree(job)
    moved = resolve(Scenario.load(TINY).set({"topology.origin_at": place})).experiment
    objects = round(tree["stored_percent"] / 100 * 11 * 60)
    run = simulate_one(measures.with_storage(moved, objects), job.contenders[1])
    ms = (
        10
        * moved.topology.routes.cost[run.outcomes.server, moved.trace.site[moved.first_measured :]]
    )
    expected = np.percentile(ms, measures.PERCENTILES, method="inverted_cdf")
    assert tree[f"latency_ms_{place}"] == pytest.approx(expected, abs=1e-3)
    assert tree[f"mean_ms_{place}"] == pytest.approx(ms.mean(), abs=1e-3)


def test_a_tiny_reproduction_gives_the_known_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path))
    study = Study(tmp_path, quick=True, seeds=1, workers=1)
    for experiment in (paper.forecasts, paper.systems, paper.trades, paper.causes):
        experiment(study, TINY)
    claims = {claim.claim: claim for claim in study.claims}
    load, faster = claims["Server load, of the tree's"], claims["Latency saved at p95"]
    assert (load.ours.mean, load.verdict) == (pytest.approx(36.17, abs=0.01), "fails")
    assert [ours.mean for ours in faster.readings.values()] == pytest.approx(
        [-24.70, -47.14, 29.05], abs=0.01
    )
