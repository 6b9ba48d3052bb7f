"""Figure 9, the balancing graph as theta grows, and why its flow depends on the city."""

from typing import Any

import numpy as np
import polars as pl

from controller.limits import request_limits
from controller.strategies.hotspots.balancing import balance_once, edges, movable
from testbed.report import style
from testbed.reproduce.claims import at_least, near
from testbed.reproduce.hotspots.setting import Size
from testbed.reproduce.study import Study
from testbed.scenario.resolve import Job
from topologies.distance import distance_km

_THETAS_KM = np.arange(0, 7.6, 0.5)


def theta(study: Study, size: Size) -> None:
    runs = study.sweep("theta", size.scenario(["rbcaer"]), compute=_graphs).runs
    moved, linked = (100 * np.array(runs[name].to_list()) for name in ("moved", "linked"))
    figure, panels = style.figure(1, 2, sharey=False)
    for panel, curves, title in zip(
        panels, (moved, linked), ("flow (% of the most)", "edges (% of hotspots²)"), strict=True
    ):
        panel.plot(_THETAS_KM, curves.mean(axis=0), **style.line(0))
        spread = (curves.min(axis=0), curves.max(axis=0))
        panel.fill_between(_THETAS_KM, *spread, color=style.colour(0), alpha=0.2, linewidth=0)
        panel.set(xlabel="θ (km)", ylabel=title)
    study.section("Theta")
    study.figure("theta", figure, "Figure 9. The band runs from the lowest seed to the highest.")
    usual = _THETAS_KM.tolist().index(1.5)
    study.claim("Flow moved within 1.5 km", 50, moved[:, usual], near(50, 0.15), "%")
    study.claim("Flow moved within 7.5 km", 100, moved[:, -1], at_least(99), "%")
    study.claim("Edges within 7.5 km", 11, linked[:, -1], near(11, 0.15), "%")


def crowding(study: Study, size: Size) -> None:
    """The paper does not say how large crowded districts are, and its claims turn on that."""
    key, scenario = "trace.crowding_km", size.scenario(["nearest", "rbcaer"])
    table = study.sweep("crowding", scenario, {key: [0.5, 1.0]}).means(
        *("serving_ratio", "access_km", "replication_cost", "server_load"),
        (pl.col("redirected") / pl.col("movable")).alias("flow_moved"),
        by=[key],
    )
    study.table(
        "crowding",
        table,
        "With crowded districts smaller than the 2 km that every claim is judged at. Overload in "
        "the middle of a large one is out of reach of any idle hotspot.",
    )


def _graphs(job: Job) -> dict[str, Any]:
    topology, trace = job.experiment.topology, job.experiment.trace
    caches = np.array(topology.caches)
    service = request_limits(topology, caches, "service").astype(np.int64)
    over = np.bincount(trace.site, minlength=len(topology.nodes))[caches] - service
    km = distance_km(topology, caches[:, None], caches)
    return {
        "moved": [balance_once(over, km, x, None).amount.sum() / movable(over) for x in _THETAS_KM],
        "linked": [len(edges(over, km, x)[0]) / km.size for x in _THETAS_KM],
    }
