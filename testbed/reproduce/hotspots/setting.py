"""The paper's setting, at its own size or a smaller one, and the schemes that are compared."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from controller.experiment import Experiment
from testbed.reproduce.claims import Reading
from testbed.results.record import Run
from testbed.results.summary import METRICS
from testbed.scenario.load import Scenario

RADIUS_KM = 1.5
REPLICA_KM = 20.0
SERVICE_PERCENT, CACHE_PERCENT = 5.0, 3.0
SKEW = 6
"""Of the whole numbers, this brings Nearest closest to the paper's serving ratio of 0.70."""

NEAREST, RANDOM, RBCAER = "nearest", "local-random", "rbcaer"
RANDOMS = {
    RANDOM: Reading("Random fills its caches"),
    "local-random, routed": Reading("Random routes first, then caches"),
    "local-random, used": Reading("Random pays only for used replicas", after_the_fact=True),
}
_NEARBY = {"radius_km": RADIUS_KM, "replica_km": REPLICA_KM}
_OPTIONS: dict[str, dict[str, Any]] = {
    "local-random, routed": {"replicas": "routed"},
    "local-random, used": {"replicas": "used"},
    "local-random, blind": {"avoid_full": False},
    "rbcaer, no guides": {"aggregation": "no-guides"},
    "rbcaer, no aggregation": {"aggregation": "none"},
    "rbcaer, printed guide cost": {"guide_cost": "capacity"},
    "rbcaer, any radius": {"theta_max_km": 21},
    "joint": _NEARBY,
    "joint, any radius": {"replica_km": REPLICA_KM},
    "lp-rounding": _NEARBY,
}
"""By label. A label is a strategy's name, and after a comma what sets it apart."""


class Size(NamedTuple):
    hotspots: int = 310
    requests: int = 212_472
    videos: int = 15_190

    def scenario(self, labels: Iterable[str] = (RBCAER,)) -> Scenario:
        sizes = {
            "topology.hotspots": self.hotspots,
            "trace.requests": self.requests,
            "trace.videos": self.videos,
            "trace.skew": SKEW,
        }
        return Scenario.load("hotspots").set(sizes | self.changes(labels))

    def changes(
        self,
        labels: Iterable[str],
        service_percent: float = SERVICE_PERCENT,
        cache_percent: float = CACHE_PERCENT,
    ) -> dict[str, Any]:
        """Limits are in per cent of the paper's catalogue, scaled with the load on a hotspot.

        The paper rounds 5% to 760 requests and 3% to 450 videos, and the rest are in proportion.
        """
        load = (self.requests / self.hotspots) / (FULL.requests / FULL.hotspots)
        return {
            "topology.service": round(760 * service_percent / SERVICE_PERCENT * load),
            "topology.storage": f"{round(450 * cache_percent / CACHE_PERCENT * load)} objects",
            "strategies": [
                {"name": label.partition(",")[0], "label": label} | _OPTIONS.get(label, {})
                for label in labels
            ],
        }


FULL = Size()
QUICK = Size(100, 15_000, 1_100)


def objective(experiment: Experiment, run: Run) -> dict[str, float]:
    """The paper's U for each request, from what was served and pushed, not from the plan."""
    redirect_km = METRICS.get("access-distance")(experiment, run)["redirect_km"]
    catalogues = METRICS.get("offload")(experiment, run)["replication_cost"]
    assert redirect_km is not None and catalogues is not None
    replicas = catalogues * len(experiment.trace.catalogue)
    requests = len(run.outcomes.server)
    return {"objective": redirect_km + REPLICA_KM * replicas / requests, "replicas": replicas}
