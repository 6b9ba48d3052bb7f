"""Link rates against hand-worked cases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import InputError
from testbed.results.offered import OfferedLoad


@pytest.fixture
def link(run, tmp_path):
    """The row of links.csv, the series and the summary for some requests over one 1 Mbit/s link."""

    def simulate(rows, **changes):
        (path := tmp_path / "requests.csv").write_text("time,object,size,duration\n" + rows)
        nodes = [{"name": "origin", "role": "origin"}, {"name": "home"}]
        links = [{"a": "origin", "b": "home", "bandwidth": "1Mbit"}]
        keys = {"topology": {"nodes": nodes, "links": links}, "trace": {"file": str(path)}}
        results = run("simulate", keys | {"strategies": ["no-cache"], "rate_bin": "10s"}, changes)
        series = results.link_series.filter(src="origin")["rate_bps"].to_list()
        return results.links.row(0, named=True), series, results.summary["runs"][0]

    return simulate


@pytest.mark.parametrize("size_scale", [1, 0.01])
def test_offered_rates_are_at_full_size_and_count_idle_bins(link, size_scale):
    row, series, summary = link("0,a,2500000,0\n35,b,500000,0\n", size_scale=size_scale)
    assert series == pytest.approx([2e6, 0, 0, 4e5])
    assert (row["rate_kind"], row["capacity_bps"], summary["timed"]) == ("offered", 1e6, False)
    assert [row[f"{n}_bps"] for n in ("mean", "p95", "peak")] == pytest.approx([6e5, 2e6, 2e6])
    assert summary["peak_utilisation"] == row["peak_utilisation"] == pytest.approx(2)
    assert summary["overloaded_links"] == ["origin -> home"]


def test_a_request_spreads_its_bytes_over_its_duration_even_past_the_last_request(link):
    _, series, summary = link("0,a,2500000,20\n15,b,250000,20\n")
    assert series == pytest.approx([1e6, 1.05e6, 1e5, 5e4])
    assert summary["peak_utilisation"] == pytest.approx(1.05)


def test_the_95th_percentile_is_by_nearest_rank(link):
    row, _, _ = link("".join(f"{10 * n},o{n},{1250 * (n + 1)},0\n" for n in range(40)))
    assert (row["p95_bps"], row["p95_utilisation"]) == pytest.approx((38_000, 0.038))


def test_utilisation_follows_a_change_of_bandwidth(link):
    slower = [{"at": "10s", "set_link": {"link": ["origin", "home"], "bandwidth": "100kbit"}}]
    _, _, summary = link("0,a,250000,0\n10,b,250000,0\n", events=slower)
    assert summary["peak_utilisation"] == pytest.approx(2)


@pytest.mark.parametrize(("width", "cause"), [("0s", "1ms or more"), ("1ms", "bins for each")])
def test_a_bin_that_is_too_narrow_is_refused(link, width, cause):
    with pytest.raises(InputError, match=f"rate_bin: .*{cause}"):
        link("0,a,1,0\n900000,a,1,0\n", rate_bin=width)


@given(st.lists(st.tuples(*[st.integers(0, 50)] * 3), min_size=1))
def test_spreading_equals_adding_up_second_by_second(transfers):
    time_s, duration_s, size = np.array(transfers).T
    load, nothing = OfferedLoad(1, 0, 5, 100), np.zeros(1, int)
    load.add((np.zeros(len(size), int), nothing, nothing), time_s * 1.0, duration_s * 1.0, size)
    by_second = np.zeros(105)
    for start, length, amount in transfers:
        by_second[start : start + max(length, 1)] += amount / max(length, 1)
    assert load.bytes(21)[0] == pytest.approx(by_second.reshape(21, 5).sum(axis=1), abs=1e-6)
