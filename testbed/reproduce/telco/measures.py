"""A run's figures day by day, so that one run of a week also gives the shorter test periods."""

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.units import DAY_S, HOUR_S
from controller.experiment import Experiment
from nodes.protocol import Outcome, Purpose
from testbed.results.record import Run

LINK_CLASSES = ("peering", "internal", "low-priority")


def by_day(experiment: Experiment, run: Run) -> dict[str, Floats]:
    """For the `orange` map and the `vod` trace: one origin, and videos of one size."""
    topology, ledger = experiment.topology, run.ledger
    trace = experiment.trace[experiment.first_measured :]
    day = ((trace.time_s - experiment.warmup_s) // DAY_S).astype(int)
    firsts = np.arange(0, ledger.bins, round(DAY_S / ledger.bin_s))
    videos = np.add.reduceat(ledger.bytes, firsts, axis=2) / experiment.payload_bytes[0]
    arc_cost = np.repeat([link.cost for link in topology.links], 2)
    arc_class = np.repeat([str(link.link_class) for link in topology.links], 2)
    is_hit = run.outcomes.outcome == Outcome.HIT
    baseline = topology.routes.cost[topology.origins[0], trace.site]
    is_new = ~np.isin(trace.object, experiment.trace.object[: experiment.first_measured])
    figures = {
        "daily_cost": arc_cost @ videos[Purpose.DELIVERY],
        "daily_push_cost": arc_cost @ videos[Purpose.PUSH],
        "daily_baseline": np.bincount(day, baseline),
        "daily_new_baseline": np.bincount(day, baseline * is_new),
        "daily_requests": np.bincount(day),
        "daily_hits": np.bincount(day, is_hit),
    }
    for name in LINK_CLASSES:
        figures[f"daily_{name}"] = videos[Purpose.DELIVERY, arc_class == name].sum(axis=0)

    assert trace.duration_s is not None
    hours = np.arange(experiment.warmup_s + HOUR_S, experiment.end_s, HOUR_S)
    utilisation = []
    for cache in topology.caches:
        served = run.outcomes.server == cache
        started, ended = trace.time_s[served], np.sort((trace.time_s + trace.duration_s)[served])
        sessions = np.searchsorted(started, hours) - np.searchsorted(ended, hours)
        utilisation.append(sessions / (topology.nodes[cache].sessions or np.inf))
    figures["hourly_utilisation"] = np.mean(utilisation, axis=0)
    figures["peak_utilisation"] = np.max(utilisation, axis=1)
    return figures
