import numpy as np
import polars as pl
import pytest

from cdnbase.units import approximate_size
from testbed.report import agreement, latency, links, maps, overview, style, timeline
from testbed.report import run as run_report
from testbed.report.events import grouped_events
from testbed.report.fidelity import add_fidelity, add_unsound_figures
from testbed.report.view import View


def of(results, strategy, engine="emulated"):
    runs = results.summary["runs"]
    return next(run for run in runs if (run["strategy"], run["engine"]) == (strategy, engine))


def texts(drawn):
    return [text.get_text() for text in drawn.axes[0].texts]


def test_strategies_are_ranked_with_their_pushes(read, stored):
    of(stored, "greedy")["push_cost"] = 0
    page = read(overview.add_ranking, stored)
    assert "least under greedy: 1,258, or 45.6%" in page.text and "alone" not in page.text
    assert [row[0] for row in page.rows[1:]] == ["greedy", "edge"]
    of(stored, "greedy")["push_cost"] = 1000
    page = read(overview.add_ranking, stored)
    assert "pushes included, is least under edge: 2,173" in page.text
    assert "Delivery alone costs least under greedy: 1,258" in page.text
    assert page.rows[-1][:2] == ["greedy", "2.26 k"]
    assert read(overview.add_table, stored).rows[-1][2:5] == ["59.58%", "1,258", "1,000"]
    assert "First byte, p95" in texts(
        read(overview.add_ranking_figure, stored).figures["strategies"]
    )


def test_a_strategy_cannot_win_by_failing_requests(read, stored):
    of(stored, "greedy").update(failed=7, faults={"timed out": 7}, warnings=["no history"])
    assert "is least under edge" in read(overview.add_ranking, stored).text
    said = read(overview.add_warnings, stored).text
    assert "7 of 240 requests failed" in said and "timed out" in said
    assert "greedy: no history" in said


def test_bounds_metrics_and_a_strategys_own_figures_are_shown(read, stored):
    of(stored, "greedy").update(lower_bound=1000, distance_km=3.5, figures={"rounds": 12})
    assert "1,000 on delivery cost; its own cost is 25.80% above" in (
        read(overview.add_table, stored).text
    )
    rows = read(overview.add_further_figures, stored).rows
    assert ["distance_km", "-", "3.5"] in rows and ["rounds", "-", "12"] in rows


def test_the_ranking_marks_counts_that_are_not_sound(read, stored):
    of(stored, "greedy")["fidelity"]["sound"]["counts"] = False
    page = read(overview.add_ranking, stored)
    assert [[cell.endswith("*") for cell in row[1:3]] for row in page.rows[1:]] == [
        [True, True],
        [False, False],
    ]
    assert "least under greedy: 1,428*" in page.text


def test_latency_is_marked_wherever_it_is_unsound_and_nowhere_else(read, stored):
    of(stored, "greedy")["fidelity"]["sound"]["latency"] = True
    for run in stored.summary["runs"]:
        run["far_latency_ms"] = 5
    top, spread = read(overview.add_table, stored), read(latency.add_latency, stored)
    assert [row[:2] for row in top.rows if "*" in "".join(row)] == [["edge", "emulated"]]
    assert {"29.4 ms*", "32.4 ms"} <= {
        row[-1] for row in read(overview.add_ranking, stored).rows if row
    }
    assert [[cell.endswith("*") for cell in row[1:]] for row in spread.rows[1:]] == [
        [False, True] * 4,
        [False] * 8,
    ]
    legend = spread.figures["latency"].legends[0].get_texts()
    assert [text.get_text() for text in legend] == ["edge", "greedy", "edge* (not sound)"]
    assert ["far_latency_ms", "5.00*", "5.00"] in read(overview.add_further_figures, stored).rows
    assert "the emulated latency of edge. " in read(add_unsound_figures, stored).text


def test_fidelity_gives_the_cause_and_the_advice(read, stored):
    fidelity, page = of(stored, "edge")["fidelity"], read(add_fidelity, stored)
    assert page.rows[1][:3] == ["edge", "sound", "not sound"]
    assert fidelity["reasons"][0] in page.text and fidelity["advice"] in page.text
    assert fidelity["network_effects"][0] in read(latency.add_latency, stored).text


def test_a_failed_check_is_in_the_verdict_the_table_and_the_figure(read, stored):
    stored.validation["agree"] = False
    check = next(c for c in stored.validation["checks"] if c["check"] == "link payload")
    check.update(ok=False, measured=0, detail="a wrong route")
    assert "DISAGREE: 1 of 32 checks failed" in read(agreement.add_verdict, stored).text
    page = read(agreement.add_validation, stored)
    assert f"{check['subject']}: a wrong route" in page.text
    crosses = page.figures["validation"].axes[0].lines[-1]
    assert crosses.get_xydata().tolist() == [[check["expected"], 1]]


