import pytest

import testbed
from topologies.geo import KM_PER_DEGREE

TOPOLOGY = {
    "nodes": [
        {"name": "origin", "role": "origin"},
        {"name": "a", "role": "cache", "storage": "1 objects", "service": 2, "lat": 0, "lon": 0},
        {"name": "b", "role": "cache", "storage": "1 objects", "lat": 1 / KM_PER_DEGREE, "lon": 0},
    ],
    "links": [
        {"a": "origin", "b": "a", "delay": "100us", "cost": 20},
        {"a": "origin", "b": "b", "delay": "100us", "cost": 20},
        {"a": "a", "b": "b"},
    ],
}
NAMES = ("serving_ratio", "replication_cost", "server_load", "redirect_km", "access_km")


def figures(tmp_path, strategy, topology=TOPOLOGY):
    """Users half a km south of `a` ask for x four times, and for y and z once."""
    rows = [f"{time},{video},{-0.5 / KM_PER_DEGREE},0,a" for time, video in enumerate("xxyxzx")]
    (tmp_path / "requests.csv").write_text("\n".join(["time,object,lat,lon,site", *rows]))
    scenario = {
        "topology": topology,
        "trace": {"file": str(tmp_path / "requests.csv")},
        "forecast": "oracle",
        "strategies": [strategy],
    }
    run = testbed.simulate(scenario).summary["runs"][0]
    return [run[name] for name in NAMES]


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("no-cache", [0, 0, 1, 20, 20]),
        ("edge", [1 / 6, 0, 5 / 6, 100 / 6, 100.5 / 6]),
        ("nearest", [2 / 6, 1 / 3, 5 / 6, 80 / 6, 81 / 6]),
        ("joint", [4 / 6, 1 / 3, 3 / 6, 44 / 6, 46 / 6]),
    ],
)
def test_the_four_metrics_are_those_worked_out_by_hand(tmp_path, strategy, expected):
    assert figures(tmp_path, strategy) == pytest.approx(expected)


def test_a_map_with_neither_coordinates_nor_delays_has_no_distance(tmp_path):
    bare = {
        "nodes": [
            {"name": "origin", "role": "origin"},
            {"name": "a", "role": "cache", "storage": "3 objects"},
        ],
        "links": [{"a": "origin", "b": "a"}],
    }
    assert figures(tmp_path, "edge", bare) == [0.5, 0, 0.5, None, None]
