"""Figure 3: Algorithm 2 against the optimum. Beyond the paper: routing without hindsight."""

from typing import Any

import numpy as np
import polars as pl

from cdnbase.arrays import Floats
from testbed.report import style
from testbed.reproduce.claims import at_least, at_most
from testbed.reproduce.cloud.instance import routings
from testbed.reproduce.study import Study
from testbed.scenario.load import Scenario
from testbed.sweeps.cells import Cell
from testbed.sweeps.table import Sweep

_FRANKFURT = {"topology.origin_lat": 50.11, "topology.origin_lon": 8.68}
_SETTINGS: dict[str, dict[str, float]] = {
    "Beijing": {},
    "Frankfurt": _FRANKFURT,
    "Frankfurt, equal prices": {**_FRANKFURT, "topology.price_spread": 0},
}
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
    cells = [Cell(changes, {"origin": name}) for name, changes in _SETTINGS.items()]
    found = study.sweep("gamma", scenario, vary, cells=cells, compute=routings)

    def by_gamma(metric: str, strategy: str, origin: str, contents: int) -> Floats:
        where = {"origin": origin, "trace.objects": contents, "strategy": strategy}
        return np.array([found.values(metric, {**where, "trace.gamma": g}) for g in gammas])

    def errors(metric: str, origin: str, contents: int) -> Floats:
        ours, best = (by_gamma(metric, s, origin, contents) for s in ("Algorithm 2", "optimum"))
        error: Floats = 100 * np.abs(ours / best - 1)
        return error

    for origin in ("Beijing", "Frankfurt"):
        for contents, bounds in _BOUNDS.items():
            for metric, bound in bounds.items():
                text = f"Error in {_NAMES[metric]}, K = {contents}, origin {origin}"
                worst = errors(metric, origin, contents).max(axis=0)
                study.claim(text, bound, worst, at_most(bound), "%")
        few, many = (by_gamma("latency_ms", "Algorithm 2", origin, k).mean(axis=0) for k in _BOUNDS)
        text = f"Latency at K = 1000 over 500, origin {origin}"
        study.claim(text, "rises greatly", many / few, at_least(1.1))

    study.section("Algorithm 2 against the optimum")
    study.text(
        "The paper does not place its origin. In Beijing it is the nearest server for some "
        "locations, which the optimum uses and Algorithm 2 does not. In Frankfurt it is a last "
        "resort for all. With equal prices, reservations are also sized by latency alone."
    )
    for origin in ("Beijing", "Frankfurt"):
        _draw(study, found, origin)
    rows = [
        {"origin": origin, "contents": contents, "gamma": gamma}
        | {f"{name} (%)": errors(m, origin, contents)[at].mean() for m, name in _NAMES.items()}
        for origin in _SETTINGS
        for contents in _BOUNDS
        for at, gamma in enumerate(gammas)
    ]
    caption = "Algorithm 2's error, as a mean of maps. The claims take each map's largest over γ."
    study.table("routing-errors", pl.DataFrame(rows), caption)


def _draw(study: Study, found: Sweep, origin: str) -> None:
    drawn, panels = style.figure(2, 2, sharey="row")
    pairs = [(metric, contents) for metric in _NAMES for contents in _BOUNDS]
    for axes, (metric, contents) in zip(panels, pairs, strict=True):
        for series, strategy in enumerate(("Algorithm 2", "optimum")):
            where = {"origin": origin, "trace.objects": contents, "strategy": strategy}
            rows = found.select(found.table, {**where, "metric": metric})
            axes.plot(rows["trace.gamma"], rows["mean"], label=strategy, **style.line(series))
        axes.set(title=f"K = {contents}", xlabel="γ", ylabel=metric.replace("_ms", " (ms)"))
        axes.ticklabel_format(useOffset=False)
    style.legend(drawn)
    study.figure(f"gamma-{origin.lower()}", drawn, f"Figure 3, with the origin in {origin}.")


def online_study(study: Study, scenario: Scenario, requests: int) -> None:
    replayed = scenario.set({"trace.requests": requests, "trace.gamma": 0.3, "strategies": _ONLINE})
    cells = [Cell(_SETTINGS[name], {"origin": name}) for name in ("Beijing", "Frankfurt")]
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
        by=["origin"],
    )
    study.section("What it costs not to know the demand")
    study.table(
        "online",
        table,
        f"About {requests:,} requests at γ = 0.3 are routed as they arrive. Algorithm 2 and the "
        "optimum are given the same reservation, and the whole hour's demand in advance.",
    )
