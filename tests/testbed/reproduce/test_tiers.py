import numpy as np
import pytest

from testbed.reproduce.study import Study
from testbed.reproduce.tiers import measures, paper
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve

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
    tiers, equal, tenth = measures.against_both_trees(job)
    assert tiers["stored_percent"] == equal["stored_percent"]
    assert tenth["stored_percent"] == pytest.approx(10)
    assert tiers["load"] == pytest.approx(1)
    assert tiers["waited_mean_ms"] > tiers["mean_ms"]
    assert tenth["hot_load"] == pytest.approx(1)
    assert tenth["medium_load"] == pytest.approx(1 - tenth["local_percent"] / 100)
    assert tenth["crossings_per_request"] == pytest.approx(tenth["load"] - 1)


def test_every_experiment_runs_and_draws_its_figure(tmp_path, monkeypatch):
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path))
    study = Study(tmp_path, quick=True, seeds=1, workers=1)
    for experiment in (paper.forecasts, paper.systems, paper.trades):
        experiment(study, TINY)
    study.save("tiers", "cdnbed reproduce tiers")
    assert len({claim.claim for claim in study.claims}) == 15
    assert len(list((tmp_path / "figures").glob("*.svg"))) == 4
