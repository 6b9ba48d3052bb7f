import polars as pl
import pytest

from testbed.reproduce.cloud import reserving, routing
from testbed.reproduce.study import Study
from testbed.scenario.load import Scenario

SMALL = {"trace.requests": 5000, "trace.gamma": 0, "topology.locations": 12, "topology.centres": 5}


def test_a_small_reproduction_gives_the_known_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path))
    study, scenario = Study(tmp_path, True, seeds=1, workers=1), Scenario.load("cloud").set(SMALL)
    reserving.random_instances(study, scenario, 4)
    reserving.parameter_studies(study, scenario)
    routing.gamma_study(study, scenario)
    routing.online_study(study, scenario, 1000)
    claims = {claim.claim: claim for claim in study.claims}
    gap = claims["Algorithm 1 above the optimum, 95th percentile"]
    assert (gap.ours.mean, gap.verdict) == (pytest.approx(0.00569, abs=1e-5), "holds")
    error = claims["Algorithm 2's error in utilisation, 500 contents"]
    assert [ours.mean for ours in error.readings.values()] == pytest.approx(
        [0.35, 0.44, 11.88, 11.97], abs=0.01
    )
    assert error.verdict == "fails"  # All four are above the paper's 0.2%.
    assert claims["Algorithm 2's error in utilisation, 1,000 contents"].verdict == "depends"
    assert claims["Change in L as β goes from 0.02 to 0.06"].holds
    assert pl.read_csv(tmp_path / "tables/instances.csv")["ratio"].min() >= 1 - 1e-12
    assert pl.read_csv(tmp_path / "tables/online.csv")["over the optimum (%)"].min() >= -1e-6
