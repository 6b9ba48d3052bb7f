"""Sweeps as people read them: tables, plots and the report."""

import html
import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import testbed
from testbed import Cell, InputError, Sweep
from testbed.cli.report import report

STORED = Path(__file__).parents[2] / "fixtures/sweep-v1"
SMALL = testbed.Scenario.load("starter").set({"trace.requests": 300, "warmup": "10s"})
SIZES = {"topology.storage": ["5 objects", "20 objects"]}
OUTAGE = [{"at": "0s", "link_down": ["core", "west"]}]


def sweep(scenario=SMALL, vary=SIZES, **options):
    return testbed.sweep(scenario, vary, **{"seeds": 3, "workers": 1, "report": False, **options})


@pytest.fixture(scope="module")
def sizes():
    return sweep()


@pytest.fixture
def outage(line, tmp_path):
    cells = [Cell({}, {"west": "up"}), Cell({"events": OUTAGE}, {"west": "down"})]
    names = ["no-cache", "edge-lru"]
    return sweep(line, None, cells=cells, seeds=1, strategies=names, metric="cost", out=tmp_path)


def test_differences_are_those_of_a_paired_t_test(sizes):
    cell = {"topology.storage": "20 objects"}
    greedy, edge = (sizes.values("cost", cell, strategy=name) for name in ("greedy", "edge"))
    found = sizes.select(sizes.differences("edge"), cell | {"metric": "cost"})
    assert found["strategy"].to_list() == ["no-cache", "greedy"]
    interval = stats.ttest_rel(greedy, edge).confidence_interval(0.95)
    assert found.select("mean", "low", "high").row(1) == pytest.approx(
        ((greedy - edge).mean(), *interval)
    )


def test_a_varied_value_can_be_the_baseline(sizes):
    small, large = (
        sizes.values("hits", {"topology.storage": size}, strategy="edge")
        for size in SIZES["topology.storage"]
    )
    found = sizes.differences({"topology.storage": "5 objects"})
    (mean,) = found.filter(strategy="edge", metric="hits")["mean"]
    assert mean == pytest.approx((large - small).mean())


def test_strategies_that_are_varied_as_cells_still_pair(line):
    result = sweep(line, {"strategies": [["no-cache"], ["edge"]]}, seeds=1)
    assert result.differences("no-cache").filter(metric="cost")["mean"].to_list() == [80 - 114]


def test_runs_that_differ_in_more_than_the_baseline_are_not_paired(line):
    cells = [{"strategies": ["no-cache"], "warmup": "0s"}, {"strategies": ["edge"], "warmup": "5s"}]
    with pytest.raises(InputError, match="in that alone"):
        sweep(line, None, cells=cells, seeds=1).differences("no-cache")


def test_link_figures_are_metrics(line):
    # 7 objects of 65,536 bytes leave the origin, and no two in one second.
    vary = {"topology.links.0.bandwidth": ["100kbit", "10Mbit"]}
    asked = ["peak_utilisation", "overloaded_links", "monthly_bill"]
    options = {"strategies": "edge-lru", "changes": {"rate_bin": "1s"}, "metric": asked}
    result = sweep(line, vary, seeds=1, **options)
    assert result.runs["peak_utilisation"].to_list() == pytest.approx([5.24288, 0.0524288])
    assert result.runs["overloaded_links"].to_list() == [1, 0]
    assert "| 100kbit             | edge-lru |                     524.3 |" in result.to_markdown()
    assert "links are overloaded" in result.warnings[0]
    assert "needs prices" in result.warnings[-1]


def test_only_the_figures_that_are_not_sound_are_marked(line):
    def figures(job):
        row = {"hits": 1, "latency_ms_p50": 2, "download_ms_p50": 3, "latency_sound": True}
        sound = job.experiment.seed == 1
        return [row | {"strategy": name, "download_sound": sound or name == "b"} for name in "ab"]

    result = sweep(line, None, seeds=2, compute=figures)
    for overview, strategy in ((result.overview(), "a"), (result.overview(baseline="a"), "b")):
        marked = overview.estimates.filter("any_unsound").select("strategy", "metric")
        assert marked.rows() == [(strategy, "download_ms_p50")]


