"""Figure 3: Algorithm 2 against the optimum. Beyond the paper: routing without hindsight."""

from typing import Any

import numpy as np
import polars as pl

from cdnbase.arrays import Floats
from controller.strategies.cloud.routing import OriginUse
from testbed.report import style
from testbed.reproduce.claims import Reading, at_least, at_most
from testbed.reproduce.cloud.instance import GREEDY, OPTIMA, routings
from testbed.reproduce.study import Study
from testbed.scenario.load import Scenario
from testbed.sweeps.cells import Cell
from testbed.sweeps.table import Sweep

_SETTINGS: dict[str, dict[str, float]] = {
    "origin in Beijing": {},
    "origin in Frankfurt": {"topology.origin_lat": 50.11, "topology.origin_lon": 8.68},
    "equal prices": {"topology.price_spread": 0},
}
_USUAL = "origin in Beijing"
_USES: dict[OriginUse, str] = {"overflow": "origin for overflow", "server": "origin as a server"}
_GREATLY = at_least(25)
# The paper's bounds on the error, in per cent, by contents and figure.
_BOUNDS: dict[int, dict[str, float]] = {
    500: {"utilisation": 0.2, "latency_ms": 4},
    1000: {"utilisation": 5, "latency_ms": 5},
}
_NAMES = {"utilisation": "utilisation", "latency_ms": "latency"}
_ONLINE = [
    *(
        {"name": "cloud-greedy", "routing": rule, "label": f"cloud-greedy, {rule}"}
        for rule in ("assigned", "solved", "nearest")
    ),
    {"name": "cloud-exact", "routing": "solved", "label": "cloud-exact, solved"},
]


def gamma_study(study: Study, scenario: Scenario) -> None:
    gammas = [0.1, 0.5] if study.quick else [0.1, 0.3, 0.5]
    vary: dict[str, list[Any]] = {"trace.objects": list(_BOUNDS), "trace.gamma": gammas}
    cells = [Cell(changes, {"setting": name}) for name, changes in _SETTINGS.items()]
    found = study.sweep("gamma", scenario, vary, cells=cells, compute=routings)

    def by_gamma(metric: str, strategy: str, contents: int, setting: str = _USUAL) -> Floats:
        where = {"setting": setting, "trace.objects": contents, "strategy": strategy}
        return np.array([found.values(metric, {**where, "trace.gamma": g}) for g in gammas])

    def errors(metric: str, use: OriginUse, contents: int, setting: str = _USUAL) -> Floats:
        ours, best = (by_gamma(metric, s, contents, setting) for s in (GREEDY, OPTIMA[use]))
        error: Floats = 100 * np.abs(ours / best - 1)
        return error

    for contents, bounds in _BOUNDS.items():
        for metric, bound in bounds.items():
            readings = {
                Reading(f"{name}, {over} γ", after_the_fact=summarise is np.mean): summarise(
                    errors(metric, use, contents), axis=0
                )
                for use, name in _USES.items()
                for over, summarise in (("mean over", np.mean), ("worst", np.max))
            }
            text = f"Algorithm 2's error in {_NAMES[metric]}, {contents:,} contents"
            study.claim(text, f"at most {bound:g}%", readings, at_most(bound), "%")
    text = "Change in latency from 500 to 1,000 contents"
    few, many = (by_gamma("latency_ms", GREEDY, k).mean(axis=0) for k in _BOUNDS)
    study.claim(text, "rises greatly", 100 * (many / few - 1), _GREATLY, "%")
    few, many = (by_gamma("with_origin_ms", GREEDY, k).mean(axis=0) for k in _BOUNDS)
    study.finding(f"{text}, with the origin's requests", 100 * (many / few - 1), "%")

    study.section("Algorithm 2 against the optimum")
    study.text(
        "The paper's text gives the origin only what the data centres cannot serve, as Algorithm 2 "
        "does. Its equation 26 lets the optimum use the origin wherever that is nearer. Latency is "
        "that of the requests which data centres serve. The paper does not give its range of γ."
    )
    _draw(study, found)
    rows = [
        {"setting": setting, "optimum": name, "contents": contents}
        | {
            f"{label} (%)": errors(metric, use, contents, setting).mean()
            for metric, label in _NAMES.items()
        }
        | {
            f"latency at γ = {gamma} (%)": error.mean()
            for gamma, error in zip(
                gammas, errors("latency_ms", use, contents, setting), strict=True
            )
        }
        for setting in _SETTINGS
        for use, name in _USES.items()
        for contents in _BOUNDS
    ]
    caption = (
        "Algorithm 2's mean error. In Frankfurt the origin is a last resort for every location. "
        "With equal prices, reservations are sized by latency alone, as Algorithm 2 fills them."
    )
    study.table("routing-errors", pl.DataFrame(rows), caption)


def _draw(study: Study, found: Sweep) -> None:
    drawn, panels = style.figure(2, 2, sharey="row")
    pairs = [(metric, contents) for metric in _NAMES for contents in _BOUNDS]
    for axes, (metric, contents) in zip(panels, pairs, strict=True):
        for series, strategy in enumerate((GREEDY, *OPTIMA.values())):
            where = {"setting": _USUAL, "trace.objects": contents, "strategy": strategy}
            rows = found.select(found.table, {**where, "metric": metric})
            axes.plot(rows["trace.gamma"], rows["mean"], label=strategy, **style.line(series))
        axes.set(title=f"K = {contents}", xlabel="γ", ylabel=metric.replace("_ms", " (ms)"))
        axes.ticklabel_format(useOffset=False)
    style.legend(drawn)
    study.figure("gamma", drawn, "The paper's Figure 3, with the origin in Beijing.")


def online_study(study: Study, scenario: Scenario, requests: int) -> None:
    replayed = scenario.set({"trace.requests": requests, "trace.gamma": 0.3, "strategies": _ONLINE})
    cells = [Cell(_SETTINGS[name], {"setting": name}) for name in list(_SETTINGS)[:2]]
    found = study.sweep("online", replayed, cells=cells)

    def over(figure: str) -> pl.Expr:
        return 100 * (pl.col("routed_ms") / pl.col(figure) - 1)

    table = found.means(
        pl.col("routed_ms").alias("latency (ms)"),
        over("hindsight_greedy_ms").alias("over Algorithm 2 (%)"),
        over("hindsight_exact_ms").alias("over the optimum (%)"),
        over("L").alias("over L (%)"),
        "utilisation",
        "bill",
        by=["setting"],
    )
    study.section("What it costs not to know the demand")
    study.table(
        "online",
        table,
        f"About {requests:,} requests at γ = 0.3 are routed as they arrive. Algorithm 2 and the "
        "optimum are given the same reservation, and the whole hour's demand in advance.",
    )
