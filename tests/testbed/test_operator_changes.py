import pytest

from cdnbase.errors import InputError
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve

ZIPF = {"generator": "zipf", "requests": 200, "objects": 50}


def experiment(scenario, *assignments):
    return resolve(Scenario.load(scenario).set_from_text(assignments)).experiment


def test_a_cache_becomes_a_router_and_comes_back_with_its_storage(line):
    off, on = "topology.nodes.east.role=router", "topology.nodes.east.role=cache"
    assert experiment(line, off).topology.caches == [3]
    assert str(experiment(line, off, on).topology.nodes[2].storage) == "2 objects"
    core = ["topology.nodes.core.role=cache", "topology.nodes.core.storage=1MB"]
    assert experiment(line, *core).topology.caches == [1, 2, 3]


@pytest.mark.parametrize("topology", ["line", "orange", "zoo:abilene"])
def test_requests_stay_where_they_were_when_a_role_changes(line, topology):
    keys = {"topology": line.keys["topology"] if topology == "line" else topology, "trace": ZIPF}
    before = experiment(keys)
    cache = before.topology.caches[0]
    after = experiment(keys, f"topology.nodes.{before.topology.names[cache]}.role=router")
    assert after.topology.caches == before.topology.caches[1:]
    assert (after.trace.site == before.trace.site).all()


@pytest.mark.parametrize(
    ("key", "each"), [("storage=10%", "5 objects"), ("budget=40%", "10 objects")]
)
def test_a_share_of_equal_objects_is_a_number_of_objects(line, key, each):
    nodes = experiment(line.set({"trace": ZIPF}), f"topology.{key}").topology.nodes
    assert [str(node.storage) for node in nodes[2:]] == [each, each]


@pytest.mark.parametrize("topology", ["orange", "zoo:abilene"])
def test_a_share_of_unequal_objects_is_in_bytes_and_is_stored_so(topology):
    keys = {"topology": {"name": topology, "storage": "10%"}, "trace": ZIPF | {"size_spread": 1}}
    job = resolve(Scenario(keys))
    tenth = job.experiment.trace.catalogue.size_bytes.sum() / 10
    storage = job.experiment.topology.nodes[job.experiment.topology.caches[0]].storage
    assert storage.in_bytes and abs(storage.amount - tenth) <= 0.5
    assert job.keys["topology"]["storage"] == str(storage)


@pytest.mark.parametrize(
    ("share", "words"), [("-1%", "not a share"), ("nan%", "not a share"), ("0.1%", "holds nothing")]
)
def test_a_share_that_cannot_be_is_refused(line, share, words):
    with pytest.raises(InputError, match=f"storage: .*{words}"):
        experiment(line.set({"trace": ZIPF}), f"topology.storage={share}")
