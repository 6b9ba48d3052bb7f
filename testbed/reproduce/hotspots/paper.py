"""`cdnbed reproduce hotspots`."""

from testbed.reproduce.hotspots.limits import cache_size, capacity
from testbed.reproduce.hotspots.planning import planning
from testbed.reproduce.hotspots.setting import FULL, QUICK
from testbed.reproduce.hotspots.theta import crowding, theta
from testbed.reproduce.study import PAPERS, Study


@PAPERS.register("hotspots")
def hotspots(study: Study) -> None:
    """Ma et al., "Joint Request Balancing and Content Aggregation in Crowdsourced CDN"

    The paper's trace is not public. Each seed scatters the hotspots anew and draws a day of
    requests from the generator `city`, which is fitted to the paper's workload statistics and to
    none of its results. As in the paper, the day is one slot, planned from its own requests.
    """
    for experiment in (capacity, cache_size, theta, crowding, planning):
        experiment(study, QUICK if study.quick else FULL)
