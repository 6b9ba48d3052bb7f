from importlib.metadata import distribution

import numpy as np
import polars as pl
import pytest

import testbed
from cdnbase.errors import MachineError
from testbed.report import formatting, replay
from testbed.report.caches import add_caches
from testbed.report.explorer import assets
from testbed.report.faults import add_faults
from testbed.report.page import Page
from testbed.report.users import by_step, shares_and_times
from testbed.report.view import View

NODES = [{"name": "origin", "role": "origin"}, {"name": "core"}]
NODES += [{"name": name, "role": "cache", "storage": "40 objects"} for name in ("east", "west")]
SCENARIO = {
    "topology": {
        "nodes": NODES,
        "links": [
            {"a": "origin", "b": "core", "bandwidth": "20Mbit"},
            *({"a": "core", "b": name, "bandwidth": "1Gbit"} for name in ("east", "west")),
        ],
    },
    "trace": {"generator": "zipf", "requests": 3000, "objects": 300, "size": "20kB", "rate": 100},
    "events": [
        {"at": "10s", "kill": "east"},
        {"at": "20s", "restart": "east"},
        {"at": "25s", "set_link": {"link": ["origin", "core"], "bandwidth": "5Mbit"}},
    ],
    "rate_bin": "1s",
    "size_scale": 0.1,
    "strategies": ["no-cache", "edge"],
}


@pytest.fixture
def explore(browser, tmp_path):
    """Opens a page that has only the explorer, which spares drawing the plots for papers."""

    def open_page(results):
        page = Page(tmp_path, "")
        replay.add_explorer(page, View(results))
        browser.open(page.save().as_uri())
        browser.until("!document.querySelector('.waiting')")
        return browser

    yield open_page
    assert not browser.errors
    assert all(url.startswith(("file:", "data:")) for url in browser.requested)


def facts(page):
    return dict(zip(page.texts(".facts dt"), page.texts(".facts dd"), strict=True))


def lines(page):
    """What the first plot draws: times, and then each line."""
    return page.value("document.querySelector('.explorer').explorer.charts[0].plot.data")


def test_a_clicked_link_has_the_tables_figures_at_every_time(explore):
    results = testbed.simulate(SCENARIO)
    page = explore(results)
    page.click("[data-arc='0']")
    for position, strategy in enumerate(["edge", "no-cache"], 1):
        page.click(f".strategy :nth-child({position})")
        link = {"strategy": strategy, "src": "origin"}
        row, series = results.links.filter(**link).row(0, named=True), results.link_series
        series = series.filter(**link)
        for name in ("mean", "p95", "peak"):
            assert facts(page)[name] == formatting.rate(row[f"{name}_bps"])
        assert facts(page)["peak share"] == formatting.utilisation(row["peak_utilisation"])
        times, _, rates, capacities = (line[:-1] for line in lines(page))
        assert times == series["time"].to_list() and capacities[24:26] == [20e6, 5e6]
        assert rates == pytest.approx(series["rate_bps"].to_list(), rel=1e-5)
        for across, is_dead in [(0.2, False), (0.5, True), (0.9, False)]:
            page.click(".slider", across)
            now = series.row(int(page.value("document.querySelector('.slider').value")), named=True)
            assert page.texts(".time") == [f"{now['time']:g}s"]
            assert page.texts(".fullest button:first-of-type > *") == [
                "origin → core",
                formatting.rate(now["rate_bps"]),
                formatting.utilisation(now["rate_bps"] / now["capacity_bps"]),
            ]
            assert len(page.texts(".map .dead[data-node='2']")) == is_dead
    colour = "document.querySelector('[data-lane=\"0\"] path').getAttribute('stroke')"
    assert now["rate_bps"] > 5e6 and page.value(colour) == "#d1340b"


def test_a_clicked_cache_has_its_hits_and_plots_hover_and_zoom(explore):
    results = testbed.simulate(SCENARIO)
    page = explore(results)
    page.click("[data-node='3']")
    row = results.nodes.filter(strategy="edge", node="west").row(0, named=True)
    assert facts(page)["hits"] == f"{row['hits']:,}" and facts(page)["full at the end"] == "100%"
    assert sum(lines(page)[-1][:-1]) == row["hits"]
    page.hover(".u-over", 0.11)
    hits = results.requests.filter(strategy="edge", served_by="west")
    count = len(hits.filter(pl.col("time").floor() == 3))
    assert page.texts(".tooltip :is(strong, b)") == ["3s to 4s", "0", f"{count}/s"]
    page.click(".u-over", 0.25, to=0.5)
    shown = "document.querySelector('.explorer').explorer.charts[0].plot.scales.x"
    end_s = lines(page)[0][-1]
    assert page.value(f"[{shown}.min, {shown}.max]") == pytest.approx([end_s / 4, end_s / 2], 0.02)
    page.click(".unzoom")
    assert page.value(f"{shown}.max") == end_s


