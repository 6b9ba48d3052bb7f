import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdnbase.errors import InputError
from topologies.geo import coordinates, great_circle_km
from topologies.load import load_topology

SITES = "name,lat,lon\nFlinders,-37.815,144.974\nSpencer,-37.816,144.952\nCarlton,-37.8,144.967\n"
PLACES = [[-37.815, 144.974], [-37.816, 144.952], [-37.8, 144.967]]


def build(folder, seed=1, **options):
    return load_topology({"name": "beijing", **options}, folder, seed)


def listed(folder, content, **options):
    (folder / "sites.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return build(folder, positions="sites.csv", **options)[0]


def places(topology):
    return coordinates(topology)[topology.caches].tolist()


def test_scattered_hotspots_follow_the_seed_and_paths_are_nearly_straight(tmp_path):
    first, again, other = (build(tmp_path, seed, layout="scattered")[0] for seed in (1, 1, 2))
    assert first == again and places(first) != places(other)
    lat, lon = np.array(places(first)).T
    straight = great_circle_km(lat[:, None], lon[:, None], lat, lon)
    assert len(lat) == 310 and 18 < straight.max() < 20.3
    assert 1 < first.routes.cost[1:, 1:].sum() / straight.sum() < 1.25
    assert len(first.links) < 3.1 * 310


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 5)), min_size=1, max_size=12))
def test_hotspots_in_a_line_or_on_one_spot_are_connected(tmp_path_factory, cells):
    rows = "".join(f"{north / 100},{east / 100}\n" for north, east in cells)
    topology = listed(tmp_path_factory.mktemp("sites"), "lat,lon\n" + rows)
    assert len(topology.caches) == len(cells)
    assert topology.routes.cost[1:, 1:].max() < 15


def test_the_file_is_found_beside_the_scenario_and_saved_by_its_whole_path(tmp_path):
    assert places(listed(tmp_path, SITES)) == PLACES
    assert build(tmp_path, positions="sites.csv")[1]["positions"] == str(tmp_path / "sites.csv")


def test_hotspots_keeps_a_sample_of_the_listed_positions(tmp_path):
    sample = places(listed(tmp_path, SITES, hotspots=2))
    assert len(sample) == 2 and all(place in PLACES for place in sample)
    with pytest.raises(InputError, match="lists 3 positions"):
        listed(tmp_path, SITES, hotspots=4)


@pytest.mark.parametrize(
    "content",
    [
        SITES.encode("utf-16"),
        "\ufeff" + SITES.replace("\n", "\r\n"),
        SITES.replace(",", ";").replace(".", ","),
        "Base stations, May\n\n" + SITES.replace("lat,lon", "Latitude (deg), SiteLng") + ",,\n",
        SITES.replace("Spencer", '"Spencer,\nWest" ').replace("-37.8,", "37.8° S,"),
        "LONGITUDE\tLATITUDE\n" + "".join(f"{lon}\t{lat}\n" for lat, lon in PLACES),
    ],
)
def test_lists_are_read_as_people_save_them(tmp_path, content):
    assert places(listed(tmp_path, content)) == PLACES


def test_a_row_without_a_position_is_noted(tmp_path):
    topology = listed(tmp_path, SITES + "Planned,,\n")
    assert places(topology) == PLACES and "line 5" in topology.notes[0]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x,y\n1,2\n", "no header names a latitude"),
        ("lat,lon\n", "no row under line 1"),
        ("lat,lon\n1,2\n144.9,-37.8\n", "line 3.*swapped"),
        ("lat,lon\n1,\n", "line 2: '' is not a longitude"),
        ("lat,lon\nnan,2\n", "'nan' is not a latitude"),
        ("lat,lon\n1 E,2\n", "'1 E' is not a latitude"),
        ("lat,lon\n1,5,2,5\n", "line 2: 4 cells under 2 headings"),
        ('lat,lon,name\n1,2,"open\n3,4,b\n', "line 2.*quotes"),
        ("from_lat,to_lat,lon\n1,2,3\n", "both 'from_lat' and 'to_lat'"),
    ],
)
def test_a_faulty_list_is_refused_with_its_line(tmp_path, content, complaint):
    with pytest.raises(InputError, match=complaint):
        listed(tmp_path, content)


def test_melbournes_base_stations_are_read(shared):
    topology = build(shared, positions="data/traces/eua-sites-optus-melbCBD.csv")[0]
    assert len(topology.caches) == 125 and places(topology)[0] == [-37.81517, 144.97476]
    assert topology.routes.cost[1:, 1:].max() < 3
