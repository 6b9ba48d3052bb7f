import pytest

from testbed.reproduce.study import Study
from testbed.reproduce.telco import paper
from testbed.reproduce.telco.measures import LINK_CLASSES, by_day
from testbed.results.summary import summarise
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one


@pytest.mark.parametrize("strategy", ["cooperative-groups", "proportional"])
def test_the_days_of_a_run_add_up_to_its_summary(strategy):
    job = resolve(paper.scaled(0.005).set({"strategies": [strategy], "slot": "2d"}))
    run = simulate_one(job.experiment, job.contenders[0])
    summary, days = summarise(job.experiment, run), by_day(job.experiment, run)
    for name in ("cost", "push_cost", "hits", "requests"):
        assert len(days[f"daily_{name}"]) == 7
        assert days[f"daily_{name}"].sum() == pytest.approx(summary[name])
    assert not days["daily_push_cost"][1::2].any()
    assert summary["cost"] / days["daily_baseline"].sum() == summary["normalised_cost"]
    assert days[f"daily_{LINK_CLASSES[0]}"].sum() == summary["origin_requests"]
    assert 0 < days["hourly_utilisation"].max() < days["peak_utilisation"].max() <= 1


def test_every_experiment_runs_and_draws_its_figure(tmp_path, monkeypatch):
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path))
    monkeypatch.setattr(paper, "ACCURACIES", (0.0,))
    monkeypatch.setattr(paper, "PAID_DAYS", 2)
    study = Study(tmp_path, quick=True, seeds=1, workers=1)
    paper.experiments(study, paper.scaled(0.01))
    study.save("telco", "cdnbed reproduce telco")
    assert len({claim.claim for claim in study.claims}) == 13
    assert len(list((tmp_path / "figures").glob("*.svg"))) == 5
