import numpy as np
import pytest

from testbed import Link, Node, Topology
from testbed.results.billing import billed, monthly_bill


def priced(tmp_path, rows, **keys):
    """An origin, a router and a site, with a price of 2 on the first link and 0.5 on the second."""
    lines = (",".join(map(str, (time, "site", *rest))) for time, *rest in rows)
    columns = ["time", "site", "object", "size", "duration"][: len(rows[0]) + 1]
    (tmp_path / "t.csv").write_text("\n".join([",".join(columns), *lines]))
    nodes = [{"name": "o", "role": "origin"}, {"name": "r"}, {"name": "site"}]
    links = [
        {"a": "o", "b": "r", "price_per_mbps": 2, "cost": 0.02},
        {"a": "site", "b": "r", "price_per_mbps": 0.5, "cost": 0},
    ]
    topology = {"cost_per": "1GB", "nodes": nodes, "links": links}
    return {
        "topology": topology,
        "trace": str(tmp_path / "t.csv"),
        "strategies": "no-cache",
        **keys,
    }


@pytest.mark.parametrize("keys", [{}, {"rate_bin": "7s"}, {"rate_bin": "1h"}, {"size_scale": 0.01}])
def test_the_two_busiest_of_forty_bins_are_free(run, tmp_path, keys):
    # 37.5 MB in five minutes is 1 Mbit/s, so the bins hold 1 to 40 Mbit/s.
    rows = [(300 * n, n, 37_500_000 * (n + 1)) for n in range(40)]
    (summary,) = run("simulate", priced(tmp_path, rows, **keys)).summary["runs"]
    assert summary["monthly_bill"] == pytest.approx(38 * 2.5)
    gigabytes = 0.0375 * sum(range(41))
    assert summary["monthly_volume_cost"] == pytest.approx(0.02 * gigabytes * 30 * 86400 / 11700)


def test_idle_bins_count_and_a_duration_spreads_its_bytes(run, tmp_path):
    burst, end = (0, "a", 375_000_000), (11_999, "b", 1, 0)
    bills = [
        run("simulate", priced(tmp_path, [(*burst, duration), end])).summary["runs"][0][
            "monthly_bill"
        ]
        for duration in (0, 1500)
    ]
    assert bills == [0, pytest.approx(2 * 2.5)]


def test_a_map_without_prices_has_no_bill(run, line):
    assert run("simulate", line).summary["runs"][0]["monthly_bill"] is None


def test_the_busier_direction_alone_is_billed():
    topology = Topology((Node("a"), Node("b")), (Link("a", "b", price_per_mbps=3),))
    rates = billed(topology, np.array([[9e6] + [1e6] * 19, [0] * 10 + [2e6] * 10]))
    assert rates.tolist() == [0, 2e6] and monthly_bill(topology, rates) == 6


@pytest.mark.parametrize(
    ("last_s", "words"),
    [(60, "rates are too low"), (2 * 86400, "day of the week"), (30 * 86400, "")],
)
def test_a_note_says_what_a_short_trace_misses(run, tmp_path, last_s, words):
    notes = run("simulate", priced(tmp_path, [(0, "a", 9), (last_s, "b", 9)])).summary["notes"]
    assert [words in note for note in notes if "too short" in note] == [True] * bool(words)
