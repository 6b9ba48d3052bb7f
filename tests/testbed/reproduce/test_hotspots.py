import json

import polars as pl
import pytest

import testbed
from testbed.reproduce.hotspots import paper
from testbed.reproduce.hotspots.setting import FULL, Size
from testbed.reproduce.study import reproduce


def test_the_default_limits_are_the_papers():
    assert FULL.limits() == {"topology.service": 760, "topology.storage": "450 objects"}


def test_a_tiny_reproduction_judges_the_claims_and_draws_the_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "QUICK", Size(30, 2000, 150))
    reproduce("hotspots", tmp_path, quick=True, seeds=1, workers=1)
    claims = {c["claim"]: c for c in json.loads((tmp_path / "claims.json").read_text())}
    assert claims["joint's objective over RBCAer's"]["holds"]
    assert claims["Flow moved within 1.5 km"]["ours"] < claims["Flow moved within 7.5 km"]["ours"]
    assert (pl.read_csv(tmp_path / "tables/sample.csv")["over_bound"] > 1 - 1e-6).all()
    drawn = {path.stem for path in (tmp_path / "figures").glob("*.svg")}
    assert drawn == {"capacity", "cache", "theta", "running-time"}


@pytest.mark.emulation
def test_redirected_requests_cross_the_backhaul_in_both_engines():
    changes = {
        "topology": {"name": "beijing", "hotspots": 6, "service": 40},
        "trace": {"generator": "city", "requests": 240, "videos": 20},
        "strategies": [{"name": "rbcaer", "theta_max_km": 7}],
        "emulation.fidelity": "bytes",
    }
    results = testbed.validate("hotspots", changes)
    assert results.ok
    backhaul = results.links.filter(pl.col("src") != "origin", pl.col("dst") != "origin")
    carried = backhaul.filter(engine="emulated").select("payload_bytes", "wire_bytes").sum().row(0)
    redirected = results.summary["runs"][0]["figures"]["redirected"]
    assert 0 < redirected * 1000 <= carried[0] < carried[1]
