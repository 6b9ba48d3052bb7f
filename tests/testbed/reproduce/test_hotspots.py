import json

import polars as pl
import pytest

import testbed
from testbed.reproduce.hotspots import paper
from testbed.reproduce.hotspots.setting import FULL, Size
from testbed.reproduce.study import reproduce


def test_the_default_limits_are_the_papers():
    changes = FULL.changes([])
    assert (changes["topology.service"], changes["topology.storage"]) == (760, "450 objects")


def test_a_tiny_reproduction_gives_the_known_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path))
    monkeypatch.setattr(paper, "QUICK", Size(40, 2000, 150))
    reproduce("hotspots", tmp_path, quick=True, seeds=1, workers=1)
    claims = {c["claim"]: c for c in json.loads((tmp_path / "claims.json").read_text())}
    cut = claims["RBCAer's cut in Nearest's access distance"]
    assert (cut["ours"], cut["verdict"]) == (pytest.approx(11.30, abs=0.01), "fails")
    assert claims["Nearest's serving ratio"]["verdict"] == "calibrated"
    assert not any("joint" in claim for claim in claims)
    findings = {f["finding"]: f for f in json.loads((tmp_path / "findings.json").read_text())}
    assert findings["joint's cut in RBCAer's objective, both within 1.5 km"]["ours"] > 0
    assert findings["lp-rounding above the LP's bound, on the sample"]["ours"] > -1e-4
    drawn = {path.stem for path in (tmp_path / "figures").glob("*.svg")}
    assert drawn == {"capacity", "cache", "theta", "similarity", "running-time"}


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
