"""The paper's setting, at its own size or a smaller one."""

from typing import Any, NamedTuple

from controller.experiment import Experiment
from testbed.results.record import Run
from testbed.results.summary import METRICS
from testbed.scenario.load import Scenario

SCHEMES = ["nearest", "local-random", "rbcaer"]
RADIUS_KM = 1.5
REPLICA_KM = 20.0
SERVICE_PERCENT, CACHE_PERCENT = 5.0, 3.0


class Size(NamedTuple):
    hotspots: int = 310
    requests: int = 212_472
    videos: int = 15_190

    def scenario(self, strategies: list[Any]) -> Scenario:
        sizes = {
            "topology.hotspots": self.hotspots,
            "trace.requests": self.requests,
            "trace.videos": self.videos,
        }
        return Scenario.load("hotspots").set(sizes | self.limits() | {"strategies": strategies})

    def limits(
        self, service_percent: float = SERVICE_PERCENT, cache_percent: float = CACHE_PERCENT
    ) -> dict[str, Any]:
        """Limits in per cent of the paper's catalogue, scaled with the load on a hotspot.

        The paper rounds 5% to 760 requests and 3% to 450 videos, and the rest are in proportion.
        """
        load = (self.requests / self.hotspots) / (FULL.requests / FULL.hotspots)
        return {
            "topology.service": round(760 * service_percent / SERVICE_PERCENT * load),
            "topology.storage": f"{round(450 * cache_percent / CACHE_PERCENT * load)} objects",
        }


FULL = Size()
QUICK = Size(100, 15_000, 1_100)


def objective(experiment: Experiment, run: Run) -> dict[str, float]:
    """The paper's U for each request, from what was served and pushed, not from the plan."""
    redirect_km = METRICS.get("access-distance")(experiment, run)["redirect_km"]
    catalogues = METRICS.get("offload")(experiment, run)["replication_cost"]
    assert redirect_km is not None and catalogues is not None
    replicas = catalogues * len(experiment.trace.catalogue)
    return {"objective": redirect_km + REPLICA_KM * replicas / len(experiment.trace)}
