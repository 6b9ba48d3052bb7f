"""Folders that a release wrote. They are never written again."""

import json
import shutil
from pathlib import Path

import polars as pl

import testbed

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_stored_sweep_goes_on_in_its_folder_with_the_same_figures(tmp_path):
    folder = shutil.copytree(FIXTURES / "sweep-v1", tmp_path / "sweep")
    stored = pl.read_csv(folder / "runs.csv")
    keys = json.loads((folder / "sweep.json").read_text())["scenario"]
    vary = {"topology.storage": ["10 objects", "50 objects"]}
    assert testbed.sweep(keys, vary, seeds=2, workers=1, out=folder).ok
    again = pl.read_csv(folder / "runs.csv")
    same = [name for name in stored.columns if not name.endswith("seconds")]
    assert again.select(same).equals(stored.select(same))


def test_a_stored_plan_is_made_again_from_its_scenario_and_can_be_replayed(tmp_path):
    folder = FIXTURES / "plan-v1"
    testbed.plan(folder / "scenario.yaml", out=tmp_path)
    assert (tmp_path / "placement.csv").read_text() == (folder / "placement.csv").read_text()
    (stored,), (again,) = (
        json.loads((at / "plan.json").read_text())["plans"] for at in (folder, tmp_path)
    )
    assert again | stored == again
    replayed = {"name": "from-file", "file": "placement.csv"}
    runs = testbed.simulate(folder / "scenario.yaml", {"strategies": ["greedy", replayed]}).runs
    assert runs["cost"][0] == runs["cost"][1] > 0
