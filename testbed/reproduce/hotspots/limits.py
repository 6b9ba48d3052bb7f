"""Figures 6 and 7: the three schemes as service capacity and cache size vary."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cdnbase.arrays import Floats
from testbed.report import style
from testbed.reproduce.claims import Reading, about, above, between, near
from testbed.reproduce.hotspots.setting import (
    CACHE_PERCENT,
    NEAREST,
    RANDOM,
    RANDOMS,
    RBCAER,
    SERVICE_PERCENT,
    Size,
)
from testbed.reproduce.study import Study
from testbed.sweeps.cells import Cell
from testbed.sweeps.plots import estimates
from testbed.sweeps.table import Sweep

_THREE, _FIVE = (NEAREST, RANDOM, RBCAER), (NEAREST, *RANDOMS, RBCAER)
_AMPLE = 1000.0
# The schemes to run at each size, in per cent of the catalogue: enough for a curve, and wherever
# the paper gives a figure.
_SERVICES = {2: _THREE, 4: _THREE, 5: _FIVE, 5.2: (*RANDOMS,), 5.7: (NEAREST,), 7: _THREE}
_CACHES = {
    0.25: (RBCAER,),
    0.5: _THREE,
    0.67: (RBCAER,),
    1: _FIVE,
    2: (*RANDOMS, RBCAER),
    3: _FIVE,
    5: _THREE,
}
_METRICS = {
    "serving_ratio": "hotspot serving ratio",
    "access_km": "access distance (km)",
    "replication_cost": "replication cost (catalogues)",
    "server_load": "CDN server load",
}
_SAME = 0.05


@dataclass(frozen=True)
class _Figures:
    sweep: Sweep

    def __call__(
        self,
        metric: str,
        scheme: str,
        service: float = SERVICE_PERCENT,
        cache: float = CACHE_PERCENT,
    ) -> Floats:
        return self.sweep.values(metric, service=service, cache=cache, strategy=scheme)

    def of_random(self, metric: str, **limits: float) -> dict[Reading, Floats]:
        return {reading: self(metric, label, **limits) for label, reading in RANDOMS.items()}


def limits(study: Study, size: Size) -> None:
    points = {(float(x), CACHE_PERCENT): schemes for x, schemes in _SERVICES.items()}
    points |= {(SERVICE_PERCENT, float(x)): schemes for x, schemes in _CACHES.items()}
    points[_AMPLE, 0.67] = (NEAREST,)
    cells = [
        Cell(size.changes(schemes, service, cache), {"service": service, "cache": cache})
        for (service, cache), schemes in points.items()
    ]
    ours = _Figures(study.sweep("limits", size.scenario(), cells=cells))
    _defaults(study, ours)
    _same_for_less(study, ours, "service", 0.74, of_rbcaer=4, of_nearest=5.7, of_random=5.2)
    _same_for_less(study, ours, "cache", 0.70, of_rbcaer=0.67, of_nearest=3, of_random=2)
    ceiling = ours("serving_ratio", NEAREST, _AMPLE, 0.67)
    study.finding("Nearest's serving ratio at 0.67% cache, with ample service", ceiling)
    _least_load(study, ours)
    study.section("Service capacity and cache size")
    _draw(study, ours, "service", _SERVICES, f"Figure 6. Caches hold {CACHE_PERCENT:g}%.")
    _draw(study, ours, "cache", _CACHES, f"Figure 7. Hotspots serve {SERVICE_PERCENT:g}%.")


def _defaults(study: Study, ours: _Figures) -> None:
    serving = ours("serving_ratio", NEAREST)
    study.claim("Nearest's serving ratio", 0.70, serving, near(0.70, _SAME), calibrated=True)
    for metric, name, unit, of_rbcaer, of_others in (
        ("access_km", "access distance", "km", 3.5, 6.0),
        ("server_load", "server load", "", 0.47, 0.60),
    ):
        rule, cut = about(of_others), round(100 * (1 - of_rbcaer / of_others))
        # Both follow largely from the share of requests that go to the origin.
        study.claim(
            f"Nearest's {name}", of_others, ours(metric, NEAREST), rule, unit, calibrated=True
        )
        study.claim(f"Random's {name}", of_others, ours.of_random(metric), rule, unit)
        rule = about(of_rbcaer, of_others)
        study.claim(f"RBCAer's {name}", of_rbcaer, ours(metric, RBCAER), rule, unit)
        _cuts(study, ours, metric, name, cut, cut)
    randoms = ours.of_random("replication_cost")
    study.claim("Random's replication cost", 4.54, randoms, about(4.54), "catalogues")
    nearest, rbcaer = (ours("replication_cost", scheme) for scheme in (NEAREST, RBCAER))
    lead = {reading: np.minimum(nearest, random) - rbcaer for reading, random in randoms.items()}
    study.claim("RBCAer replicates least, by", "above 0", lead, above(0), "catalogues")


def _cuts(
    study: Study,
    ours: _Figures,
    metric: str,
    name: str,
    of_nearest: float,
    of_random: float,
    cache: float = CACHE_PERCENT,
) -> None:
    rbcaer = ours(metric, RBCAER, cache=cache)
    saved = 100 * (1 - rbcaer / ours(metric, NEAREST, cache=cache))
    study.claim(f"RBCAer's cut in Nearest's {name}", of_nearest, saved, about(of_nearest), "%")
    randoms = ours.of_random(metric, cache=cache)
    readings = {reading: 100 * (1 - rbcaer / random) for reading, random in randoms.items()}
    study.claim(f"RBCAer's cut in Random's {name}", of_random, readings, about(of_random), "%")


def _same_for_less(
    study: Study,
    ours: _Figures,
    limit: str,
    ratio: float,
    of_rbcaer: float,
    of_nearest: float,
    of_random: float,
) -> None:
    """The paper names what each scheme needs for one serving ratio. We read ours at those points,
    because a scheme may never reach that ratio."""
    rbcaer = ours("serving_ratio", RBCAER, **{limit: of_rbcaer})
    claim = f"RBCAer's serving ratio at {of_rbcaer:g}% {limit}"
    study.claim(claim, ratio, rbcaer, near(ratio, _SAME))
    over = rbcaer / ours("serving_ratio", NEAREST, **{limit: of_nearest})
    study.claim(f"{claim}, over Nearest's at {of_nearest:g}%", 1.0, over, near(1, _SAME))
    randoms = ours.of_random("serving_ratio", **{limit: of_random})
    readings = {reading: rbcaer / random for reading, random in randoms.items()}
    study.claim(f"{claim}, over Random's at {of_random:g}%", 1.0, readings, near(1, _SAME))


def _least_load(study: Study, ours: _Figures) -> None:
    load = np.array([ours("server_load", RBCAER, cache=cache) for cache in _CACHES])
    best = np.take(list(_CACHES), load.argmin(axis=0))
    study.claim("The cache with the least server load", 1.0, best, between(0.75, 1.25), "%")
    at_one = ours("server_load", RBCAER, cache=1)
    nearest = 0.425 / (1 - 0.21)
    study.claim("RBCAer's server load at 1% cache", 0.425, at_one, about(0.425, nearest))
    _cuts(study, ours, "server_load", "server load at 1% cache", 21, 17, cache=1)


def _draw(
    study: Study, ours: _Figures, limit: str, sizes: Mapping[float, tuple[str, ...]], caption: str
) -> None:
    figure, panels = style.figure(2, 2, sharey=False)
    for panel, (metric, title) in zip(panels, _METRICS.items(), strict=True):
        for series, scheme in enumerate(_FIVE):
            at = [size for size, schemes in sizes.items() if scheme in schemes]
            estimates(panel, at, [ours(metric, scheme, **{limit: x}) for x in at], scheme, series)
        panel.set(xlabel=f"{limit} (% of the catalogue)", ylabel=title)
        if limit == "cache":
            panel.set_xscale("log")
            ticks = [size for size in sizes if size != 0.67]
            panel.set_xticks(ticks, [f"{percent:g}" for percent in ticks])
            panel.set_xticks([], minor=True)
    style.legend(figure)
    study.figure("capacity" if limit == "service" else limit, figure, caption)