def test_a_label_keeps_a_name_that_later_became_a_figure(line):
    result = sweep(line, None, cells=[Cell({}, {"miss_ratio": "low"})], seeds=1)
    assert set(result.runs["miss_ratio"]) == {"low"}


def test_a_timed_sweep_has_download_times(line):
    vary = {"topology.links.0.bandwidth": ["1Mbit", "10Mbit"]}
    result = sweep(line, vary, seeds=1, strategies="no-cache", pace="1x", metric="download_ms_p50")
    slow, fast = result.runs["download_ms_p50"]
    assert slow > 65536 * 8 / 1e3 > fast > 65536 * 8 / 1e4
    assert "median download time (ms)" in result.to_markdown()


def test_pairs_go_by_seed_when_a_run_is_missing():
    def figures(job):
        seed, size = job.experiment.seed, job.keys["topology"]["nodes"][2]["storage"]
        if (seed, size) == (1, "5 objects"):
            raise InputError("no luck")
        return {"x": 100 * seed + (size == "20 objects")}

    result = sweep(compute=figures)
    found = result.differences({"topology.storage": "5 objects"})
    assert found.select("mean", "low", "high", "seeds").rows() == [(1, 1, 1, 2)]
    assert "‡ 250" in result.to_markdown() and "Some seeds gave no value" in result.to_markdown()