def test_another_simulators_fault_is_not_laid_on_the_engines(read, stored):
    check = next(c for c in stored.validation["checks"] if c["check"] == "link payload")
    stored.validation["checks"].append(check | {"check": "ns3.csv payload", "ok": False})
    stored.validation["agree"] = False
    assert "ns3.csv DISAGREES with the emulator" in read(agreement.add_verdict, stored).text
    panel = read(agreement.add_validation, stored).figures["validation"].axes[2]
    assert panel.get_title("left") == "ns3.csv payload"


def test_load_is_the_kernels_count_however_links_csv_is_sorted(read, stored):
    stored.links = stored.links.sort("wire_bytes")
    trunk = stored.links.filter(pl.any_horizontal(pl.col("src", "dst") == "origin"))
    measured = approximate_size(trunk.filter(strategy="greedy")["wire_bytes"].sum())
    rows = read(links.add_classes, stored).rows
    assert ["origin to router", "greedy", measured] in [row[:3] for row in rows]
    assert measured in texts(read(maps.add_maps, stored).figures["map"])


def test_the_maps_share_one_scale(read, stored):
    stored.links = stored.links.with_columns(
        wire_bytes=pl.when(pl.col("strategy") == "edge").then(10**6).otherwise(10**3)
    )
    lines = read(maps.add_maps, stored).figures["map"].axes[0].lines
    heavy, light = (line for line in lines if np.isnan(line.get_xdata()).any())
    assert heavy.get_linewidth() > 5 * light.get_linewidth()
    assert heavy.get_color() != light.get_color()


def test_each_low_priority_link_of_orange_has_its_own_figure(read, run):
    results = run("simulate", "demo", {"trace.requests": 2000, "strategies": ["cooperative"]})
    low = results.links.filter(pl.col("class") == "low-priority")["payload_bytes"].to_numpy()
    low = low / results.scenario["size_scale"]
    sizes = [approximate_size(n) if n else "0" for n in low[::2] + low[1::2]]
    names = ["Lille ↔ Metz", "Lyon ↔ Nice", "Limoges ↔ Poitiers"]
    rows = read(links.add_classes, results).rows[-3:]
    assert low.any() and rows == [["low-priority", *row] for row in zip(names, sizes, strict=True)]
    assert set(sizes) <= set(texts(read(maps.add_maps, results).figures["map"]))


def test_rates_and_events_are_where_the_tables_put_them(read, stored):
    page = read(timeline.add_timeline, stored)
    out = stored.link_series.filter(strategy="edge", engine="emulated", src="origin")
    mbit = out["payload_bytes"].to_numpy() * 8 / 0.05 / 1e6
    high = np.percentile(mbit, 95, method="inverted_cdf")
    figures = [f"{value:.3g} Mbit/s" for value in (mbit.mean(), high, mbit.max())]
    assert ["out of the origin", "edge", *figures] in [row[:5] for row in page.rows]
    for axes in page.figures["load-over-time"].axes:
        assert [ends[0, 0] for ends in axes.collections[0].get_segments()] == [0.8, 1.4]


def test_every_kind_of_event_is_described(read, run, line):
    events = [
        {"at": "1s", "link_down": ["core", "west"]},
        {"at": "4s", "set_link": {"link": ["core", "east"], "delay": "9ms"}},
        {"at": "1h", "link_up": ["core", "west"]},
    ]
    results = run("simulate", line, {"events": events, "warmup": "2s"})
    said = read(run_report._add_events, results).text
    assert "At 1s: link_down core ↔ west (before the first measured request)" in said
    assert "set_link core ↔ east (delay 9ms) " in said and "(after the last request)" in said


def test_many_events_are_grouped():
    events = [{"at": f"{n}s", "set_link": {"a": "a", "b": "b", "delay": n}} for n in range(240)]
    events += [{"at": "9s", "kill": [f"pop-{n}"]} for n in range(16)]
    assert [f"{group.when}: {group.text}" for group in grouped_events(events)] == [
        "From 0s to 239s: 240 times set_link a ↔ b",
        "At 9s: kill pop-0, pop-1, pop-2 and 13 more",
    ]


def test_a_long_tail_of_latency_gets_a_log_axis_with_plain_numbers(read, stored):
    slow = pl.when(pl.col("time") > 2.4).then(5000).otherwise("latency_ms")
    stored.lazy_requests = stored.lazy_requests.with_columns(latency_ms=slow)
    svg = style.render(read(latency.add_latency, stored).figures["latency"], "latency", "svg")
    assert b">100<" in svg and b">1000<" in svg and b"$" not in svg


def test_a_long_run_is_sampled_without_bias(stored):
    # Every other request is slow, which a sample at a fixed stride could miss altogether.
    values = np.tile([1.0, 9.0], 2 * latency.SAMPLE)
    stored.lazy_requests = pl.LazyFrame(
        {"strategy": "edge", "engine": "emulated", "latency_ms": values}
    )
    sample = latency.sample_ms(View(stored), of(stored, "edge"))
    assert len(sample) == latency.SAMPLE and sample.mean() == pytest.approx(5, abs=0.05)
