"""Figures 6 and 7: the three schemes as service capacity and cache size vary."""

import numpy as np

from cdnbase.arrays import Floats
from testbed.report import style
from testbed.reproduce.claims import above, at_least, between, near
from testbed.reproduce.hotspots.setting import (
    CACHE_PERCENT,
    SCHEMES,
    SERVICE_PERCENT,
    Size,
    objective,
)
from testbed.reproduce.study import Study
from testbed.sweeps.cells import Cell
from testbed.sweeps.table import Sweep

_SERVICE, _SERVICES = "service (% of the catalogue)", (2.0, 4.0, 5.0, 6.0, 7.0)
_CACHE, _CACHES = "cache (% of the catalogue)", (0.5, 0.67, 1.0, 2.0, 3.0, 5.0)
_METRICS = {
    "serving_ratio": "hotspot serving ratio",
    "access_km": "access distance (km)",
    "replication_cost": "replication cost (catalogues)",
    "server_load": "CDN server load",
}
_ABOUT = 0.15
_ABOUT_A_RATIO = 0.05


def capacity(study: Study, size: Size) -> None:
    cells = [Cell(size.limits(service_percent=x), {_SERVICE: x}) for x in _SERVICES]
    sweep = study.sweep("capacity", size.scenario(SCHEMES), cells=cells, measure=objective)
    study.section("Service capacity")
    _draw(study, sweep, "capacity", _SERVICE, f"Figure 6. Caches hold {CACHE_PERCENT:g}%.")

    def usual(metric: str, strategy: str) -> Floats:
        return sweep.values(metric, {_SERVICE: SERVICE_PERCENT}, strategy=strategy)

    for metric, name, unit, of_rbcaer, of_others in (
        ("access_km", "access distance", "km", 3.5, 6.0),
        ("server_load", "server load", "", 0.47, 0.60),
    ):
        ours, cut = usual(metric, "rbcaer"), round(100 * (1 - of_rbcaer / of_others))
        study.claim(f"RBCAer's {name}", of_rbcaer, ours, near(of_rbcaer, _ABOUT), unit)
        for label, strategy in (("Nearest", "nearest"), ("Random", "local-random")):
            theirs = usual(metric, strategy)
            study.claim(f"{label}'s {name}", of_others, theirs, near(of_others, _ABOUT), unit)
            saved = 100 * (1 - ours / theirs)
            study.claim(f"RBCAer cuts {label}'s {name} by", cut, saved, near(cut, _ABOUT), "%")
    nearest, random, rbcaer = (usual("replication_cost", strategy) for strategy in SCHEMES)
    lead = np.minimum(nearest, random) - rbcaer
    study.claim("RBCAer replicates least, by", "above 0", lead, above(0), "catalogues")
    study.claim("Random's replication cost", 4.54, random, near(4.54, _ABOUT), "catalogues")
    _same_for_less(study, sweep, _SERVICE, _SERVICES, 0.74, (5.7, 5.2, 4.0))


def cache_size(study: Study, size: Size) -> None:
    cells = [Cell(size.limits(cache_percent=x), {_CACHE: x}) for x in _CACHES]
    sweep = study.sweep("cache", size.scenario(SCHEMES), cells=cells, measure=objective)
    study.section("Cache size")
    _draw(study, sweep, "cache", _CACHE, f"Figure 7. Hotspots serve {SERVICE_PERCENT:g}%.")
    _same_for_less(study, sweep, _CACHE, _CACHES, 0.70, (3.0, 2.0, 0.67))
    load = _curves(sweep, "server_load", "rbcaer", _CACHE, _CACHES)
    best = np.take(_CACHES, load.argmin(axis=1))
    study.claim("Server load is lowest with a cache of", 1.0, best, between(0.67, 1.5), "%")
    at_one = load[:, _CACHES.index(1.0)]
    study.claim("RBCAer's server load with a 1% cache", 0.425, at_one, near(0.425, _ABOUT))


def _same_for_less(
    study: Study,
    sweep: Sweep,
    key: str,
    percents: tuple[float, ...],
    ratio: float,
    needs: tuple[float, float, float],
) -> None:
    """The paper names what each scheme needs for one serving ratio. We read ours at those points,
    because a scheme may never reach that ratio."""
    nearest, random, rbcaer = (
        np.array(
            [
                np.interp(need, percents, curve)
                for curve in _curves(sweep, "serving_ratio", strategy, key, percents)
            ]
        )
        for strategy, need in zip(SCHEMES, needs, strict=True)
    )
    given = f"{needs[2]:g}% {key.split()[0]}"
    study.claim(f"RBCAer's serving ratio at {given}", ratio, rbcaer, near(ratio, _ABOUT_A_RATIO))
    for label, theirs, need in (("Nearest", nearest, needs[0]), ("Random", random, needs[1])):
        claim = f"That at {given}, over {label}'s at {need:g}%"
        study.claim(claim, 1.0, rbcaer / theirs, at_least(1 - _ABOUT_A_RATIO))


def _curves(
    sweep: Sweep, metric: str, strategy: str, key: str, percents: tuple[float, ...]
) -> Floats:
    """A row for each seed."""
    return np.array([sweep.values(metric, {key: x}, strategy=strategy) for x in percents]).T


def _draw(study: Study, sweep: Sweep, name: str, key: str, caption: str) -> None:
    figure, panels = style.figure(2, 2, sharey=False)
    for panel, (metric, title) in zip(panels, _METRICS.items(), strict=True):
        sweep.plot(metric, key, axes=panel)
        panel.set_ylabel(title)
        if key == _CACHE:
            panel.set_xscale("log")
            panel.set_xticks(_CACHES, [f"{percent:g}" for percent in _CACHES])
            panel.set_xticks([], minor=True)
    style.legend(figure)
    study.figure(name, figure, caption)
