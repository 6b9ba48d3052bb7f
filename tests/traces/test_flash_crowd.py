from pathlib import Path

import numpy as np
import pytest

from cdnbase.errors import InputError
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from traces.load import load_trace

ZIPF = {"generator": "zipf", "requests": 1000, "objects": 50, "rate": 1}
CROWD = {"at": "100s", "rate": 200, "duration": "10s"}


@pytest.fixture(scope="module")
def load():
    topology = resolve(Scenario({"topology": "orange", "trace": ZIPF})).experiment.topology
    return lambda spec, folder=Path(): (*load_trace(spec, topology, folder, 1), topology)


def test_a_crowd_rises_stays_and_falls_over_a_trace_that_stays_as_it_was(load):
    plain, _, _ = load(ZIPF)
    trace, filled, _ = load(ZIPF | {"flash_crowd": CROWD | {"rise": "20s", "fall": "40s"}})
    crowd = trace.object == 50
    assert trace.catalogue.names[50] == "flash-crowd"
    assert (np.diff(trace.time_s) >= 0).all()
    for column in ("time_s", "object", "site"):
        assert (getattr(trace, column)[~crowd] == getattr(plain, column)).all()
    counts = np.histogram(trace.time_s[crowd], [0, 100, 110, 120, 130, 150, 170, 1e9])[0]
    assert counts.tolist() == pytest.approx([0, 500, 1500, 2000, 3000, 1000, 0], rel=0.12)
    assert (load(filled)[0].time_s == trace.time_s).all()


def test_crowds_ask_for_a_named_object_of_a_file_from_new_clients_at_their_sites(load, tmp_path):
    (tmp_path / "log.csv").write_text("time,object,size,client\n0,a,10,x\n500,7,30,y\n")
    crowds = [CROWD | {"object": 7, "sites": "Lyon"}, CROWD | {"at": "200s", "size": "2kB"}]
    trace, _, topology = load({"file": "log.csv", "flash_crowd": crowds}, tmp_path)
    first, second = trace.between(100, 200), trace.between(200, 500)
    assert {trace.catalogue.names[key] for key in first.object} == {"7"}
    assert set(first.site) == {topology.index["Lyon"]}
    assert set(trace.catalogue.size_bytes[second.object]) == {2000}
    assert len(set(trace.client)) == len(trace)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"at": "1h"}, "after the last request"),
        ({"object": "none"}, "no object 'none'"),
        ({"object": "1", "size": 5}, "either object or size"),
        ({"sites": ["Lyons"]}, "Did you mean 'Lyon'"),
        ({"duration": 0}, "takes no time"),
        ({"rate": 1e12}, "lower rate"),
        ({"rate": 1e-9}, "no request"),
    ],
)
def test_a_crowd_that_makes_no_sense_is_refused(load, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(ZIPF | {"flash_crowd": CROWD | keys})
