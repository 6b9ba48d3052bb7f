"""The workload: how its skew was calibrated, what its assumptions do, and Figure 3(b)."""

from dataclasses import replace

import numpy as np
import polars as pl

from testbed.report import style
from testbed.reproduce.claims import above, between
from testbed.reproduce.hotspots.setting import NEAREST, RBCAER, SKEW, Size
from testbed.reproduce.study import Study
from testbed.scenario.resolve import Job
from testbed.sweeps.cells import Cell
from testbed.sweeps.measure import Row
from topologies.geo import coordinates, great_circle_km
from traces.locality import NEAR_KM, site_pairs, top_similarities

_SAMPLED_PERCENT = (100, 50, 15, 3)
_FEWEST_SAMPLED = 9
"""Fewer hotspots than this often have no pair within `NEAR_KM`."""
_PERCENTILES = np.arange(101)


def similarity(study: Study, size: Size) -> None:
    runs = study.sweep("similarity", size.scenario(), compute=_similarities)
    curves = {share: runs.values(f"at_{share}_percent") for share in _SAMPLED_PERCENT}
    every, fewest = curves[_SAMPLED_PERCENT[0]], curves[_SAMPLED_PERCENT[-1]]
    claim = "Similarity of nearby hotspots' favourites, median"
    study.claim(claim, "0.1 to 0.8", every[:, 50], between(0.1, 0.8), calibrated=True)
    claim = "Larger regions are more alike: median at 3% of the hotspots, less that at all"
    study.claim(claim, "above 0", fewest[:, 50] - every[:, 50], above(0))
    figure, (panel,) = style.figure()
    for series, (share, curve) in enumerate(curves.items()):
        line = style.line(series) | {"marker": ""}
        panel.plot(curve.mean(axis=0), _PERCENTILES, label=f"{share}% of the hotspots", **line)
    panel.set(xlabel="Jaccard similarity", ylabel="pairs (%)", xlim=(0, 1))
    style.legend(figure)
    study.section("The workload")
    caption = f"Figure 3(b): the top fifth of the videos, at hotspots within {NEAR_KM:g} km."
    study.figure("similarity", figure, caption)


def assumptions(study: Study, size: Size) -> None:
    settings = {
        ("skew", SKEW - 1): [NEAREST],
        ("skew", SKEW): [NEAREST, RBCAER],
        ("skew", SKEW + 1): [NEAREST],
        ("skew", 9): [NEAREST, RBCAER],
        ("crowding_km", 0.5): [NEAREST, RBCAER],
    }
    cells = [
        Cell(size.changes(schemes) | {f"trace.{key}": value}, {"setting": f"{key}: {value}"})
        for (key, value), schemes in settings.items()
    ]
    table = study.sweep("workload", size.scenario(), cells=cells).means(
        *("serving_ratio", "access_km", "replication_cost", "server_load"),
        (pl.col("redirected") / pl.col("movable")).alias("flow_moved"),
        by=["setting"],
    )
    study.table(
        "workload",
        table,
        f"Every claim is judged at a skew of {SKEW}, chosen by Nearest's serving ratio alone, and "
        "with crowded districts of 2 km. The paper's skew of 9 is for the whole city.",
    )


def _similarities(job: Job) -> Row:
    """Each request goes to the nearest of a random sample of the hotspots."""
    topology, trace = job.experiment.topology, job.experiment.trace
    assert trace.lat is not None and trace.lon is not None
    shuffled = np.random.default_rng(job.experiment.seed).permutation(topology.sites)
    buildings, building = np.unique(trace.lat + 1j * trace.lon, return_inverse=True)
    row = {}
    for share in _SAMPLED_PERCENT:
        kept = shuffled[: max(round(len(shuffled) * share / 100), _FEWEST_SAMPLED)]
        lat, lon = coordinates(topology)[kept].T
        km = great_circle_km(buildings.real[:, None], buildings.imag[:, None], lat, lon)
        moved = replace(trace, site=kept[km.argmin(axis=1)][building].astype(np.int32))
        found = top_similarities(moved, site_pairs(topology, kept, NEAR_KM))
        row[f"at_{share}_percent"] = np.percentile(found, _PERCENTILES)
    return row
