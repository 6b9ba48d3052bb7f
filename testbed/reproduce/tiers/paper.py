"""The paper's experiments and claims."""

from typing import Any

import polars as pl

from cdnbase.arrays import Floats
from testbed.reproduce.claims import above, at_least, at_most, between, near
from testbed.reproduce.study import PAPERS, Study
from testbed.reproduce.tiers import figures, measures
from testbed.reproduce.tiers.measures import EQUAL_TREE, LAGS, LEVELS, TIERS, TREE
from testbed.sweeps.cells import Cell
from testbed.sweeps.table import Sweep

_MOST_OF = 0.75
"""A gain holds if we find this much of it."""
_MEDIUM_THRESHOLDS = (5, 15, 50, 150, 500)


@PAPERS.register("tiers")
def tiers(study: Study) -> None:
    """Hot, medium and cold tiers for user-generated video

    After article 3624860 in Mobile Information Systems (2016). The paper's trace is not public.
    Ours has its catalogue, uploads, popularity classes and geographic concentration; life cycles
    and day-to-day noise are our assumptions.
    """
    scenario = _scenario(300 if study.quick else 5000)
    forecasts(study, scenario)
    systems(study, scenario)
    trades(study, _scenario(300, days=5) if study.quick else _scenario(1000, days=7))


def _scenario(videos: int, days: int = 11) -> dict[str, Any]:
    """Fewer videos keep their views, so the paper's thresholds still apply."""
    trace = {"generator": "ugc", "videos": videos, "uploads_per_day": videos / 500, "days": days}
    return {
        "topology": {"name": "china", "stretch": 1},
        "trace": trace,
        "warmup": "4d",
        "slot": "1d",
        "forecast": "linear",
        "strategies": ["adaptive-tiers", "tree"],
    }


def forecasts(study: Study, scenario: dict[str, Any]) -> None:
    errors = study.sweep("forecast", scenario, compute=measures.forecast_errors)
    own, pooled, yesterday = (
        errors.values("error", strategy=name)[:, LAGS.index(3)]
        for name in ("linear, by category", "linear, pooled", "same as yesterday")
    )
    assumed = "This follows the noise and the categories that the generator assumes."
    study.claim("Forecast error from three days", "18 to 25%", own, between(18, 25), "%", assumed)
    gain = at_least(5 * _MOST_OF)
    study.claim("Less error with a model per category", 5, pooled - own, gain, "points", assumed)
    study.claim("Less error than same as yesterday", "-", yesterday - own, above(0), "points")
    study.section("Forecast error")
    caption = "Each of the last four days is forecast from the days before it, and from no other."
    study.figure("forecast-error", figures.forecast_error(errors), caption)
    rows = [
        {"forecast": name, "videos": videos}
        | dict(zip(map("n = {}".format, LAGS), means.tolist(), strict=True))
        for metric, videos in (("error", "all"), ("busy_error", "50 views or more"))
        for name in errors.runs["strategy"].unique(maintain_order=True)
        for means in [errors.values(metric, strategy=name).mean(axis=0)]
    ]
    study.table("forecast-error", pl.DataFrame(rows), "The same errors, in %.")


def systems(study: Study, scenario: dict[str, Any]) -> None:
    runs = study.sweep("systems", scenario, compute=measures.against_both_trees)
    stored = runs.values("stored_percent", strategy=TIERS)
    study.claim("Catalogue in a mean hot or medium cache", 7, stored, near(7, 1 - _MOST_OF), "%")
    for tree, against in ((TREE, "10%"), (EQUAL_TREE, "equal")):
        _compare(study, runs, tree, against)
    for (level, name), more in zip(LEVELS.items(), (90.4, 37.1, 253.8), strict=True):
        ours = 100 / _ratio(runs, f"{level}_load", TREE) - 100
        study.claim(f"Tree's extra load, {name} (10%)", more, ours, at_least(more * _MOST_OF), "%")

    study.section("Latency")
    study.figure(
        "latency",
        figures.latency(runs),
        "Left, the paper's measure: 10 ms for each degree between a client and its server. Right, "
        "what a client waits: the tiers add a lookup, and a miss in the tree goes by the parent.",
    )
    study.section("Load and storage")
    caption = "Links carry deliveries, copies and uploads. A miss loads each server that it passes."
    study.figure("load", figures.load(runs), caption)
    caption = (
        f"Means over the seeds, for {scenario['trace']['videos']:,} videos with all their views."
    )
    study.table("systems", _means(runs, runs.metrics), caption)


def _compare(study: Study, runs: Sweep, tree: str, against: str) -> None:
    """The paper's claims against one tree. Its figures are for the tree at 10%."""
    for percentile, paper_ms, gain in ((90, 19, 13.2), (95, 27, 14.7)):
        ours, theirs = (runs.values("latency_ms", strategy=s)[:, percentile] for s in (TIERS, tree))
        claim = f"Latency saved at p{percentile} ({against})"
        # In milliseconds, because a tree that serves nearly all at the edge has no latency.
        note = f"The paper gives this as {gain}%." if tree == TREE else ""
        study.claim(claim, paper_ms, theirs - ours, at_least(paper_ms * _MOST_OF), "ms", note)
    links = 100 * _ratio(runs, "link_videos", tree)[:, 95]
    claim = f"Link load at p95, of the tree's ({against})"
    note = "Over the links that each system uses; the tiers spread over many more."
    study.claim(claim, 37, links, at_most(100 - 63 * _MOST_OF), "%", note if tree == TREE else "")
    load = 100 * _ratio(runs, "load", tree)
    study.claim(
        f"Server load, of the tree's ({against})", 50, load, at_most(100 - 50 * _MOST_OF), "%"
    )


def trades(study: Study, scenario: dict[str, Any]) -> None:
    name = "adaptive-tiers"
    cells = [
        Cell(
            {"strategies": [{"name": name, "medium_views": low, "hot_views": 10 * low}, "tree"]},
            {"thresholds": f"{low}/{10 * low}"},
        )
        for low in _MEDIUM_THRESHOLDS[:: 2 if study.quick else 1]
    ]
    runs = study.sweep("thresholds", scenario, cells=cells, compute=measures.against_equal_tree)
    videos, days = (scenario["trace"][key] for key in ("videos", "days"))
    study.section("Storage against latency")
    study.figure(
        "storage-against-latency",
        figures.trade(runs),
        f"Labels give the medium and the hot threshold. {videos} videos over {days} days.",
    )
    qualities = [{"name": name, "quality": q, "label": q} for q in ("distance", "load")]
    scenario = scenario | {"strategies": qualities}
    runs = study.sweep("quality", scenario, measure=measures.busiest_server)
    study.section("Choosing a replica")
    caption = "The same workload. Latency includes the lookup; the share is in % of all requests."
    study.table("quality", _means(runs, ["latency_ms_mean", "busiest_share"]), caption)


def _ratio(runs: Sweep, metric: str, tree: str) -> Floats:
    return runs.values(metric, strategy=TIERS) / runs.values(metric, strategy=tree)


def _means(runs: Sweep, metrics: list[str]) -> pl.DataFrame:
    means = runs.means(*metrics)
    return means.transpose(include_header=True, header_name="figure", column_names="strategy")
