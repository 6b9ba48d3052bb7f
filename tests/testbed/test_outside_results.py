"""Placements and link loads that come from, or go to, another tool."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from cdnbase.files.file_option import FileText
from cdnbase.files.sheet import Names, Sheet
from testbed import InputError
from testbed.results.folder import write_table
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one
from testbed.validation.against import TheirLoads

SLOTTED = {"trace.requests": 600, "warmup": "10s", "slot": "20s", "topology.storage": "9 objects"}
LOADS = "src,dst,payload_bytes\norigin,core,458752\ncore,east,262144\ncore,west,196608\n"
"""The worked case under LRU: 7, 4 and 3 objects of 65,536 bytes."""


def test_plan_writes_what_a_run_would_place_and_from_file_repeats_that_run(tmp_path):
    run = testbed.simulate("starter", SLOTTED, strategies=["greedy", "popular"])
    plans = testbed.plan("starter", SLOTTED, strategies=["greedy", "popular", "edge"], out=tmp_path)
    assert plans.placement.equals(run.placement)
    assert plans.placement["slot"].n_unique() == 3
    assert plans.plans[0]["nodes"]["east"] == {"objects": 9, "bytes": 9 * 16384}
    assert plans.warnings == ["edge: places nothing ahead of requests"]
    entry = {"name": "from-file", "file": tmp_path / "placement.csv", "strategy": "greedy"}
    again = testbed.simulate("starter", SLOTTED | {"strategies": [entry]})
    assert again.links.drop("strategy").equals(run.links.filter(strategy="greedy").drop("strategy"))


def test_plan_serves_requests_for_a_strategy_that_learns_from_them(line, tmp_path):
    code = """from testbed import *
@strategy("learner")
class Learner(PushStrategy):
    last = 0
    def route(self, request):
        self.last = request.object
        return super().route(request)
    def plan(self, slot):
        return Plan({2: [self.last]}, figures={"bill": 1.5}, node_figures={3: {"reserved": 4}})
