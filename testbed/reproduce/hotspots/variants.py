"""Beyond the paper: what each part of RBCAer gives, and how `joint` does on the same objective."""

import polars as pl

from testbed.reproduce.hotspots.setting import NEAREST, RBCAER, REPLICA_KM, Size, objective
from testbed.reproduce.study import Study
from testbed.sweeps.table import Sweep

_VARIANTS = (
    NEAREST,
    "local-random, blind",
    RBCAER,
    "rbcaer, no guides",
    "rbcaer, no aggregation",
    "rbcaer, printed guide cost",
    "joint",
    "rbcaer, any radius",
    "joint, any radius",
)
_COLUMNS = ("serving_ratio", "access_km", "replication_cost", "server_load", "objective")


def variants(study: Study, size: Size) -> None:
    known = study.sweep("variants", size.scenario(_VARIANTS), measure=objective)
    two_days = {"trace.days": 2, "trace.requests": 2 * size.requests, "warmup": "1d"}
    scenario = size.scenario([NEAREST, RBCAER, "joint"]).set(two_days | {"forecast": "history"})
    guessed = study.sweep("history", scenario, measure=objective)

    redirecting, every = (
        known.values(name, strategy=RBCAER) for name in ("replicas_for_redirects", "replicas")
    )
    study.finding("RBCAer's replicas that serve a redirect", 100 * redirecting / every, "%")
    _lead(study, "both within 1.5 km", known)
    _lead(study, "both at any radius", known, ", any radius")
    _lead(study, "within 1.5 km, planned from the day before", guessed)
    study.section("Beyond the paper")
    tables = [
        sweep.means(*_COLUMNS).with_columns(forecast=pl.lit(name))
        for name, sweep in (("oracle", known), ("history", guessed))
    ]
    study.table(
        "variants",
        pl.concat(tables),
        "Ablations and other readings at the default limits. The objective is the distance between "
        f"hotspots plus {REPLICA_KM:g} km for each replica, in km for each request.",
    )


def _lead(study: Study, setting: str, sweep: Sweep, suffix: str = "") -> None:
    joint, rbcaer = (sweep.values("objective", strategy=s + suffix) for s in ("joint", RBCAER))
    study.finding(f"joint's cut in RBCAer's objective, {setting}", 100 * (1 - joint / rbcaer), "%")
