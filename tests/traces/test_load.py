import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cdnbase.errors import InputError
from traces.load import load_trace


def test_requests_replay_in_time_order_with_ties_in_file_order(load):
    trace = load("time,object\n105,late\n100,b\n100,a\n")
    assert trace.time_s.tolist() == [0, 0, 5]
    assert [trace.catalogue.names[k] for k in trace.object] == ["b", "a", "late"]


def test_an_object_has_the_largest_size_seen_or_the_default(load):
    trace = load("time,object,size\n0,a,10\n1,a,30\n2,b,0\n3,a,\n", default_size="1kB")
    assert trace.catalogue.size_bytes.tolist() == [30, 1000]
    assert "1 of 2 objects differed" in trace.notes[0]
    assert "1kB" in trace.notes[1]


def test_a_client_keeps_its_site_whatever_the_seed_and_sites_get_their_share(load):
    text = "time,object,client\n" + "".join(f"{n},a,c{n % 4000}\n" for n in range(8000))
    sites = load(text).site
    assert (sites[:4000] == sites[4000:]).all()
    assert (sites == load(text, seed=2).site).all()
    assert np.bincount(sites) / 8000 == pytest.approx([0, 0.25, 0.25, 0.5], abs=0.03)


def test_requests_without_a_place_are_drawn_from_the_seed(load):
    text = "time,object\n" + "0,a\n" * 50
    assert load(text).site.tolist() == load(text).site.tolist() != load(text, 2).site.tolist()


def test_a_place_is_the_site_else_the_position_else_the_client(load):
    by_client = load("time,object,client\n0,a,c\n").site[0]
    trace = load("time,object,site,lat,lon,client\n0,a,origin,48,7,c\n1,a,,47,-3,c\n2,a,,,,c\n")
    assert trace.site.tolist() == [0, 2, by_client]
    assert trace.site.dtype == trace.object.dtype == trace.client.dtype == np.int32


def test_durations_and_categories_reach_the_trace(load):
    trace = load("time,object,duration,genre\n0,a,90min,\n1,b,1:00:30,\n2,a,,news\n")
    assert trace.duration_s.tolist() == [5400, 3630, 0]
    assert [trace.catalogue.category_names[k] for k in trace.catalogue.category] == ["news", ""]


def test_an_unknown_site_is_named(load):
    with pytest.raises(InputError, match=r"'eats' is not a node.*Did you mean 'east'"):
        load("time,object,site\n0,a,eats\n")


def test_a_window_and_a_head_restart_time(star):
    whole, _ = load_trace({"generator": "vod", "requests": 5000}, star, Path(), 1)
    spec = {"generator": "vod", "requests": 5000, "start": "7d", "end": "8d", "head": "100"}
    part, _ = load_trace(spec, star, Path(), 1)
    expected = whole.between(7 * 86400, 8 * 86400)[:100]
    assert part.object.tolist() == expected.object.tolist()
    assert part.time_s == pytest.approx(expected.time_s - expected.time_s[0])
    shift = whole.catalogue.published_s - part.catalogue.published_s
    assert shift == pytest.approx(expected.time_s[0])


def test_a_sample_keeps_every_request_of_its_objects(load):
    trace = load("time,object\n" + "".join(f"{n},o{n % 2000}\n" for n in range(6000)), sample=0.1)
    assert len(trace.catalogue) == pytest.approx(200, abs=40)
    assert set(np.bincount(trace.object)) == {3}


@pytest.mark.parametrize("spec", ["zipf", "a.csv", {"generator": "vod", "requests": 99, "head": 9}])
def test_the_filled_spec_loads_the_same_trace_from_anywhere(star, tmp_path, spec):
    (tmp_path / "a.csv").write_text("time,object\n0,a\n1,b\n")
    trace, filled = load_trace(spec, star, tmp_path, 3)
    again, refilled = load_trace(json.loads(json.dumps(filled)), star, Path("/"), 3)
    assert list(again) == list(trace)
    assert refilled == filled


def test_a_pickled_trace_and_the_generators_need_no_polars(load):
    trace = load("time,object,category,client\n0,é,news,c\n")
    program = (
        "import pickle, sys; from traces.load import GENERATORS; GENERATORS.get('zipf');"
        "assert list(pickle.load(sys.stdin.buffer).catalogue.names) == ['\\xe9'];"
        "assert 'polars' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], input=pickle.dumps(trace), check=True)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("zpif", "Did you mean 'zipf'"),
        ("gone.csv", "no such file"),
        ({}, "either a file or a generator"),
        ({"generator": "zipf", "start": "9d"}, "no request lies between"),
        ({"generator": "zipf", "start": "2s", "end": "1s"}, "end must be later"),
    ],
)
def test_a_bad_spec_is_explained(star, tmp_path, spec, message):
    with pytest.raises(InputError, match=message):
        load_trace(spec, star, tmp_path, 1)


def test_a_request_on_the_edge_of_a_window_is_after_it(rows):
    content = "time,object\n0.1,a\n0.3,b\n0.4,c\n"
    assert rows(content, "object", start="0.2s") == [("b",), ("c",)]
    assert rows(content, "object", end="0.2s") == [("a",)]