"""
    (tmp_path / "learner.py").write_text(code)
    changes = {"plugins": [tmp_path / "learner.py"], "strategies": "learner", "slot": "5s"}
    plans = testbed.plan(line, changes)
    assert plans.placement["object"][1] == "c"
    assert plans.plans[0]["figures"] == {"bill": 1.5}
    assert plans.plans[0]["nodes"]["west"] == {"objects": 0, "bytes": 0, "reserved": 4}


@pytest.fixture
def placed(line, tmp_path):
    def simulate(text, encoding="utf-8", **options):
        (tmp_path / "placed.csv").write_bytes(text.encode(encoding))
        entry = {"name": "from-file", "file": tmp_path / "placed.csv", **options}
        return testbed.simulate(line, {"strategies": [entry]}).summary["runs"][0]

    return simulate


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("node,object\neast,a\neast,b\n", "utf-8"),
        ("strategy,slot,node,object\nx,0,east,a\nx,0.0,east,b\nx,0,east,b", "utf-8-sig"),
        ("sep=;\r\nMy plan;\r\n\r\n Object ;Node;\r\na ; east;\r\n;;\r\nb;east;\r\n", "utf-16"),
        ('# by hand\ncache\tobject id\n"east"\ta\ncache\tobject id\n# more\neast\tb\n', "utf-8"),
    ],
)
def test_a_placement_is_read_as_people_save_it(placed, text, encoding):
    # Five hits at east, three fetched from there by west at 3, and two misses at 11 and 12.
    run = placed(text, encoding)
    assert (run["hits"], run["cost"], run["push_cost"]) == (8, 32, 22)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("east,a\n", "no header names the columns"),
        ("node,object\n", "places none"),
        ("node,object\neast,a\neats,b\n", "line 3: there is no node 'eats'. Did you mean 'east'"),
        ("node,object\ncore,a\n", "line 2: 'core' is not a cache"),
        ("node,object\neast,z\n", "line 2: .* 'z'.* `unknown_objects: skip`"),
        ("node,object\neast,a,b\n", r"line 2: 3 cell\(s\) under 2 headings"),
        ("node,object\neast,a\neast,b\neast,c\n", "line 4: .* more on 'east' than its 2 objects"),
        ("slot,node,object\n-1,east,a\n", "line 2: slot '-1'"),
        ("strategy,node,object\nx,east,a\ny,east,b\n", "'x', 'y'; choose one"),
    ],
)
def test_a_faulty_placement_is_refused_with_its_line(placed, text, words):
    with pytest.raises(InputError, match=words):
        placed(text)


def test_rows_that_have_no_effect_are_reported(placed):
    run = placed("slot,node,object\n1,east,a\n1,east,z\n", unknown_objects="skip")
    assert run["hits"] == 0
    for words in ("1 row(s)", "starts at slot 1", "ends in slot 0"):
        assert words in " ".join(run["warnings"])


@given(st.lists(st.text("'=-+@#\",; \n1é", min_size=1), min_size=1, unique=True))
def test_any_name_that_we_write_is_read_back(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_table(path, pl.DataFrame({"slot": 0, "node": names}))
    sheet = Sheet(FileText.read(path), {"node": ["node"], "slot": ["slot"]}, ["node", "slot"])
    known = Names("node", names)
    assert [known.find(row["node"]) for _, row in sheet] == list(range(len(names)))


@pytest.fixture
def compare(line, tmp_path):
    def checks(text, strategies=("edge-lru",), pace="serial"):
        (tmp_path / "theirs.csv").write_text(text)
        job = resolve(line.only(strategies).set({"emulation.pace": pace}))
        theirs = TheirLoads(tmp_path / "theirs.csv", job)
        return theirs.checks(simulate_one(job.experiment, job.contenders[0]))

    return checks


@pytest.mark.parametrize(
    "load", ["458752", "458752.0", '"458,752"', "458 752", "4.58752E+05", "448 KiB", '"458752,00"']
)
def test_loads_are_read_as_people_write_numbers(compare, load):
    assert [check.ok for check in compare(LOADS.replace("458752", load))] == [True] * 3


def test_wrong_and_missing_loads_fail_on_their_link(compare):
    text = LOADS.replace("458752", "460000").replace("core,west,196608\n", "")
    assert [c.subject for c in compare(text) if not c.ok] == ["origin -> core", "core -> west"]
    assert [c.subject for c in compare(text, pace="max") if not c.ok] == ["core -> west"]


def test_mistakes_of_convention_are_pointed_out(compare):
    assert "other way round" in compare(LOADS.replace("src,dst", "dst,src"))[0].detail
    counts = "from,to,bytes\norigin,core,7\ncore,east,4\ncore,west,3\n"
    assert "check units" in compare(counts)[0].detail


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LOADS + "east,west,1\n", "line 5: no link joins"),
        (LOADS + "core,east,1\n", "line 5: line 3 has this direction too"),
        (LOADS.replace("458752", "458.752"), "line 2: .* thousands"),
        (LOADS.replace("458752", "lots"), "line 2: payload_bytes"),
        ("src,dst,bytes\n", "has no rows"),
        ("strategy,src,dst,bytes\nlfu,core,east,1\n", "is for 'lfu', but the scenario runs"),
    ],
)
def test_faulty_loads_are_refused_before_any_run(compare, text, words):
    with pytest.raises(InputError, match=words):
        compare(text)


def test_loads_must_say_which_strategy_they_are_for(compare):
    with pytest.raises(InputError, match="add a column `strategy`"):
        compare(LOADS, strategies=())


@pytest.mark.emulation
def test_validation_catches_another_simulator_that_is_wrong(line, tmp_path):
    # That simulator evicts by LRU, whatever it is told.
    header, *rows = LOADS.splitlines()
    lines = [f"{label},{row}" for label in ("edge-lru", "edge-fifo") for row in rows]
    (tmp_path / "theirs.csv").write_text("\n".join([f"strategy,{header}", *lines]))
    results = testbed.validate(
        line, strategies=["edge"], pace="serial", against=tmp_path / "theirs.csv"
    )
    failed = [
        (c["strategy"], c["subject"]) for c in results.validation["checks"] if c["ok"] is False
    ]
    assert failed == [("edge-fifo", "origin -> core"), ("edge-fifo", "core -> east")]
    assert not results.ok
