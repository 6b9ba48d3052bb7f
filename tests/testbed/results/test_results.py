import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from cdnbase.errors import InputError
from controller.experiment import Experiment
from testbed.report.results import Results
from testbed.results.ledger import Ledger
from topologies.model import Topology
from topologies.network_map import Node
from traces.model import Catalogue, Trace

STORED = Path(__file__).parents[2] / "fixtures/results-v1"
TABLES = ("links", "nodes", "requests", "link_series", "placement")
NAMES = ["=SUM(A1)", "'@x", 'a,"b"\nc', "東京", "007", "null", "1e3", "-5", " a "]


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


def test_results_with_awkward_names_come_back_equal(run, tmp_path):
    nodes = [
        {"name": name, "role": "cache", "storage": "2 objects", "tier": name} for name in NAMES
    ]
    scenario = {
        "topology": {
            "nodes": [{"name": "+o", "role": "origin"}, *nodes],
            "links": [{"a": "+o", "b": name, "class": name, "cost": 1e-7} for name in NAMES],
        },
        "trace": {"generator": "zipf", "requests": 200, "objects": 9},
        "forecast": "oracle",
        "size_scale": 1e-5,
        "strategies": [{"name": "edge", "label": "=1+1"}, {"name": "greedy", "label": "2"}],
    }
    results = run("simulate", scenario)
    results.save(tmp_path / "[out]*", report=False)
    for copy in (Results.load(tmp_path / "[out]*"), pickle.loads(pickle.dumps(results))):
        assert (copy.summary, copy.scenario) == (results.summary, results.scenario)
        assert copy.topology.nodes == results.topology.nodes
        assert copy.topology.links == results.topology.links
        for name in TABLES:
            assert_frame_equal(getattr(copy, name), getattr(results, name), check_exact=True)
    assert set(results.placement["node"]) == set(results.requests["site"]) == set(NAMES)
    assert run("simulate", tmp_path / "[out]*/scenario.yaml").requests.equals(results.requests)


def test_the_tables_add_up_to_the_summary(run, line):
    results = run("simulate", line, {"events": [{"at": "4s", "kill": "origin"}]})
    for summary in results.summary["runs"]:
        links, nodes, requests = (
            table.filter(strategy=summary["strategy"])
            for table in (results.links, results.nodes, results.requests)
        )
        failed = requests.filter(outcome="failed")
        assert (len(requests), len(failed)) == (summary["requests"], summary["failed"])
        assert failed["served_by"].null_count() == failed["latency_ms"].null_count() == len(failed)
        assert requests["served_by"].null_count() == len(failed) > 0
        assert requests["latency_ms"].mean() == pytest.approx(summary["latency_ms"]["mean"], 1e-4)
        assert links["cost"].sum() == summary["cost"]
        assert nodes.filter(role="cache")["hits"].sum() == summary["hits"]
    totals = [
        table.group_by("strategy", "src", "dst").agg(pl.sum("payload_bytes"))
        for table in (results.links, results.link_series)
    ]
    assert_frame_equal(*totals, check_row_order=False)


def test_a_folder_of_format_1_opens_whole():
    """The stored folder stands for users' own. Never write it again to make this pass."""
    results = Results.load(STORED)
    assert results.ok and len(results.validation["checks"]) == 36
    assert results.topology.names == ["origin", "core", "east", "west"]
    assert [len(getattr(results, name)) for name in TABLES] == [24, 12, 960, 1248, 10]
    assert results.runs.select("strategy", "engine", "cost", "hits").rows() == [
        ("edge", "simulated", 2173, 50),
        ("greedy", "simulated", 1258, 143),
        ("edge", "emulated", 2173, 50),
        ("greedy", "emulated", 1258, 143),
    ]
    assert results.links["wire_bytes"].sum() == results.link_series["wire_bytes"].sum() > 0


def test_the_scenario_of_a_format_1_folder_runs_and_gives_the_same_columns(run):
    then, now = Results.load(STORED), run("simulate", STORED / "scenario.yaml")
    for name in TABLES:
        assert getattr(then, name).schema.items() <= getattr(now, name).schema.items()
    assert set(then.summary["runs"][0]) <= set(now.summary["runs"][0])
    assert now.requests.select(then.requests.columns).equals(
        then.requests.filter(engine="simulated")
    )


def test_nothing_is_overwritten_without_force(stored, run, line):
    before = {path: path.read_bytes() for path in stored.iterdir()}
    with pytest.raises(InputError, match="--force"):
        run("simulate", line).save(stored)
    assert {path: path.read_bytes() for path in stored.iterdir()} == before


def test_force_removes_the_earlier_run_and_nothing_else(stored, run, line):
    (stored / "notes.txt").write_text("mine")
    (stored / "report.html").write_text("stale")
    run("simulate", line).save(stored, force=True, report=False)
    assert Results.load(stored).validation is None and not (stored / "report.html").exists()
    assert (stored / "notes.txt").read_text() == "mine"


def test_loaded_results_can_be_saved_over_their_own_folder(stored):
    Results.load(stored).save(stored, force=True, report=False)
    assert Results.load(stored).requests.equals(Results.load(STORED).requests)


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.iterdir()))
def test_a_file_that_was_cut_short_is_named(stored, name):
    content = (stored / name).read_bytes()
    cut = content.rindex(b"\n", 0, len(content) // 2) + 3 if name.endswith("csv") else 150
    (stored / name).write_bytes(content[:cut] + b": [" * name.endswith("yaml"))
    with pytest.raises(InputError, match=name):
        Results.load(stored)


def test_a_later_format_asks_for_an_upgrade(stored):
    (stored / "summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="upgrade cdnbed"):
        Results.load(stored)


def test_a_summary_of_something_else_is_refused(stored):
    (stored / "summary.json").write_text(json.dumps({"format": 1, "complete": True}))
    with pytest.raises(InputError, match=r"summary\.json.*runs"):
        Results.load(stored)


@given(st.lists(st.integers(0, 3000), min_size=1), st.sampled_from([0.1, 1 / 3, 7]))
def test_spans_of_rising_times_are_their_bins(ticks, tick_s):
    time_s = np.sort([0, *ticks]) * tick_s
    nothing = np.zeros(len(time_s), int)
    trace = Trace(Catalogue(["a"], np.array([1])), time_s, nothing, nothing)
    ledger = Ledger(Experiment(Topology((Node("a"),), ()), trace, warmup_s=time_s[-1] / 3))
    bins = [number for number, rows in ledger.spans(time_s) for _ in time_s[rows]]
    assert bins == ledger.bin_of(time_s).tolist()
