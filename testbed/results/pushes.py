"""When each plan was in place, and what its background push did to users and links."""

from typing import Any

import numpy as np

from cdnbase.arrays import Bools, Floats
from controller.experiment import Experiment
from testbed.results.rates import Rates
from testbed.results.record import Run


def push_summary(experiment: Experiment, run: Run, rates: Rates) -> dict[str, Any]:
    """The `push` entry of a run's summary."""
    time_s = experiment.trace.time_s[experiment.first_measured :]
    edges_s = rates.start_s + rates.bin_s * np.arange(rates.bps.shape[1] + 1)
    during, bins = np.zeros(len(time_s), bool), np.zeros(len(edges_s) - 1, bool)
    for plan in run.pushes:
        if plan.last_copy_s is not None:
            during |= (time_s >= plan.started_s) & (time_s <= plan.last_copy_s)
            bins |= (edges_s[1:] > plan.started_s) & (edges_s[:-1] <= plan.last_copy_s)
    download_s, load = run.outcomes.download_s, np.nan_to_num(rates.utilisation)
    limited = rates.peak_utilisation is not None
    return {
        "plans": [
            {
                "slot": plan.slot,
                "started": plan.started_s,
                "due": plan.due_s,
                "in_place": plan.in_place_s,
                "late_seconds": plan.in_place_s and max(plan.in_place_s - plan.due_s, 0.0),
                "replicas": plan.replicas,
                "late_replicas": max(plan.replicas - plan.on_time, 0),
            }
            for plan in run.pushes
        ],
        "download_ms_during": _mean_ms(download_s, during),
        "download_ms_otherwise": _mean_ms(download_s, ~during),
        "peak_utilisation_during": _peak(load, bins) if limited else None,
        "peak_utilisation_otherwise": _peak(load, ~bins) if limited else None,
    }


def _mean_ms(times_s: Floats | None, rows: Bools) -> float | None:
    if times_s is None or not len(served_s := times_s[rows & ~np.isnan(times_s)]):
        return None
    return round(1000 * float(served_s.mean(dtype=float)), 4)


def _peak(load: Floats, bins: Bools) -> float | None:
    return float(load[:, bins].max()) if bins.any() else None