def test_the_first_releases_results_can_be_explored_on_either_engine(explore, stored):
    page = explore(stored)
    page.click("[data-arc='0']")
    assert page.texts("[aria-pressed=true]")[1] == "emulated"
    strategy = page.texts("[aria-pressed=true]")[0]
    rows = stored.links.filter(strategy=strategy, src="origin")
    wire = rows.filter(engine="emulated")["wire_bytes"].item()
    assert facts(page)["load"] == formatting.size(wire)
    page.click(".engine :last-child")
    payload = rows.filter(engine="simulated").select(pl.col("payload_bytes") + pl.col("push_bytes"))
    assert facts(page)["load"] == formatting.size(payload.item()) != formatting.size(wire)


def test_a_long_run_keeps_its_peaks_in_fewer_steps(explore, monkeypatch):
    monkeypatch.setattr(replay, "_MOST_STEPS", 8)
    results = testbed.simulate(SCENARIO, strategies=["no-cache"])
    page = explore(results)
    row = results.links.filter(src="origin").row(0, named=True)
    assert page.value("document.querySelector('.slider').max") == "7"
    assert page.texts(".fullest b")[0] == formatting.utilisation(row["peak_utilisation"])


def test_a_script_that_is_not_uplots_own_goes_into_no_page(monkeypatch, tmp_path):
    (other := tmp_path / "other.js").write_text(assets._uplot("uplot.iife.min.js") + " ")
    monkeypatch.setattr(type(distribution("youplot")), "locate_file", lambda *_: other)
    with pytest.raises(MachineError, match="is not the file of uPlot"):
        assets.script()


def test_a_pop_is_the_sum_of_its_servers_and_is_marked_when_all_are_dead(explore, read):
    results = testbed.simulate(SCENARIO, {"topology.nodes.east.servers": 3}, strategies=["pops"])
    servers = results.nodes.filter(pop="east")
    page = explore(results)
    assert len(page.texts(".map .server.dead")) == 3 and page.texts(".map .pop.dead")
    page.click("[data-node='2']", 0.06)
    assert facts(page)["hits"] == f"{servers['hits'].sum():,}"
    assert sum(lines(page)[-1][:-1]) == servers["hits"].sum()
    page.click("[data-node='4']")
    share = formatting.utilisation(servers["requests"][0] / servers["requests"].sum())
    assert facts(page)["share of its PoP's load"] == share
    assert ["east-1", share] in [row[:3:2] for row in read(add_caches, results).rows]
    assert "PoP east was down from 10s to 20s" in read(add_faults, results).text


def test_other_traffic_is_shown_apart_from_the_cdns(explore):
    results = testbed.simulate(SCENARIO, {"size_scale": 1, "events": []}, strategies=["edge"])
    own_bytes = results.links["payload_bytes"][0]
    results.links = results.links.with_columns(other_bytes=2**20)
    own_bps = results.link_series.filter(src="origin")["rate_bps"].to_list()
    results.link_series = results.link_series.with_columns(
        pl.col("rate_bps") + 8000, other_bytes=1000
    )
    page = explore(results)
    assert lines(page)[1][:-1] == pytest.approx(own_bps)
    page.click("[data-arc='0']")
    assert facts(page)["the CDN's load"] == formatting.size(own_bytes)
    assert facts(page)["other traffic"] == "1 MiB" and set(lines(page)[2]) == {8000}


@pytest.mark.emulation
def test_a_time_that_was_not_measured_is_not_shown_as_zero(read, run):
    changes = {"emulation.fidelity": "counts", "strategies": ["edge"]}
    results = run("emulate", SCENARIO, changes)
    view, edges_s = View(results), np.linspace(0, 30, 4)
    hits, _, ms = shares_and_times(view, by_step(view, view.shown[0], edges_s), edges_s)
    assert (hits > 0).all() and np.isnan(ms).all()
    *_, times, recovery = read(add_faults, results).rows[-1]
    assert times == "- → - → -" and recovery != "-"
