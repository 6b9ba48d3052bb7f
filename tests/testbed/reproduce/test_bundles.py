import polars as pl
import pytest

from testbed.reproduce.bundles.paper import examine
from testbed.reproduce.study import Study
from testbed.scenario.load import Scenario

TINY = {"topology.domains": 4, "topology.clients": 25, "trace.views": 160, "trace.days": 0.15}


def test_a_tiny_reproduction_judges_each_claim_from_its_own_runs(tmp_path, monkeypatch, run):
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path))
    scenario = Scenario.load("bundles").set(TINY)
    study = Study(tmp_path, seeds=1, workers=1)
    examine(study, scenario)

    claims = {claim.claim: claim.as_json() for claim in study.claims}
    few = run("simulate", scenario, {"topology.altruists": "1%"}).summary["runs"]
    gain = 100 * (1 - few[1]["cost"] / few[0]["cost"])
    assert claims["Gain with 1% altruists"]["ours"] == pytest.approx(gain)
    gains = pl.read_csv(tmp_path / "tables/gains.csv")
    row = gains.filter(reading="as printed", setting="altruists=1%")
    assert row["gain_percent"].item() == pytest.approx(gain)
    padding = claims["A bundle's downloads from within the domain"]
    assert [(r["ours"], r["after_the_fact"]) for r in padding["readings"]] == [
        (pytest.approx(51.61, abs=0.01), False),
        (0, True),
    ]
    assert padding["verdict"] == "depends"
    usual = [reading["ours"] for reading in claims["Gain"]["readings"]]
    assert usual[::2] == pytest.approx([59.52, 62.10], abs=0.01)
