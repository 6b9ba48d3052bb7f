import json
import shutil

import jsonschema
import pytest
import yaml

import testbed
from testbed import InputError, Scenario
from testbed.scenario.load import BUILT_IN
from testbed.scenario.resolve import resolve
from testbed.scenario.schema import Schema

SHIPPED = json.loads((BUILT_IN.parent / "scenario.schema.json").read_text())


@pytest.fixture
def edited(line, tmp_path):
    """The worked case's file with a replacement, or with more lines from line 17 on."""

    def scenario(old, new):
        shutil.copy(line.folder / "requests.csv", tmp_path)
        text = line.path.read_text()
        (tmp_path / "s.yaml").write_text(text.replace(old, new, 1) if old else text + new)
        return Scenario.load(tmp_path / "s.yaml")

    return scenario


@pytest.mark.parametrize(
    ("old", "new", "number", "words"),
    [
        ("", "warmpu: 1s", 17, "Did you mean 'warmup'"),
        ("", "seed: 1\nwarmup: 5", 18, "needs a unit"),
        ("", "warmup: 1d", 17, "leaves nothing to measure"),
        ("", "slot: 0s", 17, "longer than 0s"),
        ("", "forecast: orcale", 17, "Did you mean 'oracle'"),
        ("", "plugins: [none.py]", 17, "there is no file"),
        ("", "emulation:\n  pace: max\n  fidelty: bytes", 19, "Did you mean 'fidelity'"),
        ("", "events:\n- {at: 1s, kill: east}\n- {at: 2s, kill: east}", 19, "dead already"),
        ("", "events:\n- {at: 1s, kill: eats}", 18, "Did you mean 'east'"),
        ("", "events:\n- {at: 1s, kil: east}", 18, "Did you mean 'kill'"),
        ("", "events:\n- {at: 1s, link_down: [east, west]}", 18, "no link joins"),
        ("", "events:\n- {at: 1s}", 18, "exactly one of"),
        ("version: 1", "version: 2", 1, "reads version 1"),
        ("- no-cache", "- no-cahce", 14, "Did you mean 'no-cache'"),
        ("policy: fifo", "policy: fiof", 16, "Did you mean 'fifo'"),
        ("policy: fifo", "polcy: fifo", 16, "Did you mean 'policy'"),
        ("edge-fifo", "edge-lru", 16, "two strategies are called"),
        ("delay: 2ms", "dealy: 2ms", 10, "Did you mean 'delay'"),
        ("storage: 2 objects", "storage: 2", 6, "needs a unit"),
        ("{file: requests.csv}", "\n  generator: zipf\n  alfa: 1", 14, "Did you mean 'alpha'"),
        ("{file: requests.csv}", "{generator: zpif}", 12, "Did you mean 'zipf'"),
        ("{file: requests.csv}", "{fiel: requests.csv}", 12, "Did you mean 'file'"),
        ("role: origin", "role: router", 2, "has no origin"),
    ],
)
def test_an_error_names_the_line_and_the_mend(edited, old, new, number, words):
    with pytest.raises(InputError, match=rf"^\S*s\.yaml, line {number}: .*{words}"):
        resolve(edited(old, new))


def test_an_error_in_a_changed_key_blames_no_line(line):
    with pytest.raises(InputError, match=r"yaml, with strategies\.2\.policy changed: "):
        resolve(line.set_from_text(["strategies.edge-fifo.policy=fiof"]))


def test_set_opens_short_forms_and_leaves_the_original_alone():
    keys = {"topology": "orange", "trace": "zipf", "forecast": "history"}
    sets = ["topology.storage=5 objects", "trace.requests=1e2", "forecast.window=1h"]
    job = resolve(Scenario(keys).set_from_text([*sets, "strategies.edge.policy=fifo"]))
    assert keys == {"topology": "orange", "trace": "zipf", "forecast": "history"}
    assert len(job.experiment.trace) == 100
    assert [c.policy.name for c in job.contenders] == ["lru", "fifo"]
    assert job.contenders[0].forecast.options == {"window": 3600}


def test_storage_set_on_a_yaml_map_reaches_every_cache(line, tmp_path):
    (tmp_path / "map.yaml").write_text(yaml.safe_dump(line.keys["topology"]))
    changes = {"topology": str(tmp_path / "map.yaml"), "topology.storage": "3 objects"}
    nodes = resolve(line.set(changes)).experiment.topology.nodes
    assert [str(node.storage) for node in nodes] == ["None", "None", "3 objects", "3 objects"]


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("seed", "write it as key=value"),
        ("strategies.edge.policy=lfu", "names 2 entries"),
        ("strategies.edge-lur.policy=lfu", "Did you mean 'edge-lru'"),
        ("strategies.7.policy=lfu", "from 0 to 2"),
    ],
)
def test_a_faulty_change_is_refused(line, assignment, words):
    with pytest.raises(InputError, match=words):
        line.set_from_text([assignment])


def test_only_picks_by_label_then_name_or_adds(line):
    job = resolve(line.only(["edge-fifo", "greedy"]))
    assert [c.label for c in job.contenders] == ["edge-fifo", "greedy"]
    assert len(resolve(line.only(["edge"])).contenders) == 2


def test_the_saved_scenario_runs_again_from_anywhere_with_the_same_figures(edited, tmp_path):
    events = (
        "events:\n- {at: 3s, set_link: {link: [core, west], delay: 9ms}}\n- {at: 5s, kill: east}"
    )
    first = testbed.simulate(edited("", events), out=tmp_path / "out", report=False)
    again = testbed.simulate(tmp_path / "out")
    assert again.requests.equals(first.requests)
    assert again.scenario == first.scenario


def test_the_shipped_schema_is_the_models():
    mend = "run: cdnbed schema > testbed/scenario.schema.json"
    assert Schema.model_json_schema() == SHIPPED, mend


def test_editors_accept_our_scenarios_and_flag_slips(line):
    editor = jsonschema.Draft202012Validator(SHIPPED)
    for path in BUILT_IN.glob("*.yaml"):
        editor.validate(yaml.safe_load(path.read_text()))
    editor.validate(yaml.safe_load(yaml.safe_dump(resolve(line).keys)))
    for old, new in (("strategies", "stratgies"), ("role: cache", "role: cahce"), ("file", "fiel")):
        assert not editor.is_valid(yaml.safe_load(line.path.read_text().replace(old, new)))
