import json
from pathlib import Path

import numpy as np
import pytest

from cdnbase.errors import InputError
from traces.load import load_trace

COUNTRIES = "time,object,site\n0,a,FR\n1,a,US\n2,a,US\n3,a,south\n4,a,JP\n5,a,\n"


def test_sites_go_to_their_nodes_and_the_star_takes_the_rest(load):
    trace = load(COUNTRIES, sites={"US": "west", "*": "east"})
    assert trace.site.tolist() == [1, 2, 2, 3, 1, 1]
    assert any("sends 2 of 5 requests to east: 'FR' (1), 'JP' (1)" in note for note in trace.notes)


@pytest.mark.parametrize(
    "table",
    ["site,node\nUS,west\n*,east\n", "US;west\n*;east\n", "Node\tCountry\nwest\tUS\neast\t*\n"],
)
def test_sites_may_be_a_file(load, tmp_path, table):
    (tmp_path / "sites.csv").write_text(table)
    assert load(COUNTRIES, sites="sites.csv").site.tolist() == [1, 2, 2, 3, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"4 of 5 requests name an unknown site, most often 'US' \(2\), 'FR' \(1\), 'JP'"),
        ({"sites": {"US": "wets"}}, "sites.US: 'wets' is not a node.*Did you mean 'west'"),
        ({"sites": {"US": "west"}, "map": {"site": "none"}}, "no column is known to hold the site"),
        ({"sites": {"US": ["west"]}}, "one node's name"),
        ({"site_from_file": True, "map": {"site": "site"}}, "keep one"),
        ({"map": {"size": ["a", "b"]}}, "only the object may have several"),
        ({"map": {"object": ["object", "os"]}}, "no column 'os' for object"),
    ],
)
def test_what_cannot_be_placed_is_explained(load, options, message):
    with pytest.raises(InputError, match=message):
        load(COUNTRIES, **options)


def test_a_files_name_is_its_site(star, tmp_path):
    for time, name in enumerate(["A.csv", "west.access.log.1", "St.Malo.csv", "target"]):
        (tmp_path / name).write_text(f"time,object,region\n{time},a,elsewhere\n")
    (tmp_path / "east.csv").symlink_to("target")
    spec = {"file": "*.*", "site_from_file": True, "sites": {"A": "south", "St.Malo": "west"}}
    trace, filled = load_trace(spec, star, tmp_path, 1)
    again, _ = load_trace(json.loads(json.dumps(filled)), star, Path("/"), 1)
    assert trace.site.tolist() == again.site.tolist() == [3, 2, 2, 1]


@pytest.mark.parametrize("columns", [["name", "version"], "name,version", [2, 3]])
def test_an_object_of_several_columns_is_told_apart_by_each(load, columns):
    text = "time,name,version\n0,a,1\n1,a,2\n2,a|1,\n3,a,1|\n4,a,1\n"
    trace = load(text, map={"object": columns})
    assert trace.object.tolist() == [0, 1, 2, 3, 0]
    assert trace.catalogue.names[0] == "a|1"


def test_the_located_traces_load_as_they_are(star, shared):
    spec = {"file": "data/located/iqiyi/*.csv.gz", "site_from_file": True}
    trace, _ = load_trace(spec | {"sites": {"D": "west", "*": "east"}}, star, shared, 1)
    assert (len(trace), len(trace.catalogue)) == (495_414, 60_790)
    columns = {"object": ["package", "version", "r_os"], "site": "country"}
    spec = {"file": "data/located/cran/2014-05-01.csv.gz", "map": columns}
    trace, _ = load_trace(spec | {"sites": {"US": "west", "*": "east"}}, star, shared, 1)
    assert np.bincount(trace.site)[2] == 49_887
