import csv
import json

import pytest

from testbed.reproduce.bundles.paper import examine
from testbed.reproduce.bundles.settings import cells
from testbed.reproduce.bundles.traffic import traffic
from testbed.reproduce.study import Study
from testbed.results.summary import summarise
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one

TINY = {"topology.domains": 4, "topology.clients": 25, "trace.views": 160, "trace.days": 0.15}


def test_a_tiny_reproduction_judges_each_claim_from_its_own_runs(tmp_path, run):
    scenario = Scenario.load("bundles").set(TINY)
    study = Study(tmp_path, seeds=1, workers=1)
    examine(study, scenario)
    study.save("Bundles", "cdnbed reproduce bundles")

    claims = {c["claim"]: c for c in json.loads((tmp_path / "claims.json").read_text())}
    assert len(claims) == 18
    few = run("simulate", scenario, {"topology.altruists": "1%"}).summary["runs"]
    gain = 100 * (1 - few[1]["cost"] / few[0]["cost"])
    assert claims["Gain with 1% altruists"]["ours"] == pytest.approx(gain)
    with (tmp_path / "tables/gains.csv").open(encoding="utf-8-sig") as file:
        rows = {(r["setting"], r["strategy"], r["alpha"]): r for r in csv.DictReader(file)}
    assert float(rows["altruists=1%", "bundles", "0.9"]["gain_percent"]) == pytest.approx(gain)
    assert len(list(tmp_path.glob("figures/*.svg"))) == 4


@pytest.mark.parametrize("cell", cells(), ids=str)
def test_the_reproductions_traffic_equals_the_simulators(cell):
    changes = TINY | {"topology.storage": "4 objects"} | cell.changes
    job = resolve(Scenario.load("bundles").set(changes))
    for row, config in zip(traffic(job), job.contenders, strict=True):
        summary = summarise(job.experiment, simulate_one(job.experiment, config))
        names = ("strategy", "cost", "origin_requests")
        assert row == {name: summary[name] for name in names} | summary["figures"]