@pytest.mark.parametrize(
    ("baseline", "words"),
    [
        ("egde", "Did you mean 'edge'"),
        ({"slot": "1h"}, "'slot' is not varied"),
        ({"topology.storage": "6 objects"}, "no run has topology.storage=6 objects"),
    ],
)
def test_an_unknown_baseline_is_refused_before_any_run(baseline, words, tmp_path):
    with pytest.raises(InputError, match=words):
        sweep(baseline=baseline, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_means_say_when_they_mix_cells(sizes):
    with pytest.warns(UserWarning, match=r"by=\['topology.storage'\]"):
        mixed = sizes.means("cost")
    with warnings.catch_warnings(action="error"):
        assert sizes.means("cost", across=["topology.storage"]).equals(mixed)
        assert len(sizes.means("cost", by=["topology.storage"])) == 2 * len(mixed) == 6


def test_an_outage_is_marked_and_never_ranked(outage, tmp_path):
    costs = outage.runs["cost"].to_list()
    assert costs[:2] == [114, 80] and max(costs[2:]) < 80
    assert outage.to_markdown().splitlines()[:6] == [
        "| west | strategy | delivery cost | failed requests |",
        "| :--- | :------- | ------------: | --------------: |",
        "| up   | no-cache |           114 |               0 |",
        "| up   | edge-lru |        **80** |               0 |",
        "| down | no-cache |          † 66 |               4 |",
        "| down | edge-lru |          † 44 |               4 |",
    ]
    assert r"\dag{} Requests failed" in outage.to_latex()
    assert "† -48" in outage.to_markdown(baseline={"west": "up"})
    assert "† +48" in outage.to_markdown(baseline={"west": "down"})
    axes = outage.plot("cost").axes[0]
    assert np.isnan(axes.containers[0].lines[0].get_ydata().astype(float)).tolist() == [False, True]
    assert "requests failed" in axes.get_legend_handles_labels()[1]
    with pytest.warns(UserWarning, match="requests failed"):
        outage.means("cost", by=["west"])


def test_a_report_warns_first_claims_no_interval_from_one_seed_and_can_be_run_again(
    outage, tmp_path, monkeypatch
):
    report(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("Requests failed in 2 of 4 runs") < page.index("<table")
    assert "is lowest under edge-lru in 1 of 2 cells." in page
    assert "95%" not in re.sub(r"(?s)<style.*?</style>", "", page)
    monkeypatch.chdir(tmp_path)
    program = html.unescape(re.search(r"(?s)<pre>(import json.*?)</pre>", page)[1])
    exec(program.replace("out=", "workers=1, report=False, out="))
    assert Sweep.load("again").to_markdown() == outage.to_markdown()


def test_a_sweep_of_the_first_release_opens_whole(tmp_path):
    loaded = Sweep.load(STORED)
    assert loaded.runs.equals(pl.read_csv(STORED / "runs.csv"))
    assert_frame_equal(loaded.table, pl.read_csv(STORED / "sweep.csv"))
    changes = json.loads((STORED / "sweep.json").read_text())["cells"]
    assert ([cell.changes for cell in loaded.cells], loaded.seeds) == (changes, [1, 2])
    assert loaded.ok and not loaded.warnings
    folder = shutil.copytree(STORED, tmp_path / "sweep")
    report(folder, ["hits"], "edge")
    # By hand, for greedy with 10 objects: 1382 - 573 and 1414 - 585, with t = 12.706.
    assert "+819 ± 127" in (folder / "report.html").read_text()


@pytest.mark.parametrize("first_release", [False, True])
def test_loading_gives_back_labels_lists_and_failures(line, tmp_path, first_release):
    def measure(experiment, run):
        return {"=text": "-a", "cdf": [0.5, experiment.seed], "even": experiment.seed == 2}

    cells = [Cell({"warmup": time}, {"case": f"={time}"}) for time in ("0s", "2s", "9d")]
    made = sweep(line, None, cells=cells, seeds=2, measure=measure, out=tmp_path)
    if first_release:
        record = json.loads((tmp_path / "sweep.json").read_text())
        old = json.loads((STORED / "sweep.json").read_text())
        (tmp_path / "sweep.json").write_text(json.dumps({key: record[key] for key in old}))
        (tmp_path / "cells/all.json").unlink()
    loaded = Sweep.load(tmp_path)
    assert loaded.runs.select(made.runs.columns).to_dicts() == made.runs.to_dicts()
    assert list(map(str, loaded.failures)) == list(map(str, made.failures)) != []
    assert list(map(str, loaded.cells)) == list(map(str, made.cells))
    assert (loaded.warnings, loaded.notes) == (made.warnings, made.notes)


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("runs.csv", lambda text: text[:-9], "cut short"),
        ("sweep.json", lambda text: text[:99], "sweep.json cannot be read"),
        ("sweep.json", lambda text: text.replace('"format": 1', '"format": 2'), "upgrade"),
        ("sweep.json", lambda text: text.replace('"seeds"', '"x"'), "has no 'seeds'"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, damage, words):
    path = shutil.copytree(STORED, tmp_path / "sweep") / name
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=words):
        Sweep.load(path.parent)


def test_users_text_stays_text_in_every_form_of_table(line):
    name = r"[a]_&%|<b>\x"
    entries = [{"name": "edge", "policy": "fifo", "label": name}, "no-cache"]
    results = testbed.simulate(line, strategies=entries)
    assert results.to_latex("hit_ratio", "cost").splitlines()[5:7] == [
        r"{[}a]\_\&\%\textbar{}\textless{}b\textgreater{}\textbackslash{}x & simulated "
        r"&    \textbf{20} &   \textbf{91} \\",
        f"{'no-cache':<64} & simulated &              0 &           114 \\\\",
    ]
    assert r"| \[a\]\_\&%\|\<b\>\\x |" in results.to_markdown()
    assert "&lt;b&gt;" in results._repr_html_() and "<b>" not in results._repr_html_()
    assert len(repr(results).splitlines()) == 4
    with pytest.raises(InputError, match="Did you mean 'hit_ratio'"):
        results.to_latex("hit_rato")


def test_greek_letters_and_dashes_in_a_label_are_written_for_pdflatex(line):
    results = testbed.simulate(line, strategies=[{"name": "edge", "label": "β≥-2 --x `y`"}])
    written = r"$\beta$$\geq$-2 -{}-x \textasciigrave{}y\textasciigrave{}"
    assert written in results.to_latex("cost")


def test_throughput_is_marked_and_warned_of_where_download_times_are_not_sound():
    row = {"strategy": "edge", "engine": "emulated", "seed": 1, "throughput_bps": 5e6}
    result = Sweep("s", [Cell({})], [1], [row | {"download_sound": False}], [], [], 0)
    assert r"\* 5,000,000" in result.to_markdown("throughput_bps")
    assert "download times are not sound" in result.warnings[0]
